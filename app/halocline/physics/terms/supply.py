"""A total that is spread over a region, and written as a source."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.composing import formula, with_tree
from halocline.expressions.parsing import INTERNAL
from halocline.keys.entries import Key, Scope, shown
from halocline.keys.types import Expression, Table
from halocline.physics.terms.base import Term, with_scalar_changed

if TYPE_CHECKING:
    from halocline.case.schema import Document
    from halocline.model.totals import Totals


def _symbol(label: str) -> str:
    return f"{INTERNAL}within {label}"


def _added(label: str, supply: Any, given: Callable[[str], Any]) -> dict[str, Any]:
    density = with_tree(f"1 over the size of {label}", _symbol(label))
    return {"source": formula("s + q*d", s=given("source"), q=supply, d=density)}


class RegionalSupply(Term):
    """A scalar's `supply` in a region."""

    class RegionalScalarKeys(Table):
        supply: Annotated[Expression | None, Key("E V", Scope.FIELD)] = None
        """A total that is added per time, evenly over the region. In 2D it is per unit depth."""

    @property
    def _supplies(self) -> list[tuple[str, str, Any]]:
        return [
            (label, name, table.supply)
            for label, region in self.spec.region.items()
            for name, table in region.scalars.items()
            if table.supply is not None
        ]

    @override
    def check_expanded(self) -> None:
        for label, name, _ in self._supplies:
            if self.case.lacks(self.spec.region[label], name):
                cause = f"cannot be taken up, as {name} is absent from this solid"
                raise self.case.error(f"region.{label}.scalars.{name}.supply", cause)

    @override
    def expanded(self, spec: Document) -> Document:
        for label, name, supply in self._supplies:
            spec = with_scalar_changed(spec, name, {"source"}, partial(_added, label, supply))
        return spec

    @override
    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        return {_symbol(label): partial(totals.per_volume, label) for label, *_ in self._supplies}

    @override
    def describe(self) -> Iterator[str]:
        for label, name, supply in self._supplies:
            yield f"The region {label} is supplied with {shown(supply)} of {name}, in all."
