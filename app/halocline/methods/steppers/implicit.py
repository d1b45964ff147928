"""Backward Euler and variable-step BDF2, with Newton's method."""

from dataclasses import asdict

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.jacobian_lag import JacobianLag
from halocline.algebra.newton import Outcome
from halocline.methods.solver import PATIENCE
from halocline.methods.steppers.base import FIRST_WAIT, Stepper
from halocline.methods.steppers.history import StepHistory


class BackwardEuler(Stepper):
    """The implicit step of first order, and with `order` 2 that of BDF2."""

    order, error_constant = 1, 1 / 3

    @override
    def attempt(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        state, newton = self.state, self.solver.nonlinear
        if state.kept and state.linearised is not None and newton.operator.matrix is None:
            newton.jacobian_lag, newton.linearised = JacobianLag(**state.kept), state.linearised
            self.problem.symbols.set_time(state.linearised_at)
            self.problem.ddt.rate.assign(newton.jacobian_lag.rate or 0.0)
            self.problem.system.impose(state.linearised.copy())
            newton.linearise(state.linearised)
        found = self._solve(history, time, is_auxiliary)
        if newton.linearised is not state.linearised:
            state.linearised, state.linearised_at = newton.linearised, time
        state.kept = asdict(newton.jacobian_lag)
        return found

    def _solve(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        step = time - history.time
        # With a ratio of zero, BDF2 is backward Euler.
        w = step / history.ages[1] if self.order == 2 and len(history.states) > 1 else 0.0
        rate = (1 + 2 * w) / (1 + w) / step
        weights = [-(1 + w) / step, w**2 / (1 + w) / step][: len(history.states)]
        terms = list(zip(weights, history.states, strict=False))
        self.derivative = rate, weights
        self.problem.set_time(time)
        self.problem.set_derivative(rate, history.combined(weights), terms)
        # Where steps have lately failed, an old Jacobian and a bold guess only fail more of them.
        is_hard = self.state.wait >= FIRST_WAIT
        self.solver.nonlinear.keep_jacobian(None if is_hard else rate)
        points = 3 if not is_hard else 1 if self.solver.nonlinear.has_steep_law else 2
        solution = history.at(step, min(history.solved, points))
        solve = self.solver.solve_auxiliary if is_auxiliary else self.solver.solve
        outcome = solve(solution, patience=PATIENCE)
        if outcome.converged or not outcome.kept_jacobian:
            return solution, outcome
        # A step is not cut for what a saving did to it.
        self.solver.nonlinear.keep_jacobian(None)
        solution = history.at(step, min(history.solved, 2))
        again = solve(solution, patience=PATIENCE)
        return solution, again.after(outcome.iterations, outcome.linear_iterations)


class Bdf2(BackwardEuler):
    """The backward difference formula of second order, for steps of any lengths."""

    order, error_constant = 2, 2 / 11
