"""Fluxes on solids' faces, which add to what conducts through them."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.mesh.domain import Domain
from halocline.model.assignment import Assignment
from halocline.physics.calculus import Expr


class Faces:
    """Integrals over solids' faces, from the side that has the surface's own value.

    That is the solid's, unless the scalar is absent from it.
    """

    def __init__(self, domain: Domain, assignment: Assignment) -> None:
        self._domain, self._ranks, self.areas = domain, {}, {}
        """By a condition's key, the area of its face that each of this rank's cells has."""
        for name, conditions in (item for item in assignment.faces.items() if item[1]):
            is_present = ~domain.is_in(assignment.absent[name])
            self._ranks[name] = domain.by_cell(is_present * (1.0 + domain.is_in(assignment.solid)))
            test = fd.TestFunction(self._ranks[name].function_space())
            for condition in conditions.values():
                areas = fd.assemble(self.integral(name, test, condition.patches)).dat.data_ro
                cells = self._ranks[name].cell_node_map().values[:, 0]
                self.areas[condition.key] = np.array(areas[cells])

    def density(self, name: str, integrand: Expr) -> Expr:
        """Return an integrand from that side, or the mean of two solids' sides."""
        rank, weighted = self._ranks[name], integrand * self._domain.circumference
        return sum(
            ufl.sign(rank(one)) * (1 + ufl.sign(rank(one) - rank(other))) / 2 * weighted(one)
            for one, other in ("+-", "-+")
        )

    def measure(self, patches: list[int]) -> Any:
        """Return the measure of some faces."""
        return ufl.dS(tuple(patches), domain=self._domain.mesh)

    def integral(self, name: str, integrand: Expr, patches: list[int]) -> Any:
        """Return the form of an integrand over some faces."""
        return self.density(name, integrand) * self.measure(patches)
