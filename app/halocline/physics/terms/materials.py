"""Solids that are given by their material, or by their properties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import model_validator
from typing_extensions import override

from halocline.expressions.composing import formula
from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table, Tensor, one_of
from halocline.physics.materials import SOLIDS, Solid
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.case.schema import Document


def _property(unit: str) -> Key:
    return Key(unit, Scope.COEFFICIENT, Sign.POSITIVE)


class Materials(Term):
    """A region's `material`, `conductivity`, `density` and `heat_capacity`."""

    class RegionKeys(Table):
        material: Annotated[str, one_of(*SOLIDS)] | None = None
        """With `[fluid]`, makes it a solid of one of the [materials](heat.md#solids)."""
        conductivity: Annotated[Tensor | None, _property("W/m/K")] = None
        """A solid's, as one value or a matrix. It replaces the material's."""
        density: Annotated[Expression | None, _property("kg/m^3")] = None
        """The same. Only a time run needs it."""
        heat_capacity: Annotated[Expression | None, _property("J/kg/K")] = None
        """The same."""

        @model_validator(mode="before")
        @classmethod
        def _makes_a_solid(cls, data: Any) -> Any:
            is_material = isinstance(data, dict) and data.get("material")
            return {"solid": True} | data if is_material else data

    @override
    def check(self) -> None:
        for label, region in self.spec.region.items():
            for key in (k for k in self.RegionKeys.model_fields if getattr(region, k) is not None):
                if not self.spec.fluid:
                    raise self.case.error(f"region.{label}.{key}", "needs a [fluid] table")
                if not region.solid:
                    raise self.case.error(f"region.{label}.{key}", "needs solid = true")

    def _of_solid(self, label: str, region: Any) -> Any:
        known = dict(SOLIDS[region.material]._asdict()) if region.material else {}
        known = {key: float(value) for key, value in known.items()}
        known |= {k: getattr(region, k) for k in Solid._fields if getattr(region, k) is not None}
        heat = region.scalars.get("T") or region.scalar_table()
        needed = ["conductivity"] * (heat.diffusivity is None)
        needed += ["density", "heat_capacity"] * bool(self.spec.time and heat.capacity is None)
        for key in () if heat.absent else (key for key in needed if key not in known):
            raise self.case.error(f"region.{label}.{key}", "is missing. Give it, or a material")
        changes = {"diffusivity": known.get("conductivity")}
        if "density" in known and "heat_capacity" in known:
            changes["capacity"] = formula("a*b", a=known["density"], b=known["heat_capacity"])
        heat = heat.model_copy(
            update={k: v for k, v in changes.items() if getattr(heat, k) is None}
        )
        absent = {name: region.scalar_table(absent=True) for name in self.spec.scalars}
        return region.model_copy(update={"scalars": absent | region.scalars | {"T": heat}})

    @override
    def expanded(self, spec: Document) -> Document:
        solids = {n: self._of_solid(n, r) for n, r in spec.region.items() if r.solid and spec.fluid}
        return spec.model_copy(update={"region": spec.region | solids}) if solids else spec
