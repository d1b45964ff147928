"""A value that holds only where fluid enters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr, isotropic, ufl
from halocline.physics.conditions.scalar_primitives import RobinFlux
from halocline.physics.states import States

if TYPE_CHECKING:
    from halocline.model.data import Data


class Inflow(RobinFlux):
    """A scalar's `inflow` at an opening."""

    holds_level = needs_flow = has_kink = True
    # As a transfer, the value fades with the flow, so it has no jump where inflow turns to outflow.
    inflow_weight = 100

    class Keys(Table):
        inflow: Annotated[Expression | None, Key("C+", Scope.COEFFICIENT, may_be_exact=True)] = None
        """The scalar's value where fluid enters. Where fluid leaves, the scalar flows out with
        it."""

    @property
    @override
    def level(self) -> Any:
        return self.given.inflow

    @override
    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        settling = super().flux(data, states, value, carried, speed)
        if data.exact and self.level == "exact":
            settling = ufl.dot(data.exact.relative_flux(self.scalar), data.model.normal)
        return settling + self.slope(data, states, speed) * (value - self.level_in(data, states))

    @override
    def slope(self, data: Data, states: States, speed: Expr) -> Expr:
        model, terms = data.model, data.model.scalar(self.scalar, states)
        entering = ufl.max_value(-terms.advection * speed, 0)
        entering += model.is_conducting * isotropic(terms.diffusivity) / model.length
        return self.inflow_weight * entering

    @override
    def sweeps(self, enters: bool, leaves: bool) -> tuple[bool, bool]:
        return enters, enters or leaves
