"""The papers' fixed-point iteration, as SNES's nonlinear Gauss-Seidel."""

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.linear_solver import LinearSolver
from halocline.algebra.newton import NonlinearSolver


class FixedPointSolver(NonlinearSolver):
    """Picard's method, for a system whose coefficients are lagged. It never gives up early."""

    @override
    def _set_up(self) -> LinearSolver:
        ksp = PETSc.KSP().create(self.system.comm)
        ksp.setFromOptions()
        self.snes.setNGS(self._sweep)
        self.snes.setFromOptions()
        return LinearSolver(self.system, ksp, may_keep=False)

    @override
    def _begin(self, give_up_after: int, has_poor_guess: bool) -> None:
        self.linear.operator.derive(within_fields=True)

    @override
    def _iterate(self, state: PETSc.Vec) -> int:
        return self._run_snes(state)

    @override
    def _count_linear_solve(self) -> None:
        """Do nothing, as the sweep has counted its own."""

    def _sweep(self, _: PETSc.SNES, state: PETSc.Vec, right_side: PETSc.Vec) -> None:
        """Solve the flow with its coefficients held, then the scalars in the new velocity."""
        *transports, flow = self.system.split.parts
        step, residual = self._residual.duplicate(), self._residual.duplicate()
        for parts in filter(None, ([flow], transports)):
            active = [unknown for part in parts for unknown in part.unknowns]
            idle = [part for unknown, part in self.system.slices.items() if unknown not in active]
            self.system.residual(state, residual)
            for part in idle:
                residual.array[part] = 0
            self.linear.linearise(state, within_fields=True)
            if not self.linear.solve(residual, step):
                self._failure = "DIVERGED_LINEAR_SOLVE"
                return
            state.axpy(-1, step)
