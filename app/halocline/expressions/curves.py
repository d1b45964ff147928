"""The functions that no formula gives: tables, and noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

OUTSIDE = ("hold", "extend", "repeat")


@dataclass(frozen=True, eq=False)
class Curve:
    """A table as a function that is linear between its knots, which ascend."""

    name: str
    knots: np.ndarray
    values: np.ndarray
    outside: str = "hold"

    @property
    def slopes(self) -> np.ndarray:
        """Return the slope between each two knots."""
        return np.asarray(np.diff(self.values) / np.diff(self.knots))

    def rows_below(self, places: Any) -> Any:
        """Count the rows at or below each place. A table that repeats has no last row."""
        if self.outside != "repeat":
            return np.searchsorted(self.knots, places, side="right").astype(float)
        turns, rest = np.divmod(places - self.knots[0], self.knots[-1] - self.knots[0])
        within = np.searchsorted(self.knots[:-1] - self.knots[0], rest, side="right")
        return turns * (len(self.knots) - 1) + within

    def __call__(self, places: Any) -> Any:
        """Return its values at some places."""
        first, last = self.knots[[0, -1]]
        if self.outside == "repeat":
            places = first + np.mod(places - first, last - first)
        found = np.interp(places, self.knots, self.values)
        if self.outside == "extend":
            below, above = np.minimum(places - first, 0), np.maximum(places - last, 0)
            return found + self.slopes[0] * below + self.slopes[-1] * above
        return found


@dataclass(frozen=True, eq=False)
class Grid:
    """A table of two or three variables, as a function of the fractional index along each axis."""

    axes: tuple[Curve, ...]
    """Each takes a variable to its index."""
    values: np.ndarray

    def __call__(self, *indices: Any) -> Any:
        """Return its values, which are linear along each axis."""
        from scipy.ndimage import map_coordinates

        places = np.array(np.broadcast_arrays(*indices), dtype=float)
        rows = np.nan_to_num(places.reshape(len(places), -1))
        return map_coordinates(self.values, rows, order=1, mode="nearest").reshape(places.shape[1:])

    @cached_property
    def steepest(self) -> list[float]:
        """Return the largest change between two neighbours along each axis."""
        return [float(abs(np.diff(self.values, axis=a)).max()) for a in range(len(self.axes))]


def _mixed(bits: np.ndarray) -> np.ndarray:
    """Mix bits with the finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def noise(seed: float, points: np.ndarray) -> np.ndarray:
    """Return a number for each point that is uniform in [-1, 1].

    The last 16 bits of a coordinate, which round-off moves, do not count.
    """
    bits = np.zeros(len(points), dtype=np.uint64)
    for numbers in (np.full(len(points), float(seed)), *points.T):
        words = np.ascontiguousarray(numbers + 0.0).view(np.uint64)
        bits = _mixed(bits ^ ((words + np.uint64(2**15)) >> np.uint64(16)))
    return np.asarray(bits / 2.0**63 - 1)
