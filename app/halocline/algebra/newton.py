"""The nonlinear solver: PETSc's SNES on the fully coupled system."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from firedrake.petsc import garbage_cleanup
from petsc4py import PETSc

from halocline.algebra import options
from halocline.algebra.convergence import LOOSEST, Convergence
from halocline.algebra.line_search import shorten
from halocline.algebra.linear import reason_name
from halocline.algebra.linear_solver import LinearSolver
from halocline.algebra.system import System
from halocline.algebra.unknown import Unknown
from halocline.host.machine import return_freed_memory
from halocline.host.timing import Timer

STRONGLY_NONLINEAR = 3
"""Such a law gets this many times the iterations: its energy falls while its residual wanders."""

Monitor = Callable[[int, float, int], bool]
"""Gets the iteration, the relative residual and the Krylov iterations; True interrupts."""


@dataclass(frozen=True)
class Outcome:
    """How a nonlinear solve ended, and the work that it took."""

    converged: bool
    iterations: int
    linear_iterations: int
    residual: float
    reason: str
    interrupted: bool = False
    kept_jacobian: bool = False

    @property
    def krylov_in_words(self) -> str:
        """Return the end of a line of progress. A direct solver's iterations are left out."""
        return f", {self.linear_iterations} Krylov iterations" * (self.linear_iterations > 2)

    def after(self, iterations: int, linear_iterations: int) -> "Outcome":
        """Return it with the work of an earlier, interrupted part of the same solve added."""
        return replace(
            self,
            iterations=self.iterations + iterations,
            linear_iterations=self.linear_iterations + linear_iterations,
        )


