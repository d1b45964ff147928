"""Where a time run stands. Its stepper and its controls have states of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.methods.method import State
from halocline.methods.steppers.history import StepHistory


@dataclass
class TimeState(State):
    """The time, the last few solutions, and the budget up to each."""

    time: float = 0.0
    nominal_steps: int = 0
    """How many multiples of `time.step` lie behind."""
    last_step: float | None = None
    previous: PETSc.Vec | None = None
    step_before: float | None = None
    earlier: PETSc.Vec | None = None
    restarted_at: int = 0
    """How many steps had been taken when the data last switched, and the past was dropped."""
    totals: list[Any] | None = None
    first_amounts: list[float] | None = None
    budget_start: float = 0.0
    """The budget: its rates integrated up to each kept state, and its amounts when it began."""

    @property
    def history(self) -> StepHistory:
        """Return its last few states, with their ages."""
        states = tuple(
            state for state in (self.state, self.previous, self.earlier) if state is not None
        )
        last = self.last_step or 0.0
        ages = (0.0, last, last + (self.step_before or 0.0))[: len(states)]
        totals = tuple(np.reshape(entry, (-1, 4)) for entry in self.totals or ())
        has_start = self.steps - self.restarted_at <= len(states)
        return StepHistory(self.time, states, ages, has_start, totals)

    def restart(self) -> None:
        """Drop the past, which says nothing of the future once the data have jumped."""
        self.previous = self.earlier = self.last_step = self.step_before = None
        self.restarted_at, self.totals = self.steps - 1, self.totals and self.totals[:1]

    def restore_history(self, history: StepHistory) -> None:
        """Make a history's states its own."""
        self.time, self.last_step = history.time, history.ages[1]
        self.state, self.previous, *older = history.states
        self.totals = [entry.tolist() for entry in history.totals]
        if older:
            self.earlier, self.step_before = older[0], history.ages[2] - history.ages[1]
