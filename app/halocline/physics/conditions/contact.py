"""A resistance on the face between two parts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typing_extensions import override

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.scalar_primitives import Joint
from halocline.physics.needs import TRANSPORT, Need

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.mesh.labels import Parts


class Contact(Joint):
    """A scalar's `contact` on a solid's face."""

    class Keys(Table):
        contact: Annotated[
            Expression | None, Key("E L/C", Scope.COEFFICIENT, Sign.NOT_NEGATIVE)
        ] = None
        """On an inner face of a solid, the flux is this conductance times the scalar's jump. With
        0 the face insulates."""

    @override
    def needs(self, case: Case) -> Iterator[Need]:
        yield Need(TRANSPORT, "across_contact", self.key, "a jump across a contact")

    @override
    def check_place(self, case: Case, parts: Parts) -> None:
        cause = "contact needs a face inside the mesh, with a solid on at least one side all along"
        raise case.error(self.key, f"{cause}. On a boundary, use transfer with ambient")
