"""Multigrid on fields that share their nodes: down to linear elements, and then by aggregation."""

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from scipy.sparse import csr_matrix, identity, kron
from typing_extensions import override

from halocline.algebra.forms import CachedForm
from halocline.algebra.nodes import NodeMatrix
from halocline.algebra.sparse import from_rows, local_rows
from halocline.algebra.unknown import multiply
from halocline.solvers.node_blocks import BlockProduct, Sparse, library, pieces_of
from halocline.solvers.plugin import Plugin, Transfer

SHIFT = 1e-9
"""This share of the diagonal makes the coarsest matrix regular, though a pressure is open."""
SOLID_WEIGHT = 1e-3
"""In the Laplacian that is aggregated, so that no aggregate joins the fluid across a solid."""


def _rows_of(matrix: PETSc.Mat, rows: np.ndarray) -> csr_matrix:
    """Return any rows of a parallel matrix. All ranks must call it."""
    wanted = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    columns = PETSc.IS().createStride(matrix.getSize()[1], 0, 1, comm=PETSc.COMM_SELF)
    return local_rows(matrix.createSubMatrices(wanted, columns)[0])


class CoarserLevel:
    """A coarser matrix, which is summed straight from the blocks of a finer one.

    Args:
        finer: That matrix.
        is_free: 0 at its entries that are held, and else 1.
        transfer: The interpolation of one field.
        pattern: A matrix of one field, with an entry for each block of the coarser matrix.
    """

    def __init__(
        self, finer: PETSc.Mat, is_free: np.ndarray, transfer: PETSc.Mat, pattern: PETSc.Mat
    ) -> None:
        comm, width = finer.comm.tompi4py(), finer.getBlockSize()
        self._finer_is_free, self._library, pieces = is_free, library(width), pieces_of(finer)
        rights = [local_rows(transfer), *(_rows_of(transfer, nodes) for _, nodes in pieces[1:])]
        spread = kron(rights[0], identity(width), format="csr")
        spread.data *= np.repeat(is_free, np.diff(spread.indptr))
        size = transfer.getLocalSize()[1] * width
        self.interpolation = from_rows(spread, size, comm)
        self.is_free = 1.0 * (multiply(self.interpolation, is_free, transposed=True) > 0)

        # The coarser nodes that this rank adds to are numbered apart.
        self._nodes = np.unique(np.concatenate([r.indices for r in rights])).astype(PETSc.IntType)
        for place, r in enumerate(rights):
            shape = r.shape[0], len(self._nodes)
            rights[place] = csr_matrix(
                (r.data, self._nodes.searchsorted(r.indices), r.indptr), shape
            )
        reach = sum(a.pattern(len(n)) @ abs(r) for (a, n), r in zip(pieces, rights, strict=True))
        blocks = csr_matrix(abs(rights[0]).T @ reach).sorted_indices()
        self._sum = Sparse.of_rows(blocks, np.zeros(blocks.nnz * width**2))
        self._left = Sparse.of_rows(rights[0])
        self._products = [(a, Sparse.of_rows(r)) for (a, _), r in zip(pieces, rights, strict=True)]
        sizes, csr = ((size, None),) * 2, pattern.getValuesCSR()[:2]
        self.matrix = PETSc.Mat().createBAIJ(sizes, width, csr=csr, comm=comm)
        self.matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)

    def update(self, shift: float) -> None:
        """Sum it from the finer matrix's present values, and add a share of its diagonal."""
        total, matrix, add = self._sum, self.matrix, PETSc.InsertMode.ADD_VALUES
        total.owner[:], places = 0, np.zeros_like(self._nodes)
        for piece, right in self._products:
            is_free = self._finer_is_free.ctypes.data
            self._library.add_galerkin(piece, is_free, self._left, right, total, places.ctypes.data)
        matrix.zeroEntries()
        columns = self._nodes[total.columns]
        matrix.setValuesBlockedIJV(total.starts, columns, total.owner, add, self._nodes)
        matrix.assemble()
        diagonal = matrix.getDiagonal()
        diagonal.array[:] = shift * diagonal.array_r + (1 - self.is_free)
        matrix.setDiagonal(diagonal, add)


