"""What the Python preconditioners share."""

from abc import ABC, abstractmethod
from typing import Any

import firedrake as fd
import ufl
from petsc4py import PETSc
from scipy.sparse import identity, kron

from halocline.algebra.blocks import split_of
from halocline.algebra.forms import CachedForm
from halocline.algebra.sparse import from_rows, own_rows, without_round_off


class Plugin(ABC):
    """A PETSc Python PC whose inner solvers take options, and show in `-ksp_view`."""

    def __init__(self) -> None:
        self._inner: dict[str, PETSc.KSP] = {}
        self._is_built = False

    @abstractmethod
    def build(self) -> None:
        """What depends on the mesh alone."""

    @abstractmethod
    def update(self) -> None:
        """What depends on the values in `self.matrix`."""

    @abstractmethod
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None: ...

    def setUp(self, pc: PETSc.PC) -> None:
        with PETSc.Log.Event(f"{type(self).__name__}SetUp"):
            self.matrix = pc.getOperators()[1]
            if not self._is_built:
                self.split, self.prefix = split_of(pc), pc.getOptionsPrefix() or ""
                self._tab_level = pc.getTabLevel()
                self.build()
                self._is_built = True
            self.update()
            # In parallel, dropped matrices are freed only when all ranks ask.
            PETSc.garbage_cleanup(pc.comm)

    def inner_solver(self, prefix: str, purpose: str) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.split.comm)
        ksp.setOptionsPrefix(self.prefix + prefix)
        ksp.setTabLevel(self._tab_level + 1)
        ksp.setFromOptions()
        self._inner.setdefault(purpose, ksp)
        return ksp

    def supply_levels(self, multigrid: PETSc.PC, width: int) -> None:
        """If the PC is of type mg, coarsens each of its `width` linear fields as GAMG coarsens the
        Laplacian. Smoothed aggregation of a convective or coupled matrix itself can diverge."""
        if multigrid.getType() != PETSc.PC.Type.MG:
            return
        mesh = self.split.unknowns[0].space.mesh()
        space = fd.FunctionSpace(mesh, "CG", 1)
        a, b = fd.TrialFunction(space), fd.TestFunction(space)
        laplacian = CachedForm(ufl.dot(ufl.grad(a), ufl.grad(b)) * ufl.dx, 0)
        laplacian.update()
        scalar = self.inner_solver("aggregation_", "Source of the levels")
        scalar.setOperators(laplacian.matrix)
        scalar.pc.setUp()
        levels = scalar.pc.getMGLevels()
        multigrid.setMGLevels(levels)
        for level in range(1, levels):
            single = scalar.pc.getMGInterpolation(level)
            rows = kron(own_rows(single), identity(width), format="csr")
            columns = single.getLocalSize()[1] * width
            multigrid.setMGInterpolation(level, from_rows(rows, columns, mesh.comm))
        multigrid.setFromOptions()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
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


def remainder(matrix: PETSc.Mat, right_side: PETSc.Vec, guess: PETSc.Vec, out: PETSc.Vec) -> None:
    matrix.mult(guess, out)
    out.aypx(-1, right_side)


class Sandwich:
    """Smooth, correct, smooth again."""

    def __init__(self, smoother: PETSc.KSP, correct: Any) -> None:
        self._smoother, self._correct = smoother, correct

    def set_matrix(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        self._smoother.setOperators(matrix)
        self._remainder, self._step = matrix.createVecs()

    def apply(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._smoother.solve(residual, out)
        remainder(self._matrix, residual, out, self._remainder)
        self._correct(self._remainder, out)
        remainder(self._matrix, residual, out, self._remainder)
        self._smoother.solve(self._remainder, self._step)
        out.axpy(1, self._step)
