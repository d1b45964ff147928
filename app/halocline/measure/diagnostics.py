"""The numbers that describe a state."""

from collections.abc import Callable, Collection
from typing import Any

import firedrake as fd
import ufl
from petsc4py import PETSc

from halocline.algebra.forms import CachedInterpolation
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure import quantities
from halocline.measure.fields import NodalFields
from halocline.measure.samples import Samples
from halocline.measure.walls import Walls
from halocline.model.symbols import Expr, with_eddy_viscosity
from halocline.model.table_ranges import TableRanges


class Diagnostics:
    """Every quantity that is measured on a problem, and its output fields."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.nodal = problem, NodalFields(problem)
        self.samples = Samples(problem, self.nodal)
        self.walls = Walls(problem, self.nodal)
        self._quantities = [kind(problem, self.samples) for kind in quantities.QUANTITIES]

    @classmethod
    def of(cls, problem: Problem) -> "Diagnostics":
        """Return the diagnostics that a problem's run and its method share."""
        if "_diagnostics" not in vars(problem):
            vars(problem)["_diagnostics"] = cls(problem)
        found: Diagnostics = vars(problem)["_diagnostics"]
        return found

    def measure(
        self,
        in_history: bool = True,
        limited: PETSc.Vec | None = None,
        without: Collection[str] = (),
    ) -> dict[str, Any]:
        """Return the quantities of every step, or those of the end alone.

        The problem's functions hold the root of the equations, and are left holding `limited`.
        """
        chosen = [
            quantity
            for quantity in self._quantities
            if quantity.in_history == in_history and quantity.key not in without
        ]
        found = {quantity: quantity.measure() for quantity in chosen if quantity.before_limiting}
        if limited is not None:
            self._problem.system.load(limited)
        found |= {
            quantity: quantity.measure() for quantity in chosen if not quantity.before_limiting
        }
        return {
            quantity.key: found[quantity]
            for quantity in chosen
            if found[quantity] or quantity.always
        }

    def quantity(self, key: str) -> quantities.Quantity:
        """Return the quantity with this key in the summary."""
        return next(quantity for quantity in self._quantities if quantity.key == key)


class PositivityCheck:
    """A check of the viscosity and the diffusivities, which a state may make negative."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model, scalars = (
            problem,
            problem.model,
            with_eddy_viscosity(problem.scalars, None),
        )
        coefficients = {"flow.viscosity": model.flow(scalars).viscosity}
        coefficients |= {
            f"scalars.{n}.diffusivity": model.scalar(n, scalars).diffusivity for n in scalars
        }
        self._lowest = {key: self._watch(coefficient) for key, coefficient in coefficients.items()}

    def _watch(self, coefficient: Expr) -> Callable[[], float]:
        least = coefficient[0, 0] if coefficient.ufl_shape else coefficient
        for axis in range(1, sum(coefficient.ufl_shape[:1])):
            least = ufl.min_value(least, coefficient[axis, axis])
        if not ufl.domain.extract_domains(least):
            is_plain = isinstance(least, fd.Constant)
            return lambda: float(least.dat.data_ro[0] if is_plain else least)
        sampled = CachedInterpolation(least, fd.FunctionSpace(self._problem.domain.mesh, "DG", 0))
        return lambda: value_range(self._problem.comm, sampled.values())[0]

    def refuse_unphysical(self) -> None:
        """Refuse a root of the equations that has a negative viscosity or diffusivity."""
        problem = self._problem
        for key, lowest in self._lowest.items():
            low, name = lowest(), None if key == "flow.viscosity" else key.split(".")[1]
            if not (low > 0 or (low == 0 and problem.model.sampler.may_vanish(name))):
                raise ConvergenceError(
                    f"{problem.case.origin}: {key}: reaches {low:g} in the computed state, which "
                    "is therefore no solution. Bound it with max(...), or refine the mesh"
                )


class TableCheck:
    """A check that a state stays within the tables that are called with its scalars."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._ranges = problem, TableRanges(problem.model)

    def refuse_outside(self) -> None:
        """Refuse the loaded state, if it is well outside a table."""
        scalars = {n: self._problem.transports[n].scalar.function for n in self._ranges.scalars}
        self._ranges.check_state(
            {
                name: field.dat.data_ro_with_halos[field.cell_node_map().values].mean(axis=1)
                for name, field in scalars.items()
            }
        )


def refuse_unphysical(problem: Problem) -> None:
    """Refuse a problem's state if it makes the viscosity or a diffusivity negative."""
    PositivityCheck(problem).refuse_unphysical()
