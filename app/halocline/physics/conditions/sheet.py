"""A thin sheet that conducts along a surface."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.scalar_primitives import Joint
from halocline.physics.needs import TRANSPORT, Need

if TYPE_CHECKING:
    from halocline.case.case import Case


class Sheet(Joint):
    """A scalar's `sheet`, on a boundary or on a solid's face. It may stand beside a flux."""

    is_added = True

    class Keys(Table):
        sheet: Annotated[Expression | None, Key("E L^3/C", Scope.FIELD, Sign.NOT_NEGATIVE)] = None
        """Conduction along a thin sheet: its conductivity times its thickness. It may stand beside
        `flux`, `supply` or `transfer`."""

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        others = (table.value, table.inflow, table.contact, table.outflow or None)
        if table.sheet is not None and any(other is not None for other in others):
            raise ValueError("sheet stands alone, or beside flux, supply or transfer")

    @override
    def needs(self, case: Case) -> Iterator[Need]:
        yield Need(TRANSPORT, "along_sheets", self.key, "conduction along a sheet")
