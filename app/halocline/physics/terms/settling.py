"""A flux of a scalar through the fluid, as of particles that sink."""

from typing import Annotated, Any

from typing_extensions import override

from halocline.keys.types import Table, Vector
from halocline.physics.terms.base import Term, Words, coefficient


class Settling(Term):
    """`div(settling)`."""

    class ScalarKeys(Table):
        settling: Annotated[Vector | None, coefficient("E L")] = None
        """The settling flux, a vector; zero if left out."""

    @override
    def in_scalar(self, name: str, scalar: Any) -> Words:
        return {"div(settling)": scalar.settling}