class NonlinearSolver:
    """Newton's method.

    Args:
        system: The equations.
        rest: The state whose residual the others are relative to.
        monitor: Is told of each iteration.
        strongly_nonlinear: The unknowns whose steps need a search along their energy.
    """

    def __init__(
        self,
        system: System,
        rest: PETSc.Vec,
        monitor: Monitor,
        strongly_nonlinear: Sequence[Unknown] = (),
    ) -> None:
        self.system, self._callback, self.strongly_nonlinear = system, monitor, strongly_nonlinear
        self.convergence, self.timer = Convergence(system, rest), Timer("HaloclineSolve")
        system.is_matrix_free = PETSc.Options().getBool("matrix_free", False)
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setOptionsPrefix("")
        self._residual = system.split.vector()
        self.snes.setFunction(lambda _, x, out: system.residual(x, out), self._residual)
        self._given = options.database()
        self.linear = self._set_up()
        self.snes.setMonitor(self._monitor)
        self._fine_rtol = self._rough_rtol = self.linear.ksp.rtol
        self._give_up_after = self._reported = 0
        self._interrupted, self._failure = False, ""
        self.on_release: list[Callable[[], None]] = []
        self.clip_step: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None
        """Limits a Newton step in place, given the state that it is to be subtracted from."""
        self.warnings: dict[str, str] = {}
        """What the user's options did that the result should own up to."""

    def _set_up(self) -> LinearSolver:
        ksp = self.snes.getKSP()
        self.snes.setFromOptions()
        self.snes.setLineSearchPreCheck(self._adjust_step)
        is_lagged = any(name.startswith("snes_lag") for name in self._given)
        linear = LinearSolver(self.system, ksp, not (self.system.constraints or is_lagged))
        linear.on_linearise = lambda matrix: self.snes.setJacobian(self._jacobian, matrix)
        return linear

    def release(self) -> None:
        """Free the factors, Krylov vectors and matrices; the next solve would not work."""
        for release in self.on_release:
            release()
        self.snes.reset()
        self.linear.release()
        self.system.release()
        garbage_cleanup(self.system.comm)
        return_freed_memory()

    def newton_step(
        self,
        state: PETSc.Vec,
        held: Sequence[Unknown] = (),
        is_rough: bool = True,
        is_kept: bool = False,
    ) -> tuple[PETSc.Vec, Outcome]:
        """Return one Newton step, to be subtracted, and how its linear solve ended.

        The state gets its boundary values, and the `held` unknowns no change. If it `is_kept`,
        the last Jacobian serves again.
        """
        step, linear = state.duplicate(), self.linear
        rough = max(is_rough * PETSc.Options().getReal("rough_rtol", 0.0), self._fine_rtol)
        with self.timer:
            self.linear.operator.derive()
            self.system.impose(state)
            self.system.residual(state, self._residual)
            for unknown in held:
                self._residual.array[self.system.slices[unknown]] = 0
            norm, linear.iterations = self._residual.norm(), 0
            if not is_kept:
                linear.linearise(state)
            linear.ksp.setTolerances(rtol=rough)
            is_solved = linear.solve(self._residual, step)
            linear.ksp.setTolerances(rtol=self._fine_rtol)
        for unknown in held:
            step.array[self.system.slices[unknown]] = 0
        reason = "" if is_solved else linear.failure
        return step, Outcome(is_solved, 1, linear.iterations, norm, reason)

    def solve(
        self,
        state: PETSc.Vec,
        tolerance: float,
        give_up_after: int = 0,
        has_poor_guess: bool = False,
    ) -> Outcome:
        """Improve `state` in place.

        With `give_up_after`, it ends early: after so many Newton steps, or once the residual stops
        falling. If it `has_poor_guess`, the first linear solves are rough.
        """
        linear, convergence = self.linear, self.convergence
        with self.timer:
            self._begin(give_up_after, has_poor_guess)
            self.system.impose(state)
            self._set_tolerances(state, tolerance)
            self._interrupted, self._failure, linear.jacobian_lag.was_used = False, "", False
            linear.iterations = self._reported = 0
            linear_atol = linear.ksp.atol
            iterations = self._iterate(state)
            linear.jacobian_lag.note(iterations)
            # Other users of the linear solver have targets of their own.
            linear.ksp.setTolerances(rtol=self._fine_rtol, atol=linear_atol)
            self.system.residual(state, self._residual)
            norm, code = self._residual.norm(), self.snes.getConvergedReason()
            convergence.last_norms = self.system.field_norms(self._residual)
            # Only the residual decides: SNES also reports success for a short step, or when it was
            # told not to test, and failure when a forced step cannot improve on round-off.
            first = convergence.scale * next(iter(convergence.residuals), 0.0)
            is_small = norm <= max(self.snes.atol, self.snes.rtol * first)
            converged = is_small or convergence.is_at_round_off(state, norm)
            self.system.remove_null_mode(state)
            self.system.load(state)
        residual = norm / convergence.scale
        if converged and residual > max(tolerance, LOOSEST):
            self.warnings["tolerance"] = (
                f"-snes_rtol or -snes_atol ended a solve at a residual of {residual:.1e}, where "
                f"solver.tolerance asks for {tolerance:g}"
            )
        reason = self._failure or reason_name(PETSc.SNES.ConvergedReason, code)
        if code == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            reason = linear.failure
        if code > 0 and not converged:
            reason = f"SNES stopped early ({reason})"
        work, was_kept = (iterations, linear.iterations), linear.jacobian_lag.was_used
        return Outcome(converged, *work, residual, reason, self._interrupted, was_kept)

    def _begin(self, give_up_after: int, has_poor_guess: bool) -> None:
        rough = PETSc.Options().getReal("rough_rtol", 0.0) if has_poor_guess else 0
        self._rough_rtol = max(rough, self._fine_rtol)
        self._give_up_after = give_up_after * (STRONGLY_NONLINEAR if self.strongly_nonlinear else 1)
        self.linear.operator.derive()

    def _set_tolerances(self, state: PETSc.Vec, tolerance: float) -> None:
        # While one Jacobian serves, the sizes of things have not changed either.
        if (lag := self.linear.jacobian_lag).is_stale:
            lag.scale = self.convergence.sizes.scale()
            lag.noise = self.convergence.round_off(state, lag.scale)
        self.convergence.begin(lag.scale)
        if "snes_rtol" not in self._given:
            self.snes.setTolerances(rtol=0)
        if "snes_atol" not in self._given:
            wanted = 0.0 if "snes_rtol" in self._given else tolerance * lag.scale
            self.snes.setTolerances(atol=max(wanted, lag.noise))

    def _iterate(self, state: PETSc.Vec) -> int:
        if self.linear.operator.matrix is None:
            self.linear.linearise(state)
        iterations, reasons = 0, self.snes.ConvergedReason
        while True:
            iterations += self._run_snes(state)
            failed = self.snes.getConvergedReason() == reasons.DIVERGED_LINEAR_SOLVE
            self.linear.has_factors &= not failed
            if not failed or not self.linear.operator.enlarge_workspace():
                return iterations

    def _run_snes(self, state: PETSc.Vec) -> int:
        self.convergence.residuals = []
        try:
            self.snes.solve(None, state)
        except PETSc.Error as error:
            if error.__cause__ or self.snes.getConvergedReason() <= 0:
                raise
            self.warnings["view"] = f"a PETSc viewer failed: {options.message_of(error)}"
        return int(self.snes.getIterationNumber())

    def _jacobian(self, snes: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        left = min(snes.max_it, self._give_up_after or snes.max_it) - snes.getIterationNumber() - 1
        target = snes.atol / self.convergence.scale
        self.linear.renew(state, self.convergence.residuals, target, left)

    def _adjust_step(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        gain, searched = self.convergence.gain, self.strongly_nonlinear
        is_changed = self.linear.complete_step(state, self._residual, step, gain, self.snes.atol)
        if self.clip_step:
            self.clip_step(state, step)
            is_changed = True
        return bool(searched and shorten(self.system, searched, state, step)) or is_changed

    def _count_linear_solve(self) -> None:
        self.linear.iterations += self.linear.ksp.getIterationNumber()

    def _monitor(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        convergence, ksp = self.convergence, self.linear.ksp
        if iteration:
            self._count_linear_solve()
        convergence.note(self._residual, norm)
        if iteration == 0 and math.isfinite(norm) and "ksp_atol" not in self._given:
            # Inexact Newton: no more accuracy than the nonlinear tolerance needs.
            ksp.setTolerances(atol=min(0.5 * snes.atol, 0.01 * norm))
        if self._rough_rtol > self._fine_rtol:
            # Eisenstat and Walker's second choice, within limits.
            ksp.rtol = min(self._rough_rtol, max(self._fine_rtol, min(convergence.gain, 1.0) ** 2))
        linear, self._reported = self.linear.iterations - self._reported, self.linear.iterations
        wants_stop = self._callback(iteration, convergence.residuals[-1], linear)
        if snes.getConvergedReason():
            return
        span, limit = 4 * STRONGLY_NONLINEAR if self.strongly_nonlinear else 2, self._give_up_after
        is_stuck = iteration and convergence.gain > 0.5
        if is_stuck and convergence.is_at_round_off(snes.getSolution(), norm):
            snes.setConvergedReason(snes.ConvergedReason.CONVERGED_FNORM_ABS)
        elif wants_stop and iteration:
            self._interrupted = True
        elif limit and (iteration >= limit or convergence.has_stalled(span)):
            self._failure = "too slow"
        if self._interrupted or self._failure:
            snes.setConvergedReason(snes.ConvergedReason.DIVERGED_MAX_IT)
