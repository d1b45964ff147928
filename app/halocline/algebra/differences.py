"""The whole Jacobian, distant terms and all, by central differences of the residual."""

from collections.abc import Callable

from petsc4py import PETSc

from halocline.algebra.system import System

INCREMENT = 1e-5
"""In unknowns without units. It is about the cube root of the round-off."""
RTOL, MOST_ITERATIONS = 1e-8, 200


class Differences:
    """The derivative at a state of a residual, by default the system's, as a PETSc shell."""

    def __init__(
        self,
        system: System,
        state: PETSc.Vec,
        residual: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None,
    ) -> None:
        self._state, self._residual = state, residual or system.residual
        self._weights, self._behind = system.unit_weights(), state.duplicate()
        self._increment = INCREMENT * (1 + (self._weights * state).norm()) ** (1 / 3)

    def matrix(self) -> PETSc.Mat:
        """Return the shell."""
        return PETSc.Mat().createPython((self._state.sizes,) * 2, self, comm=self._state.comm)

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the derivative along a direction into `out`. PETSc calls this."""
        length = self._increment / ((self._weights * direction).norm() or 1.0)
        self._residual(self._state + length * direction, out)
        self._residual(self._state - length * direction, self._behind)
        out.axpy(-1, self._behind)
        out.scale(0.5 / length)


class _Preconditioner:
    def __init__(self, assembled: PETSc.KSP) -> None:
        self._assembled = assembled

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._assembled.pc.apply(residual, out)


def completing_solver(whole: PETSc.Mat, assembled: PETSc.KSP, restart: int) -> PETSc.KSP:
    """Return GMRES (`kept_`) on a shell, with the preconditioner of an assembled Jacobian."""
    ksp = PETSc.KSP().create(whole.comm)
    ksp.setOptionsPrefix("kept_")
    ksp.setOperators(whole)
    ksp.setType(PETSc.KSP.Type.FGMRES)
    ksp.setGMRESRestart(restart)
    ksp.setTolerances(rtol=RTOL, max_it=MOST_ITERATIONS)
    ksp.pc.setType(PETSc.PC.Type.PYTHON)
    ksp.pc.setPythonContext(_Preconditioner(assembled))
    ksp.setFromOptions()
    return ksp
