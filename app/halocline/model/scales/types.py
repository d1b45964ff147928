"""The scales as plain numbers, and how they follow a solution that outgrows them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

OUTGROWN = 3
"""A scale follows the solution once that is this many times as large."""
FLOW = "velocity"
"""The flow's name among the fields. No scalar may take it."""


@dataclass(frozen=True)
class ScalarScales:
    """The sizes of one scalar and of the coefficients in its equation."""

    typical: float
    """A value in the middle of its range. It is a level, and never serves as a size."""
    reference: float
    spread: float
    """The size of its differences."""
    diffusivity: float
    """The largest, wherever that is."""
    capacity: float = 1.0
    advection: float = 1.0
    mean_diffusivity: float = 0.0
    """The harmonic mean, which a good conductor in part of the domain hardly changes."""
    diffusive_speed: float = 0.0
    """The speed at which advection matches diffusion across the fluid."""
    forcing: float = 0.0
    """How far boundaries and sources take it from its initial state; 0 if they leave it alone."""
    is_uniform: bool = False
    """Whether nothing in the data makes it vary, so that `spread` is only a stand-in."""


@dataclass(frozen=True)
class Scales:
    """The sizes of the flow, and those of each scalar."""

    speed: float
    viscosity: float
    drag: float
    scalars: dict[str, ScalarScales]
    capacity: float = 1.0
    least_resistance: float = 0.0
    """The rate at which viscosity and drag stop the flow, where they do so most slowly."""
    top_speed: float = 0.0
    """The speed there."""
    diffusive_speed: float = 0.0
    """A speed that is slow beside every flow that matters."""
    transient_speed: float = 0.0
    """The speed that the initial imbalance, and later forcing, can reach within the run."""
    noise_speed: float = 0.0
    """A slower flow may be round-off in the balance of force and pressure."""
    pressure_level: float = 0.0
    """That of the openings at the start."""
    head: float = 0.0
    """The difference of pressure between openings, beyond the hydrostatic one."""
    is_hydrostatic: bool = False
    """Whether the differences of pressure at the openings mostly balance the force."""
    sampled_flow: Mapping[str, float] = field(default_factory=dict)
    """The `speed` and the `strain_rate` at which laws that follow the flow are sampled."""

    @property
    def typical(self) -> dict[str, float]:
        """Return the typical value of each scalar."""
        return {name: scalar.typical for name, scalar in self.scalars.items()}

    @property
    def sizes(self) -> dict[str, float]:
        """Return the size of each field: what a checkpoint keeps, and `resized` takes."""
        spreads = {name: scalar.spread for name, scalar in self.scalars.items()}
        return {FLOW: self.top_speed, **spreads}

    def resized(self, sizes: Mapping[str, float]) -> "Scales":
        """Return these scales with other sizes for some fields."""
        scalars = dict(self.scalars)
        for name in sizes.keys() & scalars.keys():
            if sizes[name] != scalars[name].spread:
                scalars[name] = replace(scalars[name], spread=sizes[name], is_uniform=False)
        top = sizes.get(FLOW, self.top_speed)
        return replace(
            self, scalars=scalars, top_speed=top, speed=self.speed * top / self.top_speed
        )

    def following(self, top_speed: float, ranges: Mapping[str, Any]) -> "Scales":
        """Return these scales, with each that a solution has outgrown raised to its size.

        Args:
            top_speed: The solution's greatest speed.
            ranges: The least and the greatest value of some of its scalars.
        """
        sizes = {FLOW: top_speed} if OUTGROWN * self.top_speed < top_speed < float("inf") else {}
        for name, (low, high) in ranges.items():
            scalar = self.scalars[name]
            spread = max(high, scalar.typical) - min(low, scalar.typical)
            if OUTGROWN * scalar.spread < spread < float("inf"):
                sizes[name] = spread
        return self.resized(sizes) if sizes else self

    def covering(self, other: "Scales") -> "Scales":
        """Return these scales, raised to those of other data. A stand-in gives way to any size."""
        sizes = {FLOW: max(self.top_speed, other.top_speed)}
        for name, scalar in other.scalars.items():
            if not scalar.is_uniform:
                mine = self.scalars[name]
                sizes[name] = max(scalar.spread, 0.0 if mine.is_uniform else mine.spread)
        return self.resized(sizes)
