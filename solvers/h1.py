"""A preconditioner for a diffusing field of any degree, continuous or not."""

from functools import partial
from typing import Any

import firedrake as fd
from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.blocks import revision
from halocline.solvers.plugin import Correction, Plugin, SmoothedCorrection, Transfer, solve


class _Level:
    """Smoothing in one space, around a correction from a smaller one."""

    def __init__(self, smoother: PETSc.KSP, space: Any, smaller: Any, solve: Correction) -> None:
        self._transfer, self._solve = Transfer(fd.TrialFunction(smaller), space), solve
        self._transfer.matrix.setBlockSizes(space.block_size, smaller.block_size)
        self.smoothed = SmoothedCorrection(smoother, self._correct)
        self._coarse: PETSc.Mat = None

    def set_matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Take this level's matrix, and return that of the smaller space."""
        self.smoothed.set_matrix(matrix)
        self._coarse = matrix.ptap(self._transfer.matrix, result=self._coarse)
        return self._coarse

    def _correct(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        transfer = self._transfer
        transfer.matrix.multTranspose(residual, transfer.residual)
        self._solve(transfer.residual, transfer.correction)
        transfer.matrix.multAdd(transfer.correction, out, out)


class LinearElementCorrection(Plugin):
    """Smoothing (`smoother_`) around a solve in linear elements (`linear_`).

    Algebraic multigrid does far better on linear elements than on those of higher degree. A field
    with jumps passes through the continuous ones of its own degree on the way (`continuous_`),
    since the penalty on jumps hides those from its smoother.
    """

    @override
    def build(self) -> None:
        space = self.split.unknowns[0].space
        degree, has_jumps = space.ufl_element().degree(), space.ufl_element().family() != "Lagrange"
        kind = fd.VectorFunctionSpace if space.value_shape else fd.FunctionSpace
        self._linear = self.levels("linear_", "Solver for linear elements", space.value_size)
        self._revision = -1
        self._solve: Correction = partial(solve, self._linear.solver)
        self._levels: list[_Level] = []
        smaller = kind(space.mesh(), "CG", 1)
        if has_jumps and degree > 1:
            continuous = kind(space.mesh(), "CG", degree)
            smoother = self.inner_solver("continuous_", "Smoother for continuous elements")
            self._add_level(_Level(smoother, continuous, smaller, self._solve))
            smaller = continuous
        if has_jumps or degree > 1:
            smoother = self.inner_solver("smoother_", "Smoother")
            self._add_level(_Level(smoother, space, smaller, self._solve))

    def _add_level(self, finer: _Level) -> None:
        self._levels.insert(0, finer)
        self._solve = finer.smoothed.apply

    @override
    def update(self) -> None:
        if self._revision == revision(self.matrix):
            return
        self._revision, matrix = revision(self.matrix), self.matrix
        for level in self._levels:
            matrix = level.set_matrix(matrix)
        self._linear.set_matrix(matrix)

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._solve(residual, out)
