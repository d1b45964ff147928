"""The body force, which holds the buoyancy."""

from typing import Annotated, Any

from typing_extensions import override

from halocline.expressions.parsing import PRESSURE
from halocline.keys.types import Table, Vector
from halocline.physics.terms.base import Term, Words, coefficient


class Force(Term):
    """`force`."""

    class FlowKeys(Table):
        force: Annotated[Vector | None, coefficient("M L/T^2", of_flow=True, names=(PRESSURE,))] = (
            None
        )
        """Body force; zero if left out. With a `density` it may use the pressure `p`."""

    @override
    def in_momentum(self, flow: Any) -> Words:
        return {"= force": flow.force}
