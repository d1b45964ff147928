"""A scalar that leaves with the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from halocline.keys.types import Table
from halocline.physics.calculus import Expr, magnitude, ufl
from halocline.physics.conditions.flow_primitives import TANGENTIAL
from halocline.physics.conditions.scalar_primitives import Range, RobinFlux
from halocline.physics.states import States, Values

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler


class Outflow(RobinFlux):
    """No flux by diffusion, which is the default at an opening."""

    as_default = "flows out"

    class Keys(Table):
        outflow: bool = False
        """The same as the word `"outflow"`."""


class OneWay(RobinFlux):
    """The default where the velocity is given: outflow where fluid leaves, and else zero flux."""

    fixes_whole_flux = True
    as_default = "flows out where fluid leaves, and fluid that enters brings none (zero flux)"

    class Keys(Table):
        velocity: Any

    @override
    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        given = data.model.symbols(self.given.velocity, "open")
        leaves = ufl.dot(given, data.model.normal) > TANGENTIAL * magnitude(given)
        return ufl.conditional(leaves, super().flux(data, states, value, carried, speed), -carried)

    @override
    def losses(self, sampler: Sampler, state: Values) -> np.ndarray:
        return np.zeros(0)

    @override
    def gains(self, sampler: Sampler, state: Values) -> np.ndarray:
        is_shut = sampler.given_outflow(self.patches, state) <= 0
        sizes = sampler.domain.facets(self.patches).sizes
        return np.asarray(self._arriving(sampler, state) * is_shut * sizes)

    @override
    def conductance(self, sampler: Sampler, state: Values) -> float:
        return 0.0

    @override
    def sweeps(self, enters: bool, leaves: bool) -> tuple[bool, bool]:
        return enters, leaves

    @override
    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        return [(0.0, 0.0)] * sampler.crossing(self.patches, state)[0]

    @override
    def brings_none(self, case: Case) -> bool:
        return True

    @override
    def describe(self) -> str:
        return "outflow where fluid leaves, else zero flux"
