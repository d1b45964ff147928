"""The last few states of a time run, and the polynomials through them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

KEPT = 3


def weighted_sum(weights: Sequence[float], states: Sequence[PETSc.Vec]) -> PETSc.Vec:
    """Return the sum of the first few states, each with its weight."""
    total = states[0].duplicate()
    total.maxpy(weights, states[: len(weights)])
    return total


@dataclass(frozen=True)
class StepHistory:
    """The last few states of a time run.

    Newest first. `ages` say how long before `time` each state was.
    """

    time: float
    states: tuple[PETSc.Vec, ...]
    ages: tuple[float, ...] = (0.0,)
    has_start: bool = True
    """Whether the oldest is the initial state, which has no stress or pressure, and may not fit
    the boundary values."""
    totals: tuple[np.ndarray, ...] = ()
    """For each state, the budget's rates integrated up to it."""

    def then(
        self, state: PETSc.Vec, time: float, totals: np.ndarray | None = None
    ) -> "StepHistory":
        """Return the history with one more state."""
        ages = (0.0, *(age + (time - self.time) for age in self.ages))
        kept = () if totals is None else (totals, *self.totals)
        has_start = self.has_start and len(ages) <= KEPT
        return StepHistory(time, (state, *self.states)[:KEPT], ages[:KEPT], has_start, kept[:KEPT])

    @property
    def solved(self) -> int:
        """Return how many of the states came from a step, and at least one."""
        return max(len(self.states) - self.has_start, 1)

    def weights(self, ahead: float, points: int = KEPT) -> list[float]:
        """Return the states' weights in their polynomial, so long after `time`."""
        ages = self.ages[:points]
        return [
            math.prod((ahead + other) / (other - age) for other in ages if other != age)
            for age in ages
        ]

    def combined(self, weights: list[float]) -> PETSc.Vec:
        """Return a weighted sum of the newest states."""
        return weighted_sum(weights, self.states)

    def at(self, ahead: float, points: int = KEPT) -> PETSc.Vec:
        """Return the polynomial through the newest states, so long after `time`."""
        return self.combined(self.weights(ahead, points))
