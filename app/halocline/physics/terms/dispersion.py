"""Mechanical dispersion in a porous medium, which is written as a diffusivity."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.composing import formula
from halocline.expressions.parsing import VELOCITIES
from halocline.keys.types import Table, Vector
from halocline.physics.terms.base import Term, coefficient, tables_of, with_scalar_changed

if TYPE_CHECKING:
    from halocline.case.schema import Document


def _dispersion(given: Callable[[str], Any]) -> dict[str, Any]:
    """Return the diffusivity as a matrix for 3D, of which a 2D mesh takes the first two axes."""
    molecular, (along, across) = given("diffusivity"), given("dispersivity") or (0.0, 0.0)

    def entry(i: int, j: int) -> Any:
        plain = molecular[i][j] if isinstance(molecular, list) else (i == j) and molecular
        product = f"{VELOCITIES[i]}*{VELOCITIES[j]}"
        text = f"D + a*(aT*{int(i == j)}*speed + (aL - aT)*{product}/speed)"
        return formula(text, D=plain, a=given("advection"), aL=along, aT=across)

    rows = range(len(molecular) if isinstance(molecular, list) else 3)
    return {"diffusivity": [[entry(i, j) for j in rows] for i in rows]}


class Dispersion(Term):
    """Scheidegger's tensor, from a dispersivity along the flow and one across it."""

    class ScalarKeys(Table):
        dispersivity: Annotated[Vector | None, coefficient("L", per_axis=False)] = None
        """`[aL, aT]`, two lengths. Adds advection (aT abs(u) I + (aL - aT) u u^T / abs(u)) to the
        diffusivity."""

    def _given(self, name: str) -> dict[str, Any]:
        tables = tables_of(self.spec, name).items()
        return {key: table.dispersivity for key, table in tables if table.dispersivity is not None}

    @override
    def check(self) -> None:
        for key, lengths in chain(*(self._given(name).items() for name in self.spec.scalars)):
            fixed = filter(self.case.is_constant, lengths)
            if len(lengths) != 2 or min(map(self.case.number, fixed), default=0) < 0:
                cause = "should be [along, across], and neither negative"
                raise self.case.error(f"{key}.dispersivity", cause)

    @override
    def expanded(self, spec: Document) -> Document:
        for name in filter(self._given, self.spec.scalars):
            keys = {"diffusivity", "dispersivity", "advection"}
            spec = with_scalar_changed(spec, name, keys, _dispersion)
        return spec
