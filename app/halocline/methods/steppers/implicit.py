"""Backward Euler and variable-step BDF2, with Newton's method."""

from abc import abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.jacobian_lag import JacobianLag
from halocline.algebra.newton import Outcome
from halocline.methods.solver import ITERATION_LIMIT
from halocline.methods.steppers.base import Stepper, StepperState
from halocline.methods.steppers.history import StepHistory


@dataclass
class ImplicitState(StepperState):
    """The state of an implicit stepper."""

    jacobian_age: dict[str, Any] | None = None
    """The fields of the `JacobianLag`."""


class Implicit(Stepper):
    """A backward difference formula that Newton's method solves. A subclass gives its weights."""

    state_type = ImplicitState

    @abstractmethod
    def coefficients(self, history: StepHistory, step: float) -> tuple[float, list[float]]:
        """Return the time derivative's weights: of the new state, and of the newest past ones."""

    @override
    def attempt(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        state, linear = self.state, self.solver.nonlinear.linear
        if state.jacobian_age and state.linearised is not None and linear.operator.matrix is None:
            linear.jacobian_lag, linear.linearised = (
                JacobianLag(**state.jacobian_age),
                state.linearised,
            )
            self.problem.symbols.set_time(state.linearised_at)
            self.problem.ddt.rate.assign(linear.jacobian_lag.rate or 0.0)
            self.problem.system.impose(state.linearised.copy())
            linear.linearise(state.linearised)
        found = self._solve(history, time, is_auxiliary)
        if linear.linearised is not state.linearised:
            state.linearised, state.linearised_at = linear.linearised, time
        state.jacobian_age = asdict(linear.jacobian_lag)
        return found

    def _solve(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        step = time - history.time
        rate, weights = self.coefficients(history, step)
        terms = list(zip(weights, history.states, strict=False))
        self.derivative = rate, weights
        self.problem.set_time(time)
        self.problem.set_derivative(rate, history.combined(weights), terms)
        # Where steps have lately failed, an old Jacobian and a bold guess only fail more of them.
        is_hard = self.is_cautious
        self.solver.nonlinear.linear.keep_jacobian(None if is_hard else rate)
        points = 3 if not is_hard else 1 if self.solver.nonlinear.strongly_nonlinear else 2
        solution = history.at(step, min(history.solved, points))
        solve = self.solver.solve_auxiliary if is_auxiliary else self.solver.solve
        outcome = solve(solution, give_up_after=ITERATION_LIMIT)
        if outcome.converged or not outcome.kept_jacobian:
            return solution, outcome
        # A step is not cut for what a saving did to it.
        self.solver.nonlinear.linear.keep_jacobian(None)
        solution = history.at(step, min(history.solved, 2))
        again = solve(solution, give_up_after=ITERATION_LIMIT)
        return solution, again.after(outcome.iterations, outcome.linear_iterations)


class BackwardEuler(Implicit):
    """Backward Euler, of first order, with a Newton solve each step."""

    order, error_constant = 1, 1 / 3

    @override
    def coefficients(self, history: StepHistory, step: float) -> tuple[float, list[float]]:
        return 1 / step, [-1 / step]


class Bdf2(Implicit):
    """The backward difference formula of second order, with a Newton solve each step."""

    order, error_constant = 2, 2 / 11

    @override
    def coefficients(self, history: StepHistory, step: float) -> tuple[float, list[float]]:
        # With a ratio of zero, it is backward Euler.
        w = step / history.ages[1] if len(history.states) > 1 else 0.0
        weights = [-(1 + w) / step, w**2 / (1 + w) / step]
        return (1 + 2 * w) / (1 + w) / step, weights[: len(history.states)]
