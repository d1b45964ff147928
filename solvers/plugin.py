"""What the Python preconditioners share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import firedrake as fd
from petsc4py import PETSc

from halocline.algebra.blocks import split_of
from halocline.algebra.options import database
from halocline.algebra.sparse import without_round_off
from halocline.errors import InputError
from halocline.host.machine import return_freed_memory
from halocline.solvers.levels import Levels

Correction = Callable[[PETSc.Vec, PETSc.Vec], None]
"""Adds its correction for a residual to the second vector."""


def solve(ksp: PETSc.KSP, residual: PETSc.Vec, out: PETSc.Vec) -> None:
    """Apply an inner solver.

    Even one that is `preonly` makes a reduction over the ranks, so its preconditioner is called
    directly, unless the user has given that solver options of its own.
    """
    if ksp.getAttr("is_plain"):
        ksp.pc.apply(residual, out)
    else:
        ksp.solve(residual, out)


class Plugin(ABC):
    """The base of the Python preconditioners.

    A subclass defines `build`, `update` and `apply`. It finds its unknowns in `self.split`, and is
    named in an options file by `-pc_python_type`.

    Its inner solvers take options, and show in `-ksp_view`.
    """

    takes_blocks = True
    """Given the whole system, it gets a nested matrix with a block for each pair of unknowns."""

    def __init__(self) -> None:
        self._inner: dict[str, PETSc.KSP] = {}
        self._is_built = False
        self.prefix: str = ""

    def forget(self) -> None:
        """Drop all that was built, so that the next set-up begins anew."""
        self.__dict__ = {}
        Plugin.__init__(self)

    @abstractmethod
    def build(self) -> None:
        """Set up what depends on the mesh alone."""

    @abstractmethod
    def update(self) -> None:
        """Set up what depends on the values in `self.matrix`."""

    @abstractmethod
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the preconditioned residual into `out`.

        Args:
            pc: PETSc's preconditioner, which this object implements.
            residual: The vector to precondition.
            out: The result.
        """

    def setUp(self, pc: PETSc.PC) -> None:
        """Build it the first time, and update it for the new matrix. PETSc calls this."""
        with PETSc.Log.Event(f"{type(self).__name__}SetUp"):
            self.matrix = pc.getOperators()[1]
            if not self._is_built:
                self.split, self.prefix = split_of(pc), pc.getOptionsPrefix() or ""
                self._tab_level = pc.getTabLevel()
                self.build()
            self.update()
            # In parallel, dropped matrices are freed only when all ranks ask.
            PETSc.garbage_cleanup(pc.comm)
            if not self._is_built:
                return_freed_memory()
            self._is_built = True

    def number(self, option: str, default: float) -> float:
        """Return the value of one of its own options."""
        return float(PETSc.Options(self.prefix).getReal(option, default))

    def inner_solver(self, prefix: str, purpose: str) -> PETSc.KSP:
        """Return a new KSP whose options have a further prefix, and which `-ksp_view` shows."""
        ksp = PETSc.KSP().create(self.split.comm)
        ksp.setOptionsPrefix(self.prefix + prefix)
        ksp.setTabLevel(self._tab_level + 1)
        ksp.setFromOptions()
        start = f"{self.prefix}{prefix}ksp_".lower()
        given = [name.removeprefix(start) for name in database() if name.startswith(start)]
        ksp.setAttr("is_plain", ksp.getType() == "preonly" and given == ["type"])
        self._inner.setdefault(purpose, ksp)
        return ksp

    def levels(self, prefix: str, purpose: str, width: int) -> Levels:
        """Return an inner solver for `width` linear fields."""
        solver = self.inner_solver(prefix, purpose)
        aggregation = self.inner_solver("aggregation_", "Source of the levels")
        return Levels(solver, aggregation, self.split.unknowns[0].space.mesh(), width)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Print its inner solvers. PETSc calls this."""
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            for purpose, ksp in self._inner.items():
                viewer.printfASCII(f"{purpose}:\n")
                viewer.pushASCIITab()
                ksp.view(viewer)
                viewer.popASCIITab()


class Transfer:
    """Interpolation of an expression of a trial function into a space, with work vectors."""

    def __init__(self, expression: Any, target: Any) -> None:
        assembled = fd.assemble(fd.interpolate(expression, target), mat_type="aij").petscmat
        self.matrix = without_round_off(assembled)
        assembled.destroy()
        self.residual, self.correction = (self.matrix.createVecRight() for _ in range(2))


class SmoothedCorrection:
    """A smoother and a correction, in the order that the option `cycle` names.

    `both` smooths before and after the correction, `post` only after, and `additive` gives the
    two the same residual, which saves every product with the matrix.
    """

    CYCLES = ("both", "post", "additive")

    def __init__(self, smoother: PETSc.KSP, correct: Correction) -> None:
        self._smoother, self._correct = smoother, correct
        prefix = smoother.getOptionsPrefix()
        self._cycle = PETSc.Options(prefix).getString("cycle", "both").lower()
        if self._cycle not in self.CYCLES:
            raise InputError(f"-{prefix}cycle {self._cycle}: must be {', '.join(self.CYCLES)}")

    def set_matrix(self, matrix: PETSc.Mat) -> None:
        """Take the matrix to smooth with."""
        self._matrix = matrix
        self._smoother.setOperators(matrix)
        if self._cycle != "additive":
            self._remainder, self._step = matrix.createVecs()

    def _left_of(self, residual: PETSc.Vec, guess: PETSc.Vec) -> PETSc.Vec:
        self._matrix.mult(guess, self._remainder)
        self._remainder.aypx(-1, residual)
        return self._remainder

    def apply(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the smoothed and corrected residual into `out`."""
        if self._cycle == "post":
            out.zeroEntries()
        else:
            solve(self._smoother, residual, out)
        self._correct(self._left_of(residual, out) if self._cycle == "both" else residual, out)
        if self._cycle != "additive":
            solve(self._smoother, self._left_of(residual, out), self._step)
            out.axpy(1, self._step)
