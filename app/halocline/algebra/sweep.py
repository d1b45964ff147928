"""One block Gauss-Seidel sweep over the fields, with operators that are kept."""

from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc

from halocline.algebra.blocks import Split
from halocline.algebra.linear import Operator, reason_name
from halocline.algebra.system import System
from halocline.host.timing import Timer

DIFFERENCE_STEP = 1e-5
ROUGH = 3e-3
ROUGHER = 30
"""A derivative's solves stop at `ROUGH`, or at this many times a tighter `-ksp_rtol`."""


class SweepFailed(Exception):
    """A linear solve did not converge. All ranks raise it."""


class _NoMatrix:
    """Stands for an operator that is never applied. Assembling it renews the preconditioner."""


@dataclass
class _Field:
    split: Split
    place: slice
    ksp: PETSc.KSP
    operator: Operator
    load: PETSc.Vec
    step: PETSc.Vec
    needs_no_matrix: bool


class Sweep:
    """Each scalar and then the flow, every one with a solver of the preset to itself."""

    def __init__(self, system: System, timer: Timer) -> None:
        self._system, self._timer = system, timer
        self._residual = system.split.vector()
        self._fields = [self._field(part) for part in system.split.parts]
        self.is_separable = all(field.needs_no_matrix for field in self._fields)
        """Whether every field is solved by fast diagonalisation alone, whatever the state."""
        for field in () if self.is_separable else self._fields:
            field.operator.derive(within_fields=True)
        self.iterations = 0
        self.residual = 0.0
        """What the last sweep's linear solves left, relative to their right-hand sides."""

    def _field(self, part: Split) -> _Field:
        ksp = PETSc.KSP().create(self._system.comm)
        ksp.setFromOptions()
        ends = (self._system.slices[part.unknowns[index]] for index in (0, -1))
        place = slice(next(ends).start, next(ends).stop)
        operator = Operator(self._system, ksp, Split.of_parts("", [part]))
        helmholtz, is_fast = part.unknowns[0].helmholtz, False
        if self._system.is_matrix_free and helmholtz and helmholtz.separable:
            ksp.setType(PETSc.Options().getString("separable_ksp_type", ksp.getType()))
            is_fast = ksp.getType() == "preonly" and ksp.pc.getType() == "python"
        load = part.vector()
        if is_fast:
            ksp.setOperators(
                PETSc.Mat().createPython((load.sizes,) * 2, _NoMatrix(), comm=ksp.comm)
            )
        return _Field(part, place, ksp, operator, load, part.vector(), is_fast)

    def linearise(self, state: PETSc.Vec) -> None:
        """Assemble each field's diagonal block at a state, and set its solver up."""
        with self._timer:
            if not self.is_separable:
                state = state.copy()
                self._system.impose(state)
            for field in self._fields:
                if field.needs_no_matrix:
                    field.ksp.getOperators()[0].assemble()
                else:
                    field.operator.linearise(state, within_fields=True)
                    field.ksp.setOperators(field.operator.matrix)
                # Some preconditioners read the state, which a resumed run must find the same.
                field.ksp.setUp()
                field.ksp.setUpOnBlocks()

    def __call__(self, guess: PETSc.Vec) -> PETSc.Vec:
        """Return a guess after one correction of each field in turn."""
        system, state, self.residual = self._system, guess.copy(), 0.0
        with self._timer:
            system.impose(state)
            for field in self._fields:
                system.residual(state, self._residual, field.split.unknowns)
                field.load.array[:] = self._residual.array_r[field.place]
                self._solve(field)
                if left := field.ksp.getResidualNorm():
                    self.residual = max(self.residual, left / field.load.norm())
                state.array[field.place] -= field.step.array_r
            system.remove_null_mode(state)
        return state

    def derivative(self, state: PETSc.Vec) -> Callable[[PETSc.Vec], PETSc.Vec]:
        """Return the map from a change of order one in the guess to what a sweep leaves of it."""
        system, unchanged = self._system, self._residual.duplicate()
        system.residual(state, unchanged)

        def apply(change: PETSc.Vec) -> PETSc.Vec:
            left = change.copy()
            for field in self._fields:
                system.residual(
                    state + DIFFERENCE_STEP * left, self._residual, field.split.unknowns
                )
                difference = self._residual.array_r[field.place] - unchanged.array_r[field.place]
                field.load.array[:] = difference / DIFFERENCE_STEP
                rtol = field.ksp.rtol
                field.ksp.rtol = max(rtol, min(ROUGH, ROUGHER * rtol))
                try:
                    with self._timer:
                        self._solve(field)
                finally:
                    field.ksp.rtol = rtol
                left.array[field.place] -= field.step.array_r
            system.remove_null_mode(left)
            return left

        return apply

    def _solve(self, field: _Field) -> None:
        ksp = field.ksp
        while True:
            ksp.solve(field.load, field.step)
            self.iterations += ksp.getIterationNumber()
            if (code := ksp.getConvergedReason()) > 0:
                break
            if not field.operator.enlarge_workspace():
                name = reason_name(PETSc.KSP.ConvergedReason, code)
                raise SweepFailed(f"DIVERGED_LINEAR_SOLVE ({name})")

    def release(self) -> None:
        """Free the solvers and their matrices."""
        for field in self._fields:
            field.ksp.reset()
            field.operator.release()
