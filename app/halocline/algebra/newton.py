"""The nonlinear solver: PETSc's SNES on the fully coupled system."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from firedrake.petsc import garbage_cleanup
from petsc4py import PETSc

from halocline.algebra import options
from halocline.algebra.jacobian_lag import JacobianLag
from halocline.algebra.lagged_factors import LaggedFactorSolver
from halocline.algebra.line_search import shorten
from halocline.algebra.linear import Operator, reason_name
from halocline.algebra.residual_sizes import ResidualSizes
from halocline.algebra.system import System
from halocline.algebra.unknown import Unknown
from halocline.host.machine import return_freed_memory
from halocline.host.timing import Timer

LOOSEST = 1e-6
"""Round-off never excuses a larger relative residual than this."""

NOISE = 10
"""A residual that has stopped falling is round-off, within this factor of the estimate."""

STEEP = 3
"""A steep law gets this many times the iterations: its energy falls while its residual wanders."""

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

    def after(self, iterations: int, linear_iterations: int) -> "Outcome":
        """Return it with the work of an earlier, interrupted part of the same solve added."""
        return replace(
            self,
            iterations=self.iterations + iterations,
            linear_iterations=self.linear_iterations + linear_iterations,
        )


class NonlinearSolver:
    """Newton's method, or the fixed-point iteration if the system's coefficients are lagged."""

    def __init__(
        self,
        system: System,
        rest: PETSc.Vec,
        monitor: Monitor,
        picard: bool,
        steep: Sequence[Unknown] = (),
    ) -> None:
        self._steep, self.has_steep_law = steep, bool(steep)
        self.system, self._callback = system, monitor
        self.sizes = ResidualSizes(system, rest)
        self.timer = Timer("HaloclineSolve")
        system.is_matrix_free = PETSc.Options().getBool("matrix_free", False)
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setOptionsPrefix("")
        self._residual = system.split.vector()
        self.snes.setFunction(lambda _, x, out: system.residual(x, out), self._residual)
        self.ksp = self.snes.getKSP()
        self._given = options.database()
        if picard:
            self._picard_ksp()
        self.snes.setFromOptions()
        self.snes.setMonitor(self._monitor)
        if not picard:
            self.snes.setLineSearchPreCheck(self._adjust_step)
        is_lagged = any(name.startswith("snes_lag") for name in self._given)
        self._may_keep = not (picard or system.constraints or is_lagged)
        self._lagged_factors = LaggedFactorSolver(system, self.ksp)
        self._has_factors = self._reuses_factors = False
        self.operator = Operator(system, self.ksp)
        self._is_picard = picard
        self._fine_rtol = self._rough_rtol = self.ksp.rtol
        self._scale, self._patience = 1.0, 0
        self._residuals: list[float] = []
        self._last_norms = self._largest_norms = np.zeros(len(system.split.parts))
        self._interrupted = False
        self._linear_iterations = self._reported = 0
        self._failure = ""
        self.jacobian_lag = JacobianLag()
        self.linearised: PETSc.Vec | None = None
        """The state of a Jacobian that is being kept."""
        self.on_release: list[Callable[[], None]] = [self._lagged_factors.release]
        self.clip_step: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None
        """Limits a Newton step in place, given the state that it is to be subtracted from."""
        self.warnings: dict[str, str] = {}
        """What the user's options did that the result should own up to."""

    def _picard_ksp(self) -> None:
        self.ksp = PETSc.KSP().create(self.system.comm)
        self.ksp.setFromOptions()
        self.snes.setNGS(self._fixed_point_sweep)

    def release(self) -> None:
        """Free the factors, Krylov vectors and matrices; the next solve would not work."""
        for release in self.on_release:
            release()
        self.ksp.reset()
        self.snes.reset()
        self.operator.release()
        self.system.release()
        garbage_cleanup(self.system.comm)
        return_freed_memory()

    def linearise(self, state: PETSc.Vec) -> None:
        """Make `ksp` solve with the Jacobian at this state."""
        self.operator.update(self.system.jacobian(state))
        self.snes.setJacobian(self._jacobian, self.operator.matrix)
        self.ksp.setOperators(self.operator.matrix)

    def keep_jacobian(self, rate: float | None) -> None:
        """Let the next solves reuse a Jacobian and preconditioner while they converge well.

        `rate` is the coefficient of the time derivative; None ends it.
        """
        self.jacobian_lag.expect(rate if self._may_keep else None)

    def solve_linear(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """Solve with the present Jacobian, and tell whether that converged."""
        while True:
            self.ksp.solve(right_side, solution)
            self._linear_iterations += self.ksp.getIterationNumber()
            if self.ksp.getConvergedReason() > 0:
                if phases := self.system.phases:
                    self._border(solution, phases, [0.0] * len(phases))
                return True
            if not self.operator.enlarge_workspace():
                return False

    def newton_step(
        self, state: PETSc.Vec, held: Sequence[Unknown] = ()
    ) -> tuple[PETSc.Vec, Outcome]:
        """Return one rough Newton step, to be subtracted, and how its linear solve ended.

        The state gets its boundary values, and the `held` unknowns no change.
        """
        step, self._linear_iterations = state.duplicate(), 0
        rough = max(PETSc.Options().getReal("rough_rtol", 0.0), self._fine_rtol)
        with self.timer:
            self.system.derive()
            self.system.impose(state)
            self.system.residual(state, self._residual)
            for unknown in held:
                self._residual.array[self.system.slices[unknown]] = 0
            norm = self._residual.norm()
            self.linearise(state)
            self.ksp.setTolerances(rtol=rough)
            is_solved = self.solve_linear(self._residual, step)
            self.ksp.setTolerances(rtol=self._fine_rtol)
        for unknown in held:
            step.array[self.system.slices[unknown]] = 0
        cause = reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())
        reason = "" if is_solved else f"DIVERGED_LINEAR_SOLVE ({cause})"
        return step, Outcome(is_solved, 1, self._linear_iterations, norm, reason)

    def residual_scale(self) -> float:
        """Return the size that a residual is relative to."""
        return self.sizes.scale()

    def forget_weights(self) -> None:
        """Drop the kept Jacobian and factors, after the equations were weighted anew."""
        self.jacobian_lag.is_stale, self._has_factors = True, False

    @property
    def reduction(self) -> float:
        """Return the last solve's final residual over its first."""
        return self._residuals[-1] / (self._residuals[0] or 1.0) if self._residuals else 1.0

    def unsolved_fields(self, state: PETSc.Vec, evolving: Sequence[Unknown]) -> dict[int, float]:
        """Return, for each field that the last solve left unsolved, a factor for its scale."""
        return self.sizes.unsolved_fields(state, evolving, self._last_norms, self._largest_norms)

    def _round_off(self, state: PETSc.Vec) -> float:
        """Return how far the last bits of a state move its residual.

        A temperature in kelvin that varies by a thousandth has few digits to spare.
        """
        norm = self.sizes.round_off_change(state).norm()
        return min(norm, LOOSEST * self._scale) if math.isfinite(norm) else 0.0

    def is_at_round_off(self, state: PETSc.Vec, norm: float) -> bool:
        """Tell whether a residual is round-off, by an estimate at this very state.

        The estimate at a first guess is too small where that is zero, or simply far off.
        """
        return norm <= LOOSEST * self._scale and norm <= NOISE * self._round_off(state)

    def solve(
        self, state: PETSc.Vec, tolerance: float, patience: int = 0, is_far: bool = False
    ) -> Outcome:
        """Improve `state` in place.

        With `patience`, it gives up early on a poor first guess: after so many Newton steps, or
        once the residual stops falling. If the solution `is_far`, the first linear solves are
        rough.
        """
        rough = PETSc.Options().getReal("rough_rtol", 0.0) if is_far and not self._is_picard else 0
        self._rough_rtol = max(rough, self._fine_rtol)
        with self.timer:
            self._patience = 0 if self._is_picard else patience * (STEEP if self._steep else 1)
            self.system.derive(within_fields=self._is_picard)
            self.system.impose(state)
            # While one Jacobian serves, the sizes of things have not changed either.
            if self.jacobian_lag.is_stale:
                self._scale = self.jacobian_lag.scale = self.residual_scale()
                self.jacobian_lag.noise = self._round_off(state)
            self._scale = self.jacobian_lag.scale
            self._set_tolerances(tolerance, self.jacobian_lag.noise)
            self._interrupted, self._failure, self.jacobian_lag.was_used = False, "", False
            self._linear_iterations = self._reported = 0
            self._largest_norms = np.zeros(len(self.system.split.parts))
            if not self._is_picard and self.operator.matrix is None:
                self.linearise(state)
            linear_atol = self.ksp.atol
            iterations = self._iterate(state)
            self.jacobian_lag.note(iterations)
            # Other users of the linear solver have targets of their own.
            self.ksp.setTolerances(rtol=self._fine_rtol, atol=linear_atol)
            self.system.residual(state, self._residual)
            norm, self._last_norms = self._residual.norm(), self.system.field_norms(self._residual)
            code = self.snes.getConvergedReason()
            # Only the residual decides: SNES also reports success for a short step, or when it was
            # told not to test, and failure when a forced step cannot improve on round-off.
            first = self._residuals[0] * self._scale if self._residuals else 0.0
            converged = norm <= max(self.snes.atol, self.snes.rtol * first) or self.is_at_round_off(
                state, norm
            )
            self.system.remove_null_mode(state)
            self.system.load(state)
        reason = self._failure or reason_name(PETSc.SNES.ConvergedReason, code)
        if code == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            reason += f" ({reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())})"
        residual = norm / self._scale
        if converged and residual > max(tolerance, LOOSEST):
            self.warnings["tolerance"] = (
                f"-snes_rtol or -snes_atol ended a solve at a residual of {residual:.1e}, where "
                f"solver.tolerance asks for {tolerance:g}"
            )
        if code > 0 and not converged:
            reason = f"SNES stopped early ({reason})"
        work = iterations, self._linear_iterations
        return Outcome(
            converged, *work, residual, reason, self._interrupted, self.jacobian_lag.was_used
        )

    def _set_tolerances(self, tolerance: float, round_off: float) -> None:
        if "snes_rtol" not in self._given:
            self.snes.setTolerances(rtol=0)
        if "snes_atol" not in self._given:
            wanted = 0.0 if "snes_rtol" in self._given else tolerance * self._scale
            self.snes.setTolerances(atol=max(wanted, round_off))

    def _limit_linear_accuracy(self, residual_norm: float) -> None:
        """Ask no more of a linear solve than the nonlinear tolerance needs (inexact Newton)."""
        if "ksp_atol" not in self._given:
            self.ksp.setTolerances(atol=min(0.5 * self.snes.atol, 0.01 * residual_norm))

    def _relax_linear_accuracy(self) -> None:
        """Set the linear tolerance by Eisenstat and Walker's second choice, within limits."""
        if self._rough_rtol > self._fine_rtol:
            before, now = [self._residuals[0], *self._residuals][-2:]
            gain = min(now / before, 1.0) ** 2 if before > 0 else 1.0
            self.ksp.rtol = min(self._rough_rtol, max(self._fine_rtol, gain))

    def _iterate(self, state: PETSc.Vec) -> int:
        iterations = 0
        while True:
            self._residuals = []
            try:
                self.snes.solve(None, state)
            except PETSc.Error as error:
                if error.__cause__ or self.snes.getConvergedReason() <= 0:
                    raise
                self.warnings["view"] = f"a PETSc viewer failed: {options.message_of(error)}"
            iterations += self.snes.getIterationNumber()
            failed = (
                self.snes.getConvergedReason() == self.snes.ConvergedReason.DIVERGED_LINEAR_SOLVE
            )
            self._has_factors &= not failed
            if not failed or not self.operator.enlarge_workspace():
                return iterations

    def _jacobian(self, snes: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        left = min(snes.max_it, self._patience or snes.max_it) - snes.getIterationNumber() - 1
        may_reuse = self._may_keep and self._has_factors and not self.jacobian_lag.is_on
        self._reuses_factors = (
            may_reuse and not self.system.phases and self._lagged_factors.should_keep()
        )
        target = snes.atol / self._scale
        if not (self._reuses_factors or self.jacobian_lag.allows(self._residuals, target, left)):
            self.operator.update(self.system.jacobian(state))
            self.linearised = state.copy() if self.jacobian_lag.is_on else None

    def _adjust_step(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        is_bordered = self.system.constraints or self.system.phases
        is_changed = (self._meet_constraints if is_bordered else self._correct_step)(state, step)
        if self.clip_step:
            self.clip_step(state, step)
            is_changed = True
        return bool(self._steep and shorten(self.system, self._steep, state, step)) or is_changed

    def _correct_step(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Correct a step from old factors to Newton's own, or else factorise again."""
        self._has_factors = True
        if not self._reuses_factors:
            return False
        before, now = [0.0, *self._residuals][-2:]
        gain = now / before if before else 1.0
        has_step = self._lagged_factors.solve(state, self._residual, step, gain, self.snes.atol)
        self._linear_iterations += self._lagged_factors.iterations
        if not has_step:
            self.linearise(state)
            self._has_factors = self.solve_linear(self._residual, step)
        return True

    def _meet_constraints(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Make the step Newton's own, by bordering: it must bring each amount to its target."""
        means, constraints = self.system.constraint_means(), self.system.constraints
        gaps = [
            mean.dot(state) - constraint.target
            for mean, constraint in zip(means, constraints, strict=True)
        ]
        self._border(step, means + self.system.phases, gaps + [0.0] * len(self.system.phases))
        return True

    def _border(self, step: PETSc.Vec, vectors: list[PETSc.Vec], products: list[float]) -> None:
        """Add the responses to these loads that give the step these products with them."""
        responses = [step.duplicate() for _ in vectors]
        for vector, response in zip(vectors, responses, strict=True):
            # The monitor counts the last linear solve alone.
            self._linear_iterations += self.ksp.getIterationNumber()
            self.ksp.solve(vector, response)
        gains = [[vector.dot(response) for response in responses] for vector in vectors]
        misses = np.array(products) - [vector.dot(step) for vector in vectors]
        step.maxpy(np.linalg.solve(gains, misses), responses)

    def _monitor(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        if iteration and not self._is_picard:
            self._linear_iterations += self.ksp.getIterationNumber()
        self._residuals.append(norm / self._scale)
        self._largest_norms = np.fmax(self._largest_norms, self.system.field_norms(self._residual))
        if iteration == 0 and math.isfinite(norm):
            self._limit_linear_accuracy(norm)
        self._relax_linear_accuracy()
        linear, self._reported = self._linear_iterations - self._reported, self._linear_iterations
        wants_stop = self._callback(iteration, self._residuals[-1], linear)
        if snes.getConvergedReason():
            return
        is_stuck = iteration and self._residuals[-1] > 0.5 * self._residuals[-2]
        if is_stuck and self.is_at_round_off(snes.getSolution(), norm):
            snes.setConvergedReason(snes.ConvergedReason.CONVERGED_FNORM_ABS)
        elif wants_stop and iteration:
            self._interrupted = True
        elif self._patience and (iteration >= self._patience or self._has_stalled()):
            self._failure = "too slow"
        if self._interrupted or self._failure:
            snes.setConvergedReason(snes.ConvergedReason.DIVERGED_MAX_IT)

    def _has_stalled(self) -> bool:
        span = 4 * STEEP if self._steep else 2
        recent = self._residuals[-1 - span :]
        return len(self._residuals) > 1 + span and recent[-1] > 0.7 * recent[0]

    def _fixed_point_sweep(self, _: PETSc.SNES, state: PETSc.Vec, right_side: PETSc.Vec) -> None:
        """Solve the flow with its coefficients held, then the scalars in the new velocity."""
        *transports, flow = self.system.split.parts
        step = self._residual.duplicate()
        residual = self._residual.duplicate()
        for parts in filter(None, ([flow], transports)):
            active = [unknown for part in parts for unknown in part.unknowns]
            idle = [part for unknown, part in self.system.slices.items() if unknown not in active]
            self.system.residual(state, residual)
            for part in idle:
                residual.array[part] = 0
            self.operator.update(self.system.jacobian(state, within_fields=True))
            self.ksp.setOperators(self.operator.matrix)
            if not self.solve_linear(residual, step):
                self._failure = "DIVERGED_LINEAR_SOLVE"
                return
            state.axpy(-1, step)
