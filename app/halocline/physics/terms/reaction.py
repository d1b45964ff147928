"""What makes or takes a scalar within the volume."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr
from halocline.physics.states import States
from halocline.physics.terms.base import Term, Words, coefficient

if TYPE_CHECKING:
    from halocline.model.model import Model


class Reaction(Term):
    """`reaction c - source`."""

    class ScalarKeys(Table):
        reaction: Annotated[Expression, coefficient("E/C")] = 0.0
        """Coefficient of c."""
        source: Annotated[Expression, coefficient("E")] = 0.0
        """Production per volume."""

    @override
    def sink(self, model: Model, scalar: str, states: States, value: Expr) -> Expr:
        terms = model.scalar(scalar, states)
        return terms.reaction * value - terms.source

    @override
    def in_scalar(self, name: str, scalar: Any) -> Words:
        return {f"reaction {name}": scalar.reaction, "= source": scalar.source}
