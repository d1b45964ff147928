"""A total that enters through a boundary."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.composing import formula, with_tree
from halocline.expressions.parsing import INTERNAL
from halocline.keys.entries import Key, Scope, shown
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.flux import Flux

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.totals import Totals


class Supply(Flux):
    """A scalar's `supply`, which is a uniform flux inwards."""

    is_total = True

    class Keys(Table):
        supply: Annotated[Expression | None, Key("E V", Scope.FIELD)] = None
        """A total that enters per time, evenly over the boundary. In 2D it is per unit depth, and
        round an axis that of the whole ring."""

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        pass

    @property
    def _symbol(self) -> str:
        return f"{INTERNAL}over {self.key}"

    @property
    @override
    def given_flux(self) -> Any:
        return formula("-q*d", q=self.given.supply, d=with_tree("1 over its size", self._symbol))

    @property
    @override
    def laws(self) -> dict[str, Any]:
        return {"flux": self.given_flux}

    @override
    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        return {self._symbol: partial(totals.per_area, self.key, self.patches)}

    @override
    def holds_back(self, case: Case) -> bool:
        return case.is_zero(self.given.supply)

    @override
    def describe(self) -> str:
        return f"supply {shown(self.given.supply)}, in all"
