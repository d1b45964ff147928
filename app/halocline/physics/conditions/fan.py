"""An opening whose pressure follows the flow through it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr
from halocline.physics.conditions.flow_primitives import Traction
from halocline.physics.states import ScalarState, States

if TYPE_CHECKING:
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler

FLOW_RATE = "flow_rate"


class Fan(Traction):
    """The `fan` of a boundary."""

    is_do_nothing = is_total = follows_its_flow = True

    class Keys(Table):
        fan: Annotated[Expression | None, Key("M L^2/T^2+", Scope.FIELD, names=(FLOW_RATE,))] = None
        """An opening at this pressure, which may use `flow_rate`: the volume that enters by it per
        time. A grille is a fan with a loss, as in `"-K*flow_rate*abs(flow_rate)"`."""

    @override
    def stress(self, data: Data, states: States) -> Expr:
        states = states.with_scalars({FLOW_RATE: ScalarState(data.inflows[self.key])} | {**states})
        return -data.model.symbols(self.given.fan, self.key, states) * data.model.normal

    @override
    def loads(self, sampler: Sampler, time: float) -> tuple[np.ndarray, float]:
        centres = sampler.domain.facets(self.patches).centres
        state = {FLOW_RATE: sampler.case.parameters.get(FLOW_RATE, 0.0), "t": time}
        return sampler.at(self.given.fan, centres, state), 0.0

    @override
    def top_speed(self, sampler: Sampler, times: list[float]) -> float:
        sampler.on_boundary(self, self.given.fan, {FLOW_RATE: 0.0})
        return 0.0
