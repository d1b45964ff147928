"""Coefficients that must stay positive in every state."""

from collections.abc import Callable

import firedrake as fd
import ufl

from halocline.algebra.forms import CachedInterpolation
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.physics.calculus import Expr


class PositivityCheck:
    """A check of the viscosity and the diffusivities, which a state may make negative."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model, scalars = problem, problem.model, problem.scalars.molecular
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
