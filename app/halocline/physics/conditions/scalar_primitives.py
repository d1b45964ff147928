"""The two ways in which a formulation imposes a condition on a scalar."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from halocline.expressions.parsing import names, parse
from halocline.physics.calculus import Expr, derivative, ufl
from halocline.physics.conditions.base import Condition
from halocline.physics.needs import TRANSPORT, Need
from halocline.physics.states import States, Values

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.data import Data
    from halocline.model.model import Model
    from halocline.model.sampler import Sampler


Range = tuple[float, float]
ANY_VALUE: Range = -math.inf, math.inf


def pushed_by(supply: Range) -> Range:
    """Return the values to which a supply within some range can take a scalar."""
    return -math.inf if supply[0] < 0 else math.inf, math.inf if supply[1] > 0 else -math.inf


class ScalarCondition(Condition):
    """A condition on a scalar. The methods that take a sampler are for a uniform state."""

    part = TRANSPORT
    holds_level = False
    """Whether it alone can fix the level of a steady scalar."""
    needs_flow = False
    """Whether it holds that level only where fluid enters."""
    has_kink = False
    """Whether its flux is not smooth, and so needs one rule of quadrature in all its uses."""
    fixes_whole_flux = False
    """Whether it also says what the flow carries, which else crosses freely."""

    @property
    def gives_fluid_value(self) -> bool:
        """Tell whether the fluid itself takes its `level`, which is else one outside."""
        return self.needs_flow or self.primitive == Dirichlet.primitive

    @property
    def level(self) -> Any:
        """Return the value that it pulls the scalar towards, as a case would, if there is one."""
        return None

    @property
    def given_flux(self) -> Any:
        """Return the whole outward flux, as a case would, if it gives that."""
        return None

    @property
    def follows_scalar(self) -> bool:
        """Tell whether its flux follows the scalar, in another way than linearly."""
        return False

    def level_in(self, data: Data, states: States | None = None) -> Expr:
        """Return its `level` as UFL."""
        if data.exact and self.level == "exact":
            return data.exact.scalars[self.scalar].value
        return data.model.symbols(self.level, self.key, states)

    def losses(self, sampler: Sampler, state: Values) -> np.ndarray:
        """Return what each facet takes from the scalar, but for the flow's part."""
        return np.zeros(0)

    def gains(self, sampler: Sampler, state: Values) -> np.ndarray:
        """Return what each facet adds to the scalar, where no `level` says how far that goes."""
        return np.zeros(0)

    def conductance(self, sampler: Sampler, state: Values) -> float:
        """Return how much more leaves for a unit rise of the scalar."""
        return math.inf

    def sweeps(self, enters: bool, leaves: bool) -> tuple[bool, bool]:
        """Tell whether fluid that crosses so brings a known amount, and can take any away."""
        return False, enters or leaves

    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        """Return the ranges that it adds to that of a maximum principle."""
        if self.level is None:
            return []
        if sampler.case.follows_state(self.level):
            return [ANY_VALUE]
        return [sampler.extremes(sampler.at(self.level, sampler.facet_points(self.patches), state))]

    def brings_none(self, case: Case) -> bool:
        """Tell whether fluid would enter with none of the scalar, though the case names no 0."""
        return False

    def holds_back(self, case: Case) -> bool:
        """Tell whether fluid would leave the scalar behind, though the case does not say so."""
        return False


class Dirichlet(ScalarCondition):
    """A given value. A subclass defines `level`."""

    primitive, holds_level = "flux_through_value", True

    @property
    @override
    def is_forcing(self) -> bool:
        return True

    @property
    @override
    def takes_wall_law(self) -> bool:
        return True

    @override
    def needs(self, case: Case) -> Iterator[Need]:
        yield from super().needs(case)
        if case.follows_state(self.level):
            key = f"{self.key}.{self.name()}"
            yield Need(TRANSPORT, "weak_value", key, "a value that follows the fields")


