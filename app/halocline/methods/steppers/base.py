"""What a time run asks of a stepper."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.methods.method import State
from halocline.methods.solver import Solver
from halocline.methods.steppers.norm import ChangeNorm
from halocline.methods.steppers.trail import Trail


@dataclass
class TimeState(State):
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

    @property
    def trail(self) -> Trail:
        states = tuple(own for own in (self.state, self.previous, self.earlier) if own is not None)
        last = self.last_step or 0.0
        ages = (0.0, last, last + (self.step_before or 0.0))[: len(states)]
        return Trail(self.time, states, ages, has_start=self.steps <= len(states))

    def follow(self, trail: Trail) -> None:
        self.time, self.last_step = trail.time, trail.ages[1]
        self.state, self.previous, *older = trail.states
        if older:
            self.earlier, self.step_before = older[0], trail.ages[2] - trail.ages[1]


class Stepper(ABC):
    order: int
    error_constant: float
    """A step's error, over its distance from the polynomial of that order through earlier ones."""

    def __init__(self, problem: Problem, solver: Solver, state: TimeState) -> None:
        self.problem, self.solver, self.state = problem, solver, state

    @cached_property
    def norm(self) -> ChangeNorm:
        return ChangeNorm(self.problem)

    @abstractmethod
    def attempt(self, trail: Trail, time: float, is_aside: bool) -> tuple[PETSc.Vec, Outcome]:
        """The state at `time`. It leaves the problem's time derivative set for that state.
        A solve that `is_aside` is not taken up again after a stop."""

    def may_grow(self, factor: float) -> bool:
        """Whether a step that is so much longer is worth trying."""
        return True
