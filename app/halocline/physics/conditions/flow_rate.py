"""An inlet with a given flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.composing import formula, with_tree
from halocline.expressions.parsing import COORDINATES, INTERNAL
from halocline.keys.entries import AnyDimension, Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.flow_primitives import Velocity
from halocline.physics.needs import FLOW, Need

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.totals import Totals


class FlowRate(Velocity):
    """The `flow_rate` of a boundary, which is a uniform speed along its normal."""

    is_total = True

    class Keys(Table):
        flow_rate: Annotated[Expression | None, Key("V/T", Scope.FIELD)] = None
        """The volume that enters per time, at a uniform speed; a negative one leaves. In 2D it is
        per unit depth, and round an axis that of the whole ring."""

    def _symbol(self, axis: int) -> str:
        return f"{INTERNAL}into {self.key} along {COORDINATES[axis]}"

    @property
    @override
    def velocity(self) -> Any:
        if not self.given.flow_rate:
            return None
        units = (
            with_tree(f"that of a unit flow into {self.key}", self._symbol(i)) for i in range(3)
        )
        entries = [formula("Q*u", Q=self.given.flow_rate, u=unit) for unit in units]
        return AnyDimension(entries, entries[:2])

    @property
    @override
    def is_wall(self) -> bool:
        return not self.given.flow_rate

    @override
    def needs(self, case: Case) -> Iterator[Need]:
        yield Need(FLOW, "takes_flow_rate", self.key, "a flow_rate")

    @override
    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        return {self._symbol(i): partial(totals.unit_inflow, self.key, i) for i in range(3)}
