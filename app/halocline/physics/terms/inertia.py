"""The acceleration of the fluid."""

from typing import Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Sign
from halocline.keys.types import Expression, Table
from halocline.physics.terms.base import Term, Words, coefficient


class Inertia(Term):
    """`capacity du/dt + div(u x u)`."""

    class FlowKeys(Table):
        capacity: Annotated[Expression, coefficient("M", Sign.NOT_NEGATIVE)] = 1.0
        """Coefficient of du/dt. With 0 the flow follows the scalars at once, as in rock or
        mantle."""
        inertia: bool = True
        """Whether div(u x u) is present."""

    @override
    def in_momentum(self, flow: Any) -> Words:
        change = "du/dt" if flow.capacity == 1 else "capacity du/dt"
        return {change: self.spec.time and flow.capacity, "div(u x u)": flow.inertia}
