"""The times at which a case's data jump or bend, which time steps must meet."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from halocline.expressions.intervals import Interval, bounds, resolving_edges
from halocline.expressions.moving import MovingData
from halocline.expressions.parsing import COMPARISONS, Call, Node, parts_in, walk
from halocline.expressions.pointwise import evaluate

MOST_EVENTS = 2_000_000
PRECISION = 1e-12
"""Two times that differ by a smaller share of their size are one."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_PIECES_PER_STEP = 32

StepFunction = Callable[[np.ndarray, np.ndarray], Interval]
"""Bounds a piecewise constant function of time, between each start and its end."""


class TooManyEvents(ValueError):
    """Data that switch more often than any run could follow."""


def _jumps(function: StepFunction, end: float) -> np.ndarray:
    """Bisect down to neighbouring floating-point numbers, wherever the function may change."""
    starts, ends, found = np.array([1e-15 * end]), np.array([end]), [np.empty(0)]
    while len(starts):
        low, high = function(starts, ends)
        starts, ends = starts[low < high], ends[low < high]
        if len(starts) > MOST_EVENTS:
            raise TooManyEvents
        middles = (starts + ends) / 2
        is_last = (middles <= starts) | (middles >= ends)
        before, after = (function(times[is_last], times[is_last])[0] for times in (starts, ends))
        found.append(ends[is_last][before != after])
        starts, middles, ends = starts[~is_last], middles[~is_last], ends[~is_last]
        starts, ends = np.r_[starts, middles], np.r_[middles, ends]
    return np.concatenate(found)


def _rounded(times: Iterable[np.ndarray]) -> np.ndarray:
    """Sort them, and take off the round-off, so that a switch at 600 is met at 600."""
    return np.unique([float(f"{time:.13g}") for time in np.concatenate([[], *times]).tolist()])


def _is_among(time: float, times: np.ndarray) -> bool:
    place = np.searchsorted(times, time * (1 - PRECISION))
    return bool(place < len(times) and times[place] <= time * (1 + PRECISION))


