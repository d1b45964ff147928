"""The keys of radiation between grey, diffuse surfaces. `model/enclosure.py` has its balance."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope, Sign, shown
from halocline.keys.types import Expression, Table
from halocline.physics.needs import TRANSPORT, Need
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.model.model import Model
    from halocline.model.sampler import Sampler

STEFAN_BOLTZMANN = 5.670374419e-8
_EMISSIVITY = Key("1", Scope.PLACE, Sign.NOT_NEGATIVE)


class RadiationTable(Table):
    """Radiation between grey, diffuse surfaces, through a clear fluid.

    It needs `[fluid]`. See [Heat transfer](heat.md#radiation).
    """

    emissivity: Annotated[Expression, _EMISSIVITY] = 0.9
    """Of the surfaces that give none."""
    ambient: Annotated[Expression | None, Key("K+", Scope.FIELD)] = None
    """The temperature of the black surroundings that inlets and openings show. Default: that of
    `[fluid]`."""


class Radiation(Term):
    """The table `[radiation]`, and the `emissivity` of boundaries and solids."""

    class BoundaryKeys(Table):
        emissivity: Annotated[Expression | None, _EMISSIVITY] = None
        """With `[radiation]`, that of this wall, or of this face of a solid."""

    class RegionKeys(Table):
        emissivity: Annotated[Expression | None, _EMISSIVITY] = None
        """With `[radiation]`, that of a solid's faces."""

    @property
    def ambient(self) -> Any:
        """Return the temperature that the openings see."""
        assert self.spec.radiation and self.spec.fluid
        given = self.spec.radiation.ambient
        return self.spec.fluid.temperature if given is None else given

    @override
    def check(self) -> None:
        spec, error = self.spec, self.case.error
        tables: dict[str, Any] = {f"boundary.{n}": table for n, table in spec.boundary.items()}
        tables |= {f"region.{n}": table for n, table in spec.region.items()}
        tables |= {"radiation": spec.radiation} if spec.radiation else {}
        if spec.radiation and not spec.fluid:
            raise error("radiation", "needs a [fluid] table, so that the units are SI's")
        for key, table in (item for item in tables.items() if item[1].emissivity is not None):
            if not spec.radiation:
                raise error(f"{key}.emissivity", "has no effect without a [radiation] table")
            if not getattr(table, "solid", True):
                raise error(f"{key}.emissivity", "needs a solid: the fluid is clear")
            if self.case.is_constant(table.emissivity) and self.case.number(table.emissivity) > 1:
                raise error(f"{key}.emissivity", "must lie between 0 and 1")
        if spec.radiation and spec.mesh.periodic:
            raise error("radiation", "cannot cross periodic sides. Use planes of symmetry")
        if spec.radiation and not importlib.util.find_spec("embreex"):
            raise error("radiation", "needs the package embreex, which this machine lacks")

    @override
    def needs(self) -> Iterator[Need]:
        if self.spec.radiation:
            yield Need(TRANSPORT, "takes_radiation", "radiation", "radiation between surfaces")

    @override
    def levels(self, sampler: Sampler, scalar: str) -> list[float]:
        flows = sampler.assignment.flow
        if scalar != "T" or not self.spec.radiation or not any(flow.stirs for flow in flows):
            return []
        points = sampler.facet_points(sampler.domain.parts.boundaries.all_patches())
        values = [sampler.at(self.ambient, points, {"t": time}) for time in sampler.times]
        return list(sampler.extremes(np.concatenate(values)))

    @override
    def conductance(self, model: Model, scalar: str) -> float:
        if scalar != "T" or not self.spec.radiation:
            return 0.0
        return 4 * STEFAN_BOLTZMANN * abs(model.scales.typical["T"]) ** 3

    @override
    def describe(self) -> Iterator[str]:
        if self.spec.radiation:
            yield (
                f"Walls and solids radiate, with the emissivity "
                f"{shown(self.spec.radiation.emissivity)} unless they give another. Openings see "
                f"{shown(self.ambient)}, and insulated slip walls are mirrors."
            )
