"""Backward Euler and variable-step BDF2, with Newton's method."""

from dataclasses import asdict

from petsc4py import PETSc

from halocline.algebra.keeping import Keeping
from halocline.algebra.newton import Outcome
from halocline.methods.solver import PATIENCE
from halocline.methods.steppers.base import FIRST_WAIT, Stepper
from halocline.methods.steppers.trail import Trail


class BackwardEuler(Stepper):
    order, error_constant = 1, 1 / 3

    def attempt(self, trail: Trail, time: float, is_aside: bool) -> tuple[PETSc.Vec, Outcome]:
        own, newton = self.state, self.solver.nonlinear
        if own.kept and own.linearised is not None and newton.operator.matrix is None:
            newton.keeping, newton.linearised = Keeping(**own.kept), own.linearised
            self.problem.symbols.set_time(own.linearised_at)
            self.problem.ddt.rate.assign(newton.keeping.rate or 0.0)
            self.problem.system.impose(own.linearised.copy())
            newton.linearise(own.linearised)
        found = self._solve(trail, time, is_aside)
        if newton.linearised is not own.linearised:
            own.linearised, own.linearised_at = newton.linearised, time
        own.kept = asdict(newton.keeping)
        return found

    def _solve(self, trail: Trail, time: float, is_aside: bool) -> tuple[PETSc.Vec, Outcome]:
        step = time - trail.time
        # With a ratio of zero, BDF2 is backward Euler.
        w = step / trail.ages[1] if self.order == 2 and len(trail.states) > 1 else 0.0
        rate = (1 + 2 * w) / (1 + w) / step
        weights = [-(1 + w) / step, w**2 / (1 + w) / step][: len(trail.states)]
        terms = list(zip(weights, trail.states, strict=False))
        self.derivative = rate, weights
        self.problem.set_time(time)
        self.problem.set_derivative(rate, trail.combined(weights), terms)
        # Where steps have lately failed, an old Jacobian and a bold guess only fail more of them.
        is_hard = self.state.wait >= FIRST_WAIT
        self.solver.nonlinear.keep_jacobian(None if is_hard else rate)
        points = 3 if not is_hard else 1 if self.solver.nonlinear.has_steep_law else 2
        solution = trail.at(step, min(trail.solved, points))
        solve = self.solver.solve_aside if is_aside else self.solver.solve
        outcome = solve(solution, patience=PATIENCE)
        if outcome.converged or not outcome.kept_jacobian:
            return solution, outcome
        # A step is not cut for what a saving did to it.
        self.solver.nonlinear.keep_jacobian(None)
        solution = trail.at(step, min(trail.solved, 2))
        again = solve(solution, patience=PATIENCE)
        return solution, again.after(outcome.iterations, outcome.linear_iterations)


class Bdf2(BackwardEuler):
    order, error_constant = 2, 2 / 11
