"""Keeping the scalars to the range of their data, where a maximum principle holds."""

import math
from dataclasses import dataclass

import numpy as np

from halocline.expressions.intervals import bounds
from halocline.expressions.parsing import COORDINATES, names, parse
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure.bounds import data_range, joined
from halocline.methods.method import Stored
from halocline.methods.time_state import TimeState
from halocline.physics.conditions.scalar_primitives import ANY_VALUE, Range
from halocline.physics.needs import TRANSPORT

BETWEEN_NODES = 0.01
"""A smooth peak may exceed its nodes by this share of the range."""


@dataclass
class _State(Stored):
    ranges: dict[str, list[float]] | None = None
    """The range that its data have given each scalar so far."""


def keep_steady_state_to_data(problem: Problem) -> None:
    """Give a steady problem of the stabilised scheme the bounds that its present data imply."""
    if problem.case.spec.time or not problem.flow.has_node_blocks:
        return
    for name, scalar in problem.case.written.scalars.items():
        if scalar.bounds is True:
            # A scalar that nothing holds at a level takes that from its initial value.
            is_held = name not in problem.model.floating
            _publish(
                problem, name, *(data_range(problem.model, name, 0.0) if is_held else ANY_VALUE)
            )


def _publish(problem: Problem, name: str, low: float, high: float) -> None:
    problem.bounds.pop(name, None)
    if low < high and (math.isfinite(low) or math.isfinite(high)):
        problem.bounds[name] = low, high


class DataBounds:
    """Gives a problem the bounds of each scalar whose `bounds` are left to us."""

    def __init__(self, problem: Problem, state: TimeState) -> None:
        self._problem, self._run, spec = problem, state, problem.case.spec
        self._state = state.part(_State)
        is_able = spec.scheme.has(TRANSPORT, "limit")
        self._scalars = [
            name
            for name, scalar in problem.case.written.scalars.items()
            if is_able and scalar.bounds is True and not self._has_varying_capacity(name)
        ]
        self._seen: tuple[float, dict[str, float]] | None = None
        self._publish()

    def _has_varying_capacity(self, name: str) -> bool:
        """Tell whether the limiter, which takes the capacity as fixed, would not conserve."""
        laws = [law for _, law, _ in self._problem.model.sampler.pieces(name, "capacity")]
        return self._problem.case.follows_state(laws) or "t" in self._problem.case.uses(laws)

    def _initial_range(self, name: str) -> Range:
        problem, case = self._problem, self._problem.case
        low, high = problem.scalar_range(name, self._run.state)
        tree = parse(case.spec.scalars[name].initial or 0.0)
        is_plain = names(tree) <= {"pi", "t", *COORDINATES, *case.parameters}
        if self._run.starts_from_result or not is_plain:
            return low, high
        corners, margin = problem.domain.vertices[problem.domain.cell_vertices], high - low
        sides = zip(corners.min(axis=1).T, corners.max(axis=1).T, strict=True)
        ranges = dict(zip(COORDINATES, sides, strict=False))
        ends = np.concatenate(bounds(tree, {"t": 0.0, **case.parameters}, ranges))
        least, most = value_range(problem.comm, ends)
        margin *= BETWEEN_NODES
        return float(np.fmax(least, low - margin)), float(np.fmin(most, high + margin))

    def update(self, time: float) -> None:
        """Widen the ranges by the data at this time. The first call takes in the initial state."""
        problem, state = self._problem, self._state
        now = time * bool(problem.events.signals), dict(problem.symbols.values)
        if not self._scalars or now == self._seen:
            return
        self._seen = now
        ranges = state.ranges or {name: [*self._initial_range(name)] for name in self._scalars}
        state.ranges = {
            name: list(joined((low, high), data_range(problem.model, name, now[0])))
            for name, (low, high) in ranges.items()
        }
        self._publish()

    def cover_state(self) -> None:
        """Widen the ranges by a state that was not solved for."""
        for name, ends in (self._state.ranges or {}).items():
            ends[:] = joined((ends[0], ends[1]), self._problem.scalar_range(name, self._run.state))
        self._publish()

    def _publish(self) -> None:
        for name, (low, high) in (self._state.ranges or {}).items():
            _publish(self._problem, name, low, high)
