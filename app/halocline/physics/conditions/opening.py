"""An opening at a given pressure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.flow_primitives import Traction
from halocline.physics.states import States

if TYPE_CHECKING:
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler


class Opening(Traction):
    """The `pressure` of a boundary."""

    is_do_nothing = True

    class Keys(Table):
        pressure: Annotated[
            Expression | None, Key("M L^2/T^2+", Scope.COEFFICIENT, may_be_exact=True)
        ] = None
        """An opening at this pressure: `viscosity du/dn - p n = -pressure n`, which a developed
        flow passes unchanged. Backflow brings no energy: see [Openings](physics.md#openings)."""

    @override
    def stress(self, data: Data, states: States) -> Expr:
        exact, n = data.exact, data.model.normal
        if exact and self.is_exact:
            return ufl.dot(exact.flow.viscosity * ufl.grad(exact.velocity), n) - exact.pressure * n
        return -data.model.symbols(self.given.pressure, self.key, states) * n

    @override
    def loads(self, sampler: Sampler, time: float) -> tuple[np.ndarray, float]:
        centres = sampler.domain.facets(self.patches).centres
        return sampler.at(self.given.pressure, centres, {"t": time}), 0.0
