"""What a time run asks of a stepper."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.budget import Budget
from halocline.methods.method import State
from halocline.methods.solver import Solver
from halocline.methods.steppers.history import StepHistory
from halocline.methods.steppers.norm import ChangeNorm

FIRST_WAIT = 16
"""After a failure, so many steps must stand before a longer one is risked."""


@dataclass
class TimeState(State):
    """The state of a time run."""

    time: float = 0.0
    marks: int = 0
    """Whole nominal steps so far: a cut step always returns to that grid."""
    allowed: float = 0.0
    """The longest that the next step may be."""
    last_step: float | None = None
    previous: PETSc.Vec | None = None
    step_before: float | None = None
    earlier: PETSc.Vec | None = None
    held: int = 0
    """How many steps have been taken since their length, or IMEX's operators, last changed."""
    linearised: PETSc.Vec | None = None
    linearised_at: float = 0.0
    """The state and time of the operators that are being kept."""
    kept: dict[str, Any] | None = None
    """How Newton's Jacobian has aged."""
    probe: PETSc.Vec | None = None
    explicit_share: float = 0.0
    """The mode in which IMEX's explicit terms weigh most, and their size over the implicit."""
    probed_size: float = 0.0
    unstable_share: float = 0.0
    """At third order: the least correction since that was found, and the share that failed."""
    is_steady: bool = False
    last_change: float = 0.0
    """Whether `time.until_steady` has ended the run, and the change that it last measured."""
    peak_speed: float = 0.0
    """The largest rms speed so far, in a run with error control."""
    restarted_at: int = 0
    """How many steps had been taken when the data last switched, and the past was dropped."""
    jumps: int = 0
    """How many instants in a row were let through, though their error did not fall."""
    unchanged: int = 0
    """How many steps have been taken at the present length."""
    wait: int = 0
    """How many of them must stand before a longer one is tried."""
    before_growth: float = 0.0
    """The length to go back to, if the present one was grown and fails."""
    framed: int | None = None
    """The last mark whose frame has been dealt with."""
    missed_data_at: float | None = None
    """The start of the first fixed step that was too long for the data."""
    ranges: dict[str, list[float]] | None = None
    """The range that its data have given each scalar so far, where the steps keep to that."""
    growth_rate: float = 0.0
    examined_rayleigh: float = 0.0
    """That of a top-heavy fluid at rest, and the Rayleigh number at which it was found."""
    last_rate: float = 0.0
    rate_measured_at: float = 0.0
    disturbance: PETSc.Vec | None = None
    is_leaving: bool = False
    """For `time.until_steady`: the last rate of change and its time; the growing mode to add to an
    unstable state; and whether the run has yet to get away from that state."""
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

    def follow(self, history: StepHistory) -> None:
        """Make a history's states its own."""
        self.time, self.last_step = history.time, history.ages[1]
        self.state, self.previous, *older = history.states
        self.totals = [entry.tolist() for entry in history.totals]
        if older:
            self.earlier, self.step_before = older[0], history.ages[2] - history.ages[1]


class Stepper(ABC):
    """A formula for one step in time.

    A subclass sets `order` and `error_constant`, defines `attempt`, and is listed in
    `transient.STEPPERS`.

    Args:
        problem: The equations.
        solver: Solves them.
        state: The run's state, in which it keeps whatever a checkpoint must hold.
    """

    order: int
    error_constant: float
    """A step's error, over its distance from the polynomial of that order through earlier ones."""
    is_linear = False
    """Whether a step is linear solves with kept operators, and so has a stability limit."""

    def __init__(self, problem: Problem, solver: Solver, state: TimeState) -> None:
        self.problem, self.solver, self.state = problem, solver, state
        self.derivative: tuple[float, list[float]] = 0.0, []
        """The last attempt's time derivative: the weights of its solution and of past states."""

    def totals_after(self, history: StepHistory, solution: PETSc.Vec, budget: Budget) -> np.ndarray:
        """Integrate the budget's rates over the last attempt, by the rule that it took itself."""
        self.problem.system.load(solution)
        rate, weights = self.derivative
        past = sum(weight * totals for weight, totals in zip(weights, history.totals, strict=False))
        return np.asarray((budget.rates() - past) / rate)

    @cached_property
    def norm(self) -> ChangeNorm:
        """Return the norm in which changes of state are measured."""
        norm = ChangeNorm(self.problem)
        norm.peak_speed = self.state.peak_speed
        return norm

    @abstractmethod
    def attempt(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        """Solve for the state at `time`, and leave the problem's time derivative set for it.

        Args:
            history: The states that it steps from.
            time: The end of the step.
            is_auxiliary: Whether the solve is simply repeated after a stop.
        """

    def may_grow(self, factor: float) -> bool:
        """Tell whether a step that is so much longer is worth trying."""
        return True

    def rules_out(self, factor: float) -> bool:
        """Tell whether a step that is so much longer is known to be unstable."""
        return False