class NodeMultigrid(Plugin):
    """One cycle of PETSc's multigrid (`nodes_`), whose levels hold all fields at every node.

    The aggregates are those of the Laplacian (`nodes_aggregation_`), and are not smoothed. So it
    needs no coarser meshes.
    """

    takes_blocks, takes_nodes = False, True

    @override
    def build(self) -> None:
        self.prefix: str = self.prefix + "nodes_"
        self._solver = self.inner_solver("", "Multigrid on all fields")
        self._finest: NodeMatrix = self.matrix.getPythonContext()
        self._residual, self._correction = self._finest.blocks.createVecs()
        self._levels: list[CoarserLevel] = []
        matrix, is_free = self._finest.blocks, self._finest.order.is_free
        for transfer, pattern in self._coarsenings():
            self._levels.append(CoarserLevel(matrix, is_free, transfer, pattern))
            matrix, is_free = self._levels[-1].matrix, self._levels[-1].is_free
        pc = self._solver.pc
        pc.setType(PETSc.PC.Type.MG)
        pc.setMGLevels(len(self._levels) + 1)
        for number, level in enumerate(reversed(self._levels)):
            pc.setMGInterpolation(number + 1, level.interpolation)
            pc.getMGSmoother(number).setOperators(level.matrix)
        pc.setFromOptions()
        if self.split.unknowns[-1].space.ufl_element().degree() > 1:
            # The linear elements are too large a level to be visited twice.
            pc.setMGCycleTypeOnLevel(len(self._levels), PETSc.PC.MGCycleType.V)
        self._finest.product = BlockProduct(self._finest.blocks).shell()
        self._solver.setOperators(self._finest.product, self._finest.blocks)

    def _coarsenings(self) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """Return each interpolation of one field, finest first, with the Laplacian below it."""
        last = self.split.unknowns[-1]
        mesh, degree = last.space.mesh(), last.space.ufl_element().degree()
        linear = fd.FunctionSpace(mesh, "CG", 1)
        a, b = fd.TrialFunction(linear), fd.TestFunction(linear)
        weight = last.presence + SOLID_WEIGHT
        form = CachedForm(weight * ufl.dot(ufl.grad(a), ufl.grad(b)) * ufl.dx, 0)
        form.update()
        aggregation = self.inner_solver("aggregation_", "Source of the levels")
        aggregation.setOperators(laplacian := form.matrix)
        aggregation.pc.setUp()
        found = []
        # The coarsest matrix is shifted, so even a few linear cells get a level of their own.
        if degree > 1 or aggregation.pc.getMGLevels() == 1:
            found.append((Transfer(a, fd.FunctionSpace(mesh, "CG", degree)).matrix, laplacian))
        for level in reversed(range(1, aggregation.pc.getMGLevels())):
            scaled = aggregation.pc.getMGInterpolation(level)
            plain = from_rows(local_rows(scaled).sign(), scaled.getLocalSize()[1], mesh.comm)
            found.append((plain, laplacian := laplacian.ptap(plain)))
        return found

    @override
    def update(self) -> None:
        with PETSc.Log.Event("NodeGalerkin"):
            for level in self._levels:
                level.update(SHIFT * (level is self._levels[-1]))
        self._solver.setUp()

    def reset(self, pc: PETSc.PC) -> None:
        """Free every level at once, which a finer mesh may be waiting for. PETSc calls this."""
        if self._is_built:
            self._solver.destroy()
            self.forget()

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._finest.order.to_nodes(residual.array_r, self._residual.array_w)
        self._solver.pc.apply(self._residual, self._correction)
        self._finest.order.to_unknowns(self._correction.array_r, out.array_w)
