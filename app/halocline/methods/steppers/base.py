"""What a time run asks of a stepper."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.budget import Budget
from halocline.methods.method import Stored
from halocline.methods.solver import Solver
from halocline.methods.steppers.history import StepHistory
from halocline.methods.steppers.norm import ChangeNorm


@dataclass
class StepperState(Stored):
    """What a stepper needs to go on. A subclass adds its own fields."""

    operator_age: int = 0
    """How many steps have been taken since their length, or its operators, last changed."""
    linearised: PETSc.Vec | None = None
    linearised_at: float = 0.0
    """The state and time of the operators that are being kept."""


class Stepper(ABC):
    """A formula for one step in time.

    A subclass sets `order` and `error_constant`, defines `attempt`, and is listed in
    `case/registry.py`. Its docstring's first line is that in the case reference.

    Args:
        problem: The equations.
        solver: Solves them.
        state: Its own state, of the class `state_type`, which is stored in every checkpoint.
    """

    state_type: type[StepperState] = StepperState
    primitive = "equations"
    """What it needs of the flow's formulation."""
    order: int
    error_constant: float
    """A step's error, over its distance from the polynomial of that order through earlier ones."""
    is_linear = False
    """Whether a step is linear solves with kept operators, and so has a stability limit."""

    def __init__(self, problem: Problem, solver: Solver, state: Any) -> None:
        self.problem, self.solver, self.state = problem, solver, state
        self.norm = ChangeNorm(problem)
        self.is_cautious = False
        """Whether steps have lately failed."""
        self.derivative: tuple[float, list[float]] = 0.0, []
        """The last attempt's time derivative: the weights of its solution and of past states."""

    def totals_after(self, history: StepHistory, solution: PETSc.Vec, budget: Budget) -> np.ndarray:
        """Integrate the budget's rates over the last attempt, by the rule that it took itself."""
        self.problem.system.load(solution)
        rate, weights = self.derivative
        past = sum(weight * totals for weight, totals in zip(weights, history.totals, strict=False))
        return np.asarray((budget.rates() - past) / rate)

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
