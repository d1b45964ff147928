"""Multigrid levels for linear elements, taken from the Laplacian."""

from typing import Any

import firedrake as fd
import ufl
from petsc4py import PETSc
from scipy.sparse import identity, kron

from halocline.algebra.forms import CachedForm
from halocline.algebra.sparse import from_rows, local_rows


class Levels:
    """Gives a solver its matrix and, if its PC is of type mg, the coarser ones too.

    Each of the `width` fields is coarsened as GAMG coarsens the Laplacian. Smoothed aggregation of
    a convective or coupled matrix itself can diverge.
    """

    def __init__(self, solver: PETSc.KSP, aggregation: PETSc.KSP, mesh: Any, width: int) -> None:
        self.solver, self._width = solver, width
        self._is_multigrid = solver.pc.getType() == PETSc.PC.Type.MG
        self._interpolations = self._coarsen(aggregation, mesh) if self._is_multigrid else []
        self._matrices: dict[int, PETSc.Mat] = {}
        if self._is_multigrid:
            solver.pc.setMGLevels(len(self._interpolations) + 1)
            for level, interpolation in enumerate(self._interpolations, start=1):
                solver.pc.setMGInterpolation(level, interpolation)
            solver.pc.setFromOptions()

    def _coarsen(self, aggregation: PETSc.KSP, mesh: Any) -> list[PETSc.Mat]:
        space = fd.FunctionSpace(mesh, "CG", 1)
        a, b = fd.TrialFunction(space), fd.TestFunction(space)
        laplacian = CachedForm(ufl.dot(ufl.grad(a), ufl.grad(b)) * ufl.dx, 0)
        laplacian.update()
        aggregation.setOperators(laplacian.matrix)
        aggregation.pc.setUp()
        interpolations = []
        for level in range(1, aggregation.pc.getMGLevels()):
            single = aggregation.pc.getMGInterpolation(level)
            rows = kron(local_rows(single), identity(self._width), format="csr")
            columns = single.getLocalSize()[1] * self._width
            interpolations.append(from_rows(rows, columns, mesh.comm))
        return interpolations

    @property
    def matrix(self) -> PETSc.Mat | None:
        """Return the matrix of the finest level."""
        return self._matrices.get(len(self._interpolations))

    def set_matrix(self, finest: PETSc.Mat) -> None:
        """Take a new matrix, and form the coarser ones.

        PETSc's own Galerkin products would keep their work space, which outweighs them.
        """
        matrix = finest
        for level in reversed(range(len(self._interpolations) + 1)):
            self._keep(level, matrix)
            finer, matrix = matrix, matrix.ptap(self._interpolations[level - 1]) if level else None
            if finer is not finest:
                finer.destroy()
        self.solver.setOperators(self.matrix)
        self.solver.setUp()

    def _keep(self, level: int, matrix: PETSc.Mat) -> None:
        if self._is_multigrid and self._width > 1:
            matrix.setBlockSizes(self._width, self._width)
            copy = matrix.convert("baij", PETSc.Mat())
        else:
            copy = matrix.copy()
        if level in self._matrices:
            copy.copy(self._matrices[level], structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            copy.destroy()
        else:
            self._matrices[level] = copy
            if self._is_multigrid:
                self.solver.pc.getMGSmoother(level).setOperators(copy)
