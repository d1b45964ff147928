"""One block Gauss-Seidel sweep over the fields, with operators that are kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from halocline.algebra.blocks import Split
from halocline.algebra.helmholtz import Helmholtz, Inversion, Way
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
    """Stands for an operator that is never applied."""


@dataclass
class _Field:
    split: Split
    place: slice
    ksp: PETSc.KSP
    operator: Operator
    load: PETSc.Vec
    step: PETSc.Vec
    krylov: str
    """The type that the options give its KSP."""
    helmholtz: Helmholtz | None
    inversion: Inversion | None = None
    """Both are those of a block that is never stored."""
    needs_no_matrix: bool = False
    responses: np.ndarray | None = None
    """Its solutions for the loads that hold its constraints."""

    def words(self) -> str:
        """Return how it is solved, and which key decided that."""
        first = self.split.unknowns[0]
        assert first.helmholtz
        way = self.inversion.way.value if self.inversion else "its stored matrix"
        if self.inversion and not self.needs_no_matrix:
            way = f"Krylov iterations on {way}"
        cause = f" (because of {first.helmholtz.cause})" * bool(first.helmholtz.cause)
        return f"{first.group or 'the flow'} by {way}{cause}"


class Sweep:
    """Each scalar and then the flow, every one with a solver of the preset to itself.

    A block that is never stored follows the state, since that costs only a copy. Its
    preconditioner is kept.
    """

    def __init__(self, system: System, timer: Timer) -> None:
        self._system, self._timer = system, timer
        self._residual = system.split.vector()
        self._steps = np.zeros(self._residual.local_size)
        self._fields = [self._field(part) for part in system.split.parts]
        for field in self._fields:
            if not (field.helmholtz and self._may_be_exact(field.helmholtz)):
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
        helmholtz = part.unknowns[0].helmholtz if self._system.is_matrix_free else None
        # One field is solved at a time, and its load is its part of the residual.
        arrays = self._residual.array[place], self._steps[: place.stop - place.start]
        load, step = (PETSc.Vec().createWithArray(a, (len(a), None), comm=ksp.comm) for a in arrays)
        return _Field(part, place, ksp, operator, load, step, ksp.getType(), helmholtz)

    def _may_be_exact(self, terms: Helmholtz) -> bool:
        """Tell whether a block is all that its terms say, and they do not depend on the state."""
        state = {unknown.function.dat for unknown in self._system.split.unknowns}
        used = extract_coefficients(ufl.as_ufl(terms.diffusivity + terms.rate))
        return terms.is_whole and not any(function.dat in state for function in used)

    @property
    def needs_no_matrices(self) -> bool:
        """Tell whether every field is solved by its preconditioner alone, whatever the state."""
        return all(field.needs_no_matrix for field in self._fields)

    @property
    def follows_state(self) -> bool:
        """Tell whether some block follows the state, with a preconditioner that does not."""
        return any(field.helmholtz and not field.needs_no_matrix for field in self._fields)

    def words(self) -> str:
        """Return how each field of spectral elements is solved; nothing for others."""
        return ", and ".join(f.words() for f in self._fields if f.split.unknowns[0].helmholtz)

    def _choose_method(self, field: _Field, terms: Helmholtz) -> None:
        ksp, field.inversion = field.ksp, terms.inversion()
        is_exact = field.inversion.is_exact and self._may_be_exact(terms)
        kind = PETSc.Options().getString("separable_ksp_type", field.krylov)
        ksp.setType(kind if is_exact else field.krylov)
        if rtol := PETSc.Options().getReal("sweep_rtol", 0.0):
            # Where the mass does not rule, a residual says less of the error.
            is_stiff = field.inversion.way is Way.LOW_ORDER or terms.is_creeping
            ksp.rtol = rtol / ROUGHER if is_stiff else rtol
        field.needs_no_matrix = is_exact and kind == "preonly" and ksp.pc.getType() == "python"

    def linearise(self, state: PETSc.Vec) -> None:
        """Assemble each field's diagonal block at a state, and set its solver up."""
        with self._timer:
            if not self.needs_no_matrices:
                state = state.copy()
                self._system.impose(state)
                self._system.load(state)
            for field in self._fields:
                ksp = field.ksp
                if field.helmholtz:
                    self._choose_method(field, field.helmholtz)
                if field.needs_no_matrix:
                    sizes = (field.load.sizes,) * 2
                    ksp.setOperators(PETSc.Mat().createPython(sizes, _NoMatrix(), comm=ksp.comm))
                else:
                    field.operator.linearise(state, within_fields=True)
                    ksp.setOperators(field.operator.matrix)
                # Some preconditioners read the state, which a resumed run must find the same.
                ksp.pc.setReusePreconditioner(False)
                ksp.setUp()
                ksp.setUpOnBlocks()
                ksp.pc.setReusePreconditioner(bool(field.helmholtz))

    def _find_load(self, field: _Field, state: PETSc.Vec) -> np.ndarray:
        self._system.residual(state, self._residual, field.split.unknowns)
        # Asking for the array to write tells PETSc that the norm which it remembers is stale.
        return np.asarray(field.load.array_w)

    def __call__(self, guess: PETSc.Vec) -> PETSc.Vec:
        """Return a guess after one correction of each field in turn."""
        system, state, self.residual = self._system, guess.copy(), 0.0
        with self._timer:
            system.impose(state)
            for field in self._fields:
                self._find_load(field, state)
                if field.helmholtz and not field.needs_no_matrix:
                    field.operator.linearise(state, within_fields=True)
                self._solve(field)
                if left := field.ksp.getResidualNorm():
                    self.residual = max(self.residual, left / field.load.norm())
                state.array[field.place] -= field.step.array_r
                self._meet_constraints(field, state, 1.0)
            system.remove_null_mode(state)
        return state

    def derivative(self, state: PETSc.Vec) -> Callable[[PETSc.Vec], PETSc.Vec]:
        """Return what turns a change of order one in the guess into what a sweep leaves of it."""
        system, unchanged = self._system, self._residual.duplicate()
        system.residual(state, unchanged)

        def apply(left: PETSc.Vec) -> PETSc.Vec:
            for field in self._fields:
                if field.helmholtz and field.helmholtz.is_creeping:
                    # It follows from the scalars, whatever its own guess was.
                    left.array[field.place] = 0
                (moved := state.duplicate()).waxpy(DIFFERENCE_STEP, left, state)
                load = self._find_load(field, moved)
                moved.destroy()
                load -= unchanged.array_r[field.place]
                load /= DIFFERENCE_STEP
                rtol = field.ksp.rtol
                field.ksp.rtol = max(rtol, min(ROUGH, ROUGHER * rtol))
                try:
                    with self._timer:
                        self._solve(field)
                finally:
                    field.ksp.rtol = rtol
                left.array[field.place] -= field.step.array_r
                self._meet_constraints(field, left, 0.0)
            system.remove_null_mode(left)
            return left

        return apply

    def _meet_constraints(self, field: _Field, state: PETSc.Vec, share: float) -> None:
        """Bring a field's open amounts to a share of their targets, which no solve does.

        On curved walls a rotation is not quite free, so the state must not simply be turned.
        """
        system, unknown = self._system, field.split.unknowns[0]
        if not (held := [c for c in system.constraints if c.mode.unknown is unknown]):
            return
        values = state.array[field.place]
        means = np.array([np.pad(c.mode.mean, (0, len(values) - unknown.local_size)) for c in held])
        if field.responses is None:
            field.responses = np.empty_like(means)
            for mean, response in zip(means, field.responses, strict=True):
                field.load.array[:] = mean
                self._solve(field)
                response[:] = field.step.array_r
        amounts, gains = map(system.comm.allreduce, (means @ values, means @ field.responses.T))
        gaps = share * np.array([constraint.target for constraint in held]) - amounts
        values += np.linalg.solve(gains, gaps) @ field.responses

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