class TimeEvents:
    """What a run must know of the parts of its data that depend on time alone, its signals.

    Args:
        trees: The expressions of the case's equations and boundary conditions.
        parameters: The value of each parameter.
        end: The time at which the run ends.
        sides: The ends of each axis, within which data that also depend on position are watched.
    """

    def __init__(
        self,
        trees: Iterable[Node],
        parameters: Mapping[str, float],
        end: float,
        sides: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._known, self._end, trees = {"pi": math.pi, **parameters}, end, list(trees)
        self._moving = MovingData(trees, self._known, end, sides)
        parts = (part for tree in trees for part in parts_in(tree, {"t"}, set(self._known)))
        self.signals = list(dict.fromkeys(parts))

    def _values(self, signal: Node, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(evaluate(signal, self._known | {"t": times}))

    def _step_function(self, call: Call) -> StepFunction | None:
        """Return a function of time that changes wherever this call jumps or bends."""
        first = call.arguments[0]
        node: Node = first
        if call.function in (*COMPARISONS, "sign"):
            node = call
        elif call.function == "abs":
            node = Call("<", (first, 0.0))
        elif call.function in ("min", "max"):
            node = Call("<", call.arguments)
        elif call.function == "if":
            node = Call(">", (Call("abs", (first,)), 0.0))
        elif not call.curve:
            return None

        def function(starts: np.ndarray, ends: np.ndarray) -> Interval:
            low, high = bounds(node, self._known, {"t": (starts, ends)})
            return (
                (call.curve.rows_below(low), call.curve.rows_below(high))
                if call.curve
                else (low, high)
            )

        return function

    @cached_property
    def _found(self) -> dict[Call, np.ndarray]:
        nodes = dict.fromkeys(node for signal in self.signals for node in walk(signal))
        calls = (node for node in nodes if isinstance(node, Call))
        functions = {call: self._step_function(call) for call in calls}
        return {call: _jumps(steps, self._end) for call, steps in functions.items() if steps}

    @cached_property
    def times(self) -> np.ndarray:
        """Return all switches, kinks and rows of tables, in order."""
        return _rounded(self._found.values())

    @cached_property
    def switches(self) -> np.ndarray:
        """Return the times at which data may jump."""
        jumping = (*COMPARISONS, "sign", "if")
        return _rounded(times for call, times in self._found.items() if call.function in jumping)

    def is_switch(self, time: float) -> bool:
        """Tell whether data may jump at this time."""
        return _is_among(time, self.switches)

    def is_event(self, time: float) -> bool:
        """Tell whether data may jump or bend at this time."""
        return _is_among(time, self.times)

    def are_constant_after(self, time: float) -> bool:
        """Tell whether the data stay as they are at this time, up to the end."""
        if not self._moving.is_constant_after(time):
            return False
        for signal, (times, values) in zip(self.signals, self._records, strict=True):
            later = self._values(signal, np.r_[time, times[times > time]])
            if np.ptp(later) > PRECISION * np.ptp(values):
                return False
        return True

    def just_before(self, time: float) -> float:
        """Return the time whose data hold for a step that ends here: those before any switch."""
        return time * (1 - 3 * PRECISION) if self.is_switch(time) else time

    def next_after(self, time: float) -> float:
        """Return the first event after this time, or infinity."""
        place = np.searchsorted(self.times, time * (1 + PRECISION), side="right")
        return float(self.times[place]) if place < len(self.times) else math.inf

    @cached_property
    def _records(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return for each signal some times that miss no feature, and its values there."""
        # Uneven spacing keeps a wave from looking flat.
        spread = self._end * (np.arange(1024) * _GOLDEN % 1)
        sides = np.outer(self.switches, [1 - 3 * PRECISION, 1 + 3 * PRECISION]).ravel()
        edges = np.unique(np.r_[spread, self._end, self.times, sides].clip(0, self._end))
        times = [resolving_edges(signal, self._known, "t", edges) for signal in self.signals]
        return [(t, self._values(signal, t)) for signal, t in zip(self.signals, times, strict=True)]

    def sample_times(self, varies_anyway: bool = False) -> list[float]:
        """Return a few times that show the whole range of the data: 0 first, and each extreme."""
        if not (self.signals or varies_anyway):
            return [0.0]
        picks = (np.argmin, np.argmax)
        extremes = [times[pick(values)] for times, values in self._records for pick in picks]
        spread = self._end * (np.arange(8) * _GOLDEN % 1)
        return np.unique(np.r_[spread, self._end, extremes, self._moving.extremes()]).tolist()

    def forcing_time(self) -> float:
        """Return how long the briefest signal acts in one direction: its integral over its peak."""
        spans = [
            float(abs(np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)).max())
            / float(abs(values).max())
            for times, values in self._records
            if values.any()
        ]
        return max(min(spans + self._moving.spans(), default=self._end), PRECISION * self._end)

    @cached_property
    def _ranges(self) -> list[float]:
        return [float(np.ptp(values)) for _, values in self._records]

    def unresolved_share(self, start: float, end: float) -> float:
        """Return how far a signal leaves a straight line within a step, over its whole range."""
        if not self.signals:
            return 0.0
        worst = self._moving.unresolved_share(start, end)
        shares = np.linspace(0, 1, _PIECES_PER_STEP + 1) ** 1.1
        first, last = start * (1 + 3 * PRECISION), self.just_before(end)
        even = first + (last - first) * shares
        for signal, (times, recorded), size in zip(
            self.signals, self._records, self._ranges, strict=True
        ):
            if size > 1e-9 * abs(recorded[0]) and signal != "t" and first < last:
                inside = times[slice(*np.searchsorted(times, [first, last]))]
                values = self._values(signal, places := np.r_[even[0], inside, even[1:]])
                line = np.interp(places, [first, last], values[[0, -1]])
                worst = max(worst, float(abs(values - line).max()) / size)
        return worst
