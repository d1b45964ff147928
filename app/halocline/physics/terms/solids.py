"""Regions with no flow, through which scalars conduct."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from typing_extensions import override

from halocline.keys.types import Table
from halocline.physics.needs import FLOW, TRANSPORT, Need
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.model.model import Model


class Solids(Term):
    """The regions that are `solid`, and the scalars that are `absent` from them."""

    class RegionKeys(Table):
        solid: bool = False
        """No flow inside, and no slip on its faces. Scalars conduct through it."""

    class RegionalScalarKeys(Table):
        absent: bool = False
        """Keeps the scalar out of a solid, as a diffusivity of 0 there does. It reads 0 inside."""

    @override
    def check(self) -> None:
        for label, region in self.spec.region.items():
            moving = [f"flow.{key}" for key, value in region.flow if value is not None]
            for name, table in region.scalars.items():
                moving += [f"scalars.{name}.settling"] * (table.settling is not None)
                if table.absent and not region.solid:
                    cause = "needs solid = true: a fluid would carry the scalar in"
                    raise self.case.error(f"region.{label}.scalars.{name}.absent", cause)
            if region.solid and moving:
                raise self.case.error(f"region.{label}.{moving[0]}", "has no meaning in a solid")

    @override
    def needs(self) -> Iterator[Need]:
        for label, region in self.spec.region.items():
            if region.solid:
                yield Need(FLOW, "hold_in_solids", f"region.{label}.solid", "a solid")
            if region.solid and self.case.closure and self.case.closure.has_wall_law:
                what = "the law of the wall on a solid's face"
                yield Need(TRANSPORT, "transfer_to_solids", f"region.{label}.solid", what)
            for name in (name for name in region.scalars if self.case.lacks(region, name)):
                key, what = f"region.{label}.scalars.{name}", "a scalar that is absent from a solid"
                yield Need(TRANSPORT, "hold_where_absent", key, what)

    @override
    def check_data(self, model: Model) -> None:
        if not self.spec.scheme.has(TRANSPORT, "through_face"):
            for face in chain(*(faces.values() for faces in model.assignment.faces.values())):
                cause = "a flux on a solid's face needs divergence-free or stabilised"
                raise self.case.error(face.key, cause)
