"""The height of the cells on a wall in wall units, y+."""

import numpy as np
import ufl
from typing_extensions import override

from halocline.algebra.forms import CachedForm
from halocline.formulations.base import term
from halocline.formulations.jumps import Jumps
from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.measure.quantity import Quantity
from halocline.mesh.domain import weighted
from halocline.mesh.facet_test import FacetTest
from halocline.model.no_slip import wall_patches
from halocline.physics.calculus import Expr, magnitude
from halocline.physics.conditions.flow_primitives import FlowCondition


def _in_wall_units(problem: Problem, shear: Expr) -> Expr:
    assert problem.turbulence
    density = problem.model.density.of(problem.scalars)
    friction_speed = ufl.sqrt(magnitude(problem.flow.tangential(shear)) / density)
    return friction_speed / (problem.turbulence.viscosity * problem.domain.inverse_height)


def y_plus(problem: Problem, wall: FlowCondition) -> Expr:
    """Return the wall cell's height times the friction speed, over the molecular viscosity."""
    return _in_wall_units(problem, problem.flow.on_boundary(wall, problem.scalars).force)


class WallUnits(Quantity):
    """With a closure, the `min`, `mean` and `max` of the wall cells' y+ on each no-slip wall."""

    key, always, in_history = "y_plus", False, False

    @override
    def prepare(self) -> None:
        problem, model, domain = self.problem, self.problem.model, self.problem.domain
        self._on_walls = self._on_faces = None
        if not problem.turbulence:
            return
        self._walls = set(wall_patches(problem.case, domain, model.assignment))
        self._by_facet = FacetTest(domain, 2)
        test = self._by_facet.test
        self._on_walls = problem.cached(
            sum(
                term(y_plus(problem, c) * test[0] + test[1], weighted(domain.ds(on), model.fluid))
                for c in model.assignment.flow
                if (on := sorted(self._walls & set(c.patches)))
            )
        )
        if model.has_wall_law and model.assignment.solid:
            shear = problem.turbulence.wall_law(None).friction * problem.flow.u
            density = _in_wall_units(problem, shear) * test[0] + test[1]
            jumps = Jumps(model, problem.flow.degree)
            self._on_faces = problem.cached(
                jumps.on_faces(model.fluid, lambda wet, _: density(wet))
            )

    def _rows(self, form: CachedForm) -> np.ndarray:
        form.update()
        return self._by_facet.rows(form.tensor)

    @override
    def measure(self) -> dict[str, dict[str, float]]:
        domain, rows = self.problem.domain, {}
        for name, patches in domain.parts.boundaries.patches.items():
            if self._on_walls and (on := sorted(self._walls & set(patches))):
                facets = np.concatenate([domain.own_facets(patch) for patch in on])
                rows[name] = self._rows(self._on_walls)[facets]
        if self._on_faces:
            rows["solids" + "_" * ("solids" in rows)] = self._rows(self._on_faces)
        found = {}
        for name, entries in rows.items():
            integrals, areas = entries[entries[:, 1] > 0].T
            integral, area = total(domain.comm, np.array([integrals.sum(), areas.sum()]))
            low, high = value_range(domain.comm, integrals / areas)
            if area:
                found[name] = {"min": low, "mean": float(integral / area), "max": high}
        return found
