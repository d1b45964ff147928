"""The Coriolis force."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Table, Vector
from halocline.physics.calculus import Expr, ufl
from halocline.physics.states import States
from halocline.physics.terms.base import Term, Words

if TYPE_CHECKING:
    from halocline.model.model import Model


class Rotation(Term):
    """`2 rotation x u`."""

    class FlowKeys(Table):
        rotation: Annotated[Vector | None, Key("M/T", Scope.COEFFICIENT, per_axis=False)] = None
        """The frame's angular velocity, always with three entries. It adds the Coriolis term
        alone."""

    @override
    def check(self) -> None:
        if self.spec.flow.rotation is not None and len(self.spec.flow.rotation) != 3:
            cause = "should have three entries, also in 2D: [0, 0, rate]"
            raise self.case.error("flow.rotation", cause)

    @override
    def check_dimension(self, dimension: int) -> None:
        flow = self.spec.flow
        if (flow.components or dimension) == 2 and not self.case.is_zero((flow.rotation or [])[:2]):
            raise self.case.error(
                "flow.rotation",
                "turns the flow out of its plane. Set flow.components = 3, or rotate about z alone",
            )

    @override
    def resistance(self, model: Model, states: States, velocity: Expr, carrier: Expr) -> Expr:
        if not any(self.spec.flow.rotation or ()):
            return ufl.zero(model.dimension)
        rotation = model.symbols(self.spec.flow.rotation, "flow.rotation", states)
        rotation = model.density.of(states) * rotation
        if model.dimension == 2:
            return 2 * rotation[2] * ufl.perp(velocity)
        return 2 * ufl.cross(rotation, velocity)

    @override
    def in_momentum(self, flow: Any) -> Words:
        return {"2 rotation x u": flow.rotation}
