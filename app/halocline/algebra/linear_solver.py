"""The linear solves with a system's Jacobian, which is kept for as long as it serves."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from halocline.algebra.differences import MOST_ITERATIONS, Differences, completing_solver
from halocline.algebra.jacobian_lag import JacobianLag
from halocline.algebra.lagged_factors import LaggedFactorSolver
from halocline.algebra.linear import Operator, reason_name
from halocline.algebra.system import System

MOST_WITH_OLD = 8
"""A kept Jacobian is renewed once a step takes more iterations than this to complete."""


class LinearSolver:
    """A KSP on the Jacobian, with the constraints that border that.

    Args:
        system: The equations.
        ksp: It has its options already.
        may_keep: Whether a Jacobian, or its factors, may serve at another state.
    """

    def __init__(self, system: System, ksp: PETSc.KSP, may_keep: bool) -> None:
        self.system, self.ksp, self._may_keep = system, ksp, may_keep
        self._lagged_factors = LaggedFactorSolver(system, ksp)
        self.has_factors = self._reuses_factors = False
        self.operator, self.jacobian_lag = Operator(system, ksp), JacobianLag()
        self.linearised: PETSc.Vec | None = None
        """The state of a Jacobian that is being kept."""
        self.iterations = 0
        """Its users add theirs, and reset it."""
        self.on_linearise: Callable[[PETSc.Mat], None] = lambda _: None

    def linearise(self, state: PETSc.Vec, within_fields: bool = False) -> None:
        """Make `ksp` solve with the Jacobian at this state."""
        self.operator.linearise(state, within_fields)
        self.on_linearise(self.operator.matrix)
        self.ksp.setOperators(self.operator.matrix)

    def keep_jacobian(self, rate: float | None) -> None:
        """Let the next solves reuse a Jacobian and preconditioner while they converge well.

        `rate` is the coefficient of the time derivative; None ends it.
        """
        self.jacobian_lag.expect(rate if self._may_keep else None)

    def forget_weights(self) -> None:
        """Drop the kept Jacobian and factors, after the equations were weighted anew."""
        self.jacobian_lag.is_stale, self.has_factors = True, False

    def solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """Solve with the present Jacobian, and tell whether that converged."""
        while True:
            self.ksp.solve(right_side, solution)
            self.iterations += self.ksp.getIterationNumber()
            if self.ksp.getConvergedReason() > 0:
                if phases := self.system.phases:
                    self._border(solution, phases, [0.0] * len(phases))
                return True
            if not self.operator.enlarge_workspace():
                return False

    def solve_whole(self, state: PETSc.Vec, right_side: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """Do as `solve` does at this state, but with the distant terms too."""
        if not self.system.has_distant_terms or self.system.phases:
            return self.solve(right_side, solution)
        self.ksp.setUp()
        ksp = completing_solver(Differences(self.system, state).matrix(), self.ksp, MOST_ITERATIONS)
        ksp.solve(right_side, solution)
        self.iterations += ksp.getIterationNumber()
        has_converged = bool(ksp.getConvergedReason() > 0)
        ksp.destroy()
        return has_converged

    @property
    def failure(self) -> str:
        """Return the reason for a nonlinear solve that ends with this one's failure."""
        cause = reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())
        return f"DIVERGED_LINEAR_SOLVE ({cause})"

    def renew(self, state: PETSc.Vec, residuals: list[float], target: float, left: int) -> None:
        """Assemble the Jacobian, unless the old one will do for the iterations that are left."""
        may_reuse = self._may_keep and self.has_factors and not self.jacobian_lag.is_on
        self._reuses_factors = (
            may_reuse and not self.system.phases and self._lagged_factors.should_keep()
        )
        if not (self._reuses_factors or self.jacobian_lag.allows(residuals, target, left)):
            self.operator.linearise(state)
            self.linearised = state.copy() if self.jacobian_lag.is_on else None

    def complete_step(
        self, state: PETSc.Vec, residual: PETSc.Vec, step: PETSc.Vec, gain: float, target: float
    ) -> bool:
        """Make a step Newton's own, if it lacks constraints or distant terms, or had old factors.

        Tell whether it was changed.
        """
        if self.system.has_distant_terms and not (self.system.phases or self._reuses_factors):
            self._lagged_factors.complete(state, residual, step, gain, target)
            self.iterations += (count := self._lagged_factors.iterations)
            self.has_factors = True
            self.jacobian_lag.is_stale |= self.jacobian_lag.was_used and count > MOST_WITH_OLD
            return True
        if self.system.constraints or self.system.phases:
            means, phases = self.system.constraint_means(), self.system.phases
            pairs = zip(means, self.system.constraints, strict=True)
            gaps = [mean.dot(state) - constraint.target for mean, constraint in pairs]
            self._border(step, means + phases, gaps + [0.0] * len(phases))
            return True
        self.has_factors = True
        if not self._reuses_factors:
            return False
        has_step = self._lagged_factors.solve(state, residual, step, gain, target)
        self.iterations += self._lagged_factors.iterations
        if not has_step:
            self.linearise(state)
            self.has_factors = self.solve(residual, step)
        return True

    def _border(self, step: PETSc.Vec, vectors: list[PETSc.Vec], products: list[float]) -> None:
        """Add the responses to these loads that give the step these products with them."""
        responses = [step.duplicate() for _ in vectors]
        for vector, response in zip(vectors, responses, strict=True):
            # The monitor counts the last linear solve alone.
            self.iterations += self.ksp.getIterationNumber()
            self.ksp.solve(vector, response)
        gains = [[vector.dot(response) for response in responses] for vector in vectors]
        misses = np.array(products) - [vector.dot(step) for vector in vectors]
        step.maxpy(np.linalg.solve(gains, misses), responses)

    def release(self) -> None:
        """Free the factors, the Krylov vectors and the matrices."""
        self._lagged_factors.release()
        self.ksp.reset()
        self.operator.release()
