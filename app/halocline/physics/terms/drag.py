"""The resistance of a porous medium."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table, Tensor
from halocline.physics.calculus import Expr, isotropic, magnitude, times
from halocline.physics.states import States
from halocline.physics.terms.base import Term, Words, coefficient

if TYPE_CHECKING:
    from halocline.model.model import Model


class Drag(Term):
    """`drag u + forchheimer |u| u`."""

    class FlowKeys(Table):
        drag: Annotated[Tensor, coefficient("M/T", Sign.NOT_NEGATIVE, of_flow=True)] = 0.0
        """Coefficient of u (inverse permeability); one value or a matrix."""
        forchheimer: Annotated[Expression, coefficient("M/L", Sign.NOT_NEGATIVE)] = 0.0
        """Coefficient of abs(u) u."""
        beavers_joseph: Annotated[Expression, Key("1", Scope.FIELD, Sign.NOT_NEGATIVE)] = 1.0
        """The slip coefficient where fluid meets a bed with a drag and no viscosity; 0 is free
        slip."""

    @override
    def resistance(self, model: Model, states: States, velocity: Expr, carrier: Expr) -> Expr:
        terms = model.flow(states)
        speed = magnitude(model.symbols.velocity(replace(states, velocity=carrier)))
        return times(terms.drag, velocity) + terms.forchheimer * speed * velocity

    @override
    def damping(self, model: Model, states: States, speed: Expr) -> Expr:
        terms = model.flow(states)
        return isotropic(terms.drag) + terms.forchheimer * speed

    @override
    def in_momentum(self, flow: Any) -> Words:
        return {"drag u": flow.drag, "forchheimer |u| u": flow.forchheimer}
