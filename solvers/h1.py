"""A preconditioner for a continuous field of any degree."""

import firedrake as fd
from petsc4py import PETSc

from halocline.algebra.blocks import revision
from halocline.solvers.plugin import Plugin, Sandwich, Transfer


class LinearElementCorrection(Plugin):
    """Smoothing (`smoother_`) around a solve in the linear elements of the same mesh (`linear_`).

    Algebraic multigrid does far better on linear elements than on those of higher degree.
    """

    def build(self) -> None:
        space = self.split.unknowns[0].space
        self._linear = self.levels("linear_", "Solver for linear elements", space.block_size)
        self._revision = -1
        self._sandwich = self._coarse = None
        if space.ufl_element().degree() > 1:
            linear = space.reconstruct(degree=1)
            self._transfer = Transfer(fd.TrialFunction(linear), space)
            self._transfer.matrix.setBlockSizes(space.block_size, space.block_size)
            self._sandwich = Sandwich(self.inner_solver("smoother_", "Smoother"), self._correct)

    def update(self) -> None:
        if self._revision == revision(self.matrix):
            return
        self._revision = revision(self.matrix)
        if self._sandwich:
            self._sandwich.set_matrix(self.matrix)
            self._coarse = self.matrix.ptap(self._transfer.matrix, result=self._coarse)
        self._linear.set_matrix(self._coarse or self.matrix)

    def _correct(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        transfer = self._transfer
        transfer.matrix.multTranspose(residual, transfer.residual)
        self._linear.solver.solve(transfer.residual, transfer.correction)
        transfer.matrix.multAdd(transfer.correction, out, out)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._sandwich:
            self._sandwich.apply(residual, out)
        else:
            self._linear.solver.solve(residual, out)