class RobinFlux(ScalarCondition):
    """A flux that may follow the scalar. As it stands here, only settling crosses."""

    primitive = "given_flux"
    inflow_weight = 1
    """If it holds a value by a transfer that follows the entering flow, how many times that is."""

    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        """Return the outward flux by diffusion and settling.

        Args:
            data: The case on its mesh.
            states: The fields in the coefficients.
            value: The scalar on the boundary.
            carried: The flow's part of the flux.
            speed: The outward speed.
        """
        return ufl.dot(data.model.scalar(self.scalar, states).settling, data.model.normal)

    def slope(self, data: Data, states: States, speed: Expr) -> Expr:
        """Return about the derivative of the flux by the scalar, for a preconditioner."""
        return ufl.zero()

    def _settling(self, sampler: Sampler, state: Values) -> np.ndarray:
        facets = sampler.domain.facets(self.patches)
        settling = sampler.in_cells(self.scalar, "settling", state, rank=1)[facets.cells]
        return np.asarray((settling * facets.normals).sum(axis=1))

    def _arriving(self, sampler: Sampler, state: Values) -> np.ndarray:
        """Return the flux that settling and a given velocity bring to each facet."""
        cells = sampler.domain.facets(self.patches).cells
        carried = sampler.in_cells(self.scalar, "advection", state)[cells] * state[self.scalar]
        speeds = sampler.given_outflow(self.patches, state)
        return np.asarray(carried * speeds + self._settling(sampler, state))

    @override
    def losses(self, sampler: Sampler, state: Values) -> np.ndarray:
        return np.asarray(
            self._settling(sampler, state) * sampler.domain.facets(self.patches).sizes
        )


class FluxLaw(RobinFlux, ABC):
    """A flux that is a law of the scalar. It may also stand on a solid's face.

    A subclass defines `law`, and all else follows from that.
    """

    holds_level = True

    @abstractmethod
    def law(self, of: Callable[[str], Any], value: Any) -> Any:
        """Return the outward flux, in arithmetic that serves both UFL and NumPy.

        Args:
            of: Gives the value of one of its keys.
            value: The scalar on the boundary.
        """

    def _of(self, model: Model, states: States) -> Callable[[str], Expr]:
        return lambda key: model.symbols(self.laws[key], f"{self.key}.{key}", states)

    def law_in(self, model: Model, states: States) -> Expr:
        """Return the law as UFL."""
        return self.law(self._of(model, states), states[self.scalar].value)

    def law_at(self, sampler: Sampler, points: np.ndarray, state: Values) -> np.ndarray:
        """Return the law at some points."""
        value = {**sampler.typical, **state}[self.scalar]
        return np.asarray(self.law(lambda key: sampler.at(self.laws[key], points, state), value))

    @property
    @override
    def follows_scalar(self) -> bool:
        return True

    @property
    @override
    def takes_wall_law(self) -> bool:
        return self.follows_scalar

    def _names_scalar(self) -> bool:
        return any(self.scalar in names(parse(law)) for law in self.laws.values())

    @override
    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        if self.wall and states.turbulence:
            return data.true_wall(self, value, states).flux
        return self.law(self._of(data.model, states), value)

    @override
    def slope(self, data: Data, states: States, speed: Expr) -> Expr:
        value = ufl.variable(states[self.scalar].value)
        return abs(derivative(self.law(self._of(data.model, states), value), value))

    @override
    def losses(self, sampler: Sampler, state: Values) -> np.ndarray:
        facets = sampler.domain.facets(self.patches)
        return np.asarray(self.law_at(sampler, facets.centres, state) * facets.sizes)

    @override
    def gains(self, sampler: Sampler, state: Values) -> np.ndarray:
        return -self.losses(sampler, state) if self.level is None else np.zeros(0)

    @override
    def conductance(self, sampler: Sampler, state: Values) -> float:
        return 0.0

    @override
    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        return [ANY_VALUE] if self.level is None else super().allowed_ranges(sampler, state)


class Joint(FluxLaw):
    """A condition that takes nothing away, but changes how a scalar conducts at a surface."""

    holds_level = False

    @override
    def law(self, of: Callable[[str], Any], value: Any) -> Any:
        return 0 * value

    @property
    @override
    def follows_scalar(self) -> bool:
        return False

    @property
    @override
    def is_forcing(self) -> bool:
        return False

    @override
    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        return []
