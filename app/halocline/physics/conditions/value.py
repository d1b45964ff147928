"""A given value of a scalar."""

from typing import Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.scalar_primitives import Dirichlet


class Value(Dirichlet):
    """A scalar's `value` on a boundary."""

    class Keys(Table):
        value: Annotated[Expression | None, Key("C+", Scope.COEFFICIENT, may_be_exact=True)] = None
        """The scalar's value."""

    @property
    @override
    def level(self) -> Any:
        return self.given.value
