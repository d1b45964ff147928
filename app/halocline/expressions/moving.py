"""Data whose course in time differs from place to place, such as a pulse that travels.

They are watched at a few points, and through their bounds over the whole domain.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from halocline.expressions.intervals import bounds, resolving_edges
from halocline.expressions.parsing import COORDINATES, Call, Node, names, parts_in, walk
from halocline.expressions.pointwise import evaluate

POINTS = 24
BRIEFEST = 1e-4
"""A shorter share of the run is not examined: a front that passes a point is sudden in any step."""
_STRIDES = np.sqrt([2.0, 3.0, 5.0])


def _mixed_parts(node: Node) -> Iterator[Node]:
    """Yield the parts that are no sums or products of a shape and a signal."""
    if isinstance(node, Call) and "t" in names(node) and names(node) & {*COORDINATES}:
        if node.function in ("+", "-", "*", "neg"):
            for argument in node.arguments:
                yield from _mixed_parts(argument)
        elif node.function == "/" and not names(node.arguments[1]) & {"t", *COORDINATES}:
            yield from _mixed_parts(node.arguments[0])
        else:
            yield node


class MovingData:
    """The parts of some expressions that mix position and time.

    Args:
        trees: The expressions.
        known: The value of each parameter.
        end: The time at which the run ends.
        sides: The ends of each axis; with none, nothing is watched.
    """

    def __init__(
        self,
        trees: Sequence[Node],
        known: Mapping[str, float],
        end: float,
        sides: Sequence[tuple[float, float]],
    ) -> None:
        self._known, self._end = dict(known), end
        self._sides = dict(zip(COORDINATES, sides, strict=False))
        shares = np.outer(_STRIDES, np.arange(1, POINTS + 1)) % 1
        self._points = {
            axis: low + (high - low) * share
            for (axis, (low, high)), share in zip(self._sides.items(), shares, strict=False)
        }
        data = (part for tree in trees for part in parts_in(tree, {"t"}, {*known, *self._sides}))
        self._parts = [
            part
            for part in dict.fromkeys(part for whole in data for part in _mixed_parts(whole))
            if not any(getattr(node, "function", "") == "noise" for node in walk(part))
        ]

    def _values(self, part: Node, times: np.ndarray) -> np.ndarray:
        """Return a row for each point, and last the two bounds."""
        points = {axis: places[:, None] for axis, places in self._points.items()}
        with np.errstate(all="ignore"):
            values = evaluate(part, self._known | points | {"t": times})
        ends = bounds(part, self._known, {**self._sides, "t": (times, times)})
        return np.asarray(np.nan_to_num(np.vstack([values, *ends]), posinf=0, neginf=0))

    @cached_property
    def _records(self) -> list[tuple[Node, np.ndarray, np.ndarray]]:
        """Return each part, with some times that miss no feature at the points, and its values."""
        edges, records = self._end * np.linspace(0, 1, 513) ** 1.01, []
        for part in self._parts:
            places = ({a: float(p[i]) for a, p in self._points.items()} for i in range(POINTS))
            found = [resolving_edges(part, self._known | place, "t", edges) for place in places]
            times = np.unique(np.concatenate(found))
            records.append((part, times, self._values(part, times)))
        return records

    def extremes(self) -> list[float]:
        """Return the times at which each part is least and greatest."""
        return [
            float(times[pick(values[:POINTS]) % len(times)])
            for _, times, values in self._records
            for pick in (np.argmin, np.argmax)
        ]

    def spans(self) -> list[float]:
        """Return how long each part acts in one direction: its integral over its peak."""
        return [
            float(abs(np.cumsum(np.diff(times) * (rows[:, 1:] + rows[:, :-1]) / 2, axis=1)).max())
            / float(abs(rows).max())
            for _, times, values in self._records
            if (rows := values[:POINTS]).any()
        ]

    def is_constant_after(self, time: float) -> bool:
        """Tell whether they stay as they are from this time on."""
        return all(
            np.ptp(values[:, times >= min(time, times[-1])], axis=1).max() <= 1e-12 * np.ptp(values)
            for _, times, values in self._records
        )

    def unresolved_share(self, start: float, end: float) -> float:
        """Return how far they leave a straight line within a step, over their range in the run."""
        worst = 0.0
        for part, times, recorded in self._records if end - start > BRIEFEST * self._end else ():
            inside = times[slice(*np.searchsorted(times, [start, end]))]
            places = np.r_[start, inside, start + (end - start) * np.array([0.3, 0.55, 1])]
            values = self._values(part, places)
            line = values[:, :1] + (values[:, -1:] - values[:, :1]) * (places - start) / (
                end - start
            )
            gaps, ranges = abs(values - line).max(axis=1), np.ptp(recorded, axis=1)
            least = 1e-9 * abs(recorded).max() + 1e-300
            at_points = gaps[:POINTS].sum() / max(ranges[:POINTS].sum(), least)
            worst = max(
                worst, at_points, gaps[POINTS:].max() / max(np.ptp(recorded[POINTS:]), least)
            )
        return float(worst)
