"""True Newton steps from the factors of a Jacobian that is old, or that lacks distant terms."""

from petsc4py import PETSc

from halocline.algebra.differences import completing_solver
from halocline.algebra.system import System

LEAST_COST_RATIO = 500
"""Operations in a factorisation, per entry of its factors, from which they are worth keeping."""
OPERATIONS_PER_SOLVE = 30
"""So many of those take as long as one iteration does."""
MOST_ITERATIONS = 80
ROUGHEST, FINEST = 3e-2, 1e-4


class LaggedFactorSolver:
    """GMRES (`kept_`) on differences of the residual, which the old factors precondition."""

    def __init__(self, system: System, direct: PETSc.KSP) -> None:
        self._system, self._direct = system, direct
        self._ksp: PETSc.KSP = None
        self._is_outdated = False
        self.iterations = 0

    def _allowance(self) -> int:
        """Return the iterations that new factors would cost; 0 if they are cheap or absent."""
        pc = self._direct.pc
        is_direct = self._direct.getType() == "preonly" and pc.getType() == PETSc.PC.Type.LU
        if not is_direct or pc.getFactorSolverType() != "mumps" or pc.getFailedReason():
            return 0
        factors = pc.getFactorMatrix()
        # MUMPS counts in millions once it must, and says so by the sign.
        entries = (count := factors.getMumpsInfog(29)) * (-1e6 if count < 0 else 1)
        cost = factors.getMumpsRinfog(3) / max(entries, 1)
        return (
            min(int(cost / OPERATIONS_PER_SOLVE), MOST_ITERATIONS)
            if cost >= LEAST_COST_RATIO
            else 0
        )

    def should_keep(self) -> bool:
        """Tell whether to try the factors that there are."""
        is_outdated, self._is_outdated = self._is_outdated, False
        return not is_outdated and self._allowance() > 0

    def _solver(self, state: PETSc.Vec) -> PETSc.KSP:
        if self._ksp is None:
            comm = self._system.comm
            self._differences = PETSc.Mat().createPython((state.sizes,) * 2, self, comm=comm)
            self._ksp = completing_solver(self._differences, self._direct, MOST_ITERATIONS)
        return self._ksp

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, out: PETSc.Vec) -> None:
        """Apply the true Jacobian, by a finite difference of the residual."""
        length = self._increment / ((self._weights * direction).norm() or 1.0)
        self._system.residual(self._state + length * direction, out)
        out.axpy(-1, self._residual)
        out.scale(1 / length)

    def solve(
        self, state: PETSc.Vec, residual: PETSc.Vec, step: PETSc.Vec, gain: float, target: float
    ) -> bool:
        """Find the Newton step by preconditioned GMRES, and tell whether that converged.

        `gain` is what the last Newton step left of the residual, and `target` is its goal.
        """
        allowance = self._allowance()
        self._solver(state).setInitialGuessNonzero(False)
        is_solved = self._iterate(state, residual, step, (gain, target), allowance)
        self._is_outdated = self.iterations > allowance / 2
        return is_solved

    def complete(
        self, state: PETSc.Vec, residual: PETSc.Vec, step: PETSc.Vec, gain: float, target: float
    ) -> None:
        """Go on from the step of the assembled Jacobian to that of the whole one."""
        self._solver(state).setInitialGuessNonzero(True)
        self._iterate(state, residual, step, (gain, target), MOST_ITERATIONS)

    def _iterate(
        self,
        state: PETSc.Vec,
        residual: PETSc.Vec,
        step: PETSc.Vec,
        progress: tuple[float, float],
        most: int,
    ) -> bool:
        ksp, (gain, target) = self._solver(state), progress
        self._state, self._residual, self._weights = state, residual, self._system.unit_weights()
        # Walker and Pernice's step, in unknowns that have no units.
        self._increment = 3e-7 * (1 + (self._weights * state).norm()) ** 0.5
        ksp.setTolerances(rtol=min(max(gain**2, FINEST), ROUGHEST), atol=target / 2, max_it=most)
        ksp.solve(residual, step)
        self.iterations = ksp.getIterationNumber()
        return bool(ksp.getConvergedReason() > 0)

    def release(self) -> None:
        """Free the Krylov solver and its vectors."""
        if self._ksp is not None:
            self._ksp.destroy()
            self._differences.destroy()
            self._ksp = None
