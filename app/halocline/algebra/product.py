"""A matrix of blocks whose product with a vector needs no reduction over the ranks.

PETSc's nested matrix makes two for each row of blocks, to cut the vectors into parts.
"""

import numpy as np
from petsc4py import PETSc

Grid = list[list[PETSc.Mat | None]]


class BlockProduct:
    """The Python context of such a matrix.

    Args:
        grid: The blocks by row and column, with None for zero.
        sizes: How many entries of each row of blocks this rank owns.
        comm: The ranks.
    """

    def __init__(self, grid: Grid, sizes: list[int], comm: PETSc.Comm) -> None:
        self.grid, ends = grid, np.cumsum([0, *sizes])
        self._source, self._target = np.zeros(ends[-1]), np.zeros(ends[-1])
        self._sources, self._targets = (
            [PETSc.Vec().createWithArray(part, comm=comm) for part in np.split(whole, ends[1:-1])]
            for whole in (self._source, self._target)
        )

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the product into `out`. PETSc calls this."""
        self._source[:], self._target[:] = vector.array_r, 0
        for line, target in zip(self.grid, self._targets, strict=True):
            for block, source in zip(line, self._sources, strict=True):
                if block is not None:
                    block.multAdd(source, target, target)
        out.array_w[:] = self._target


def blocks_of(matrix: PETSc.Mat) -> Grid:
    """Return the blocks of a nested matrix or a `BlockProduct`. Any other is its only block."""
    if matrix.getType() == PETSc.Mat.Type.PYTHON:
        return list(matrix.getPythonContext().grid)
    if matrix.getType() != PETSc.Mat.Type.NEST:
        return [[matrix]]
    rows, columns = matrix.getNestSize()
    return [[matrix.getNestSubMatrix(i, j) or None for j in range(columns)] for i in range(rows)]


def block_product(grid: Grid, sizes: list[int], comm: PETSc.Comm) -> PETSc.Mat:
    """Return the matrix of some blocks, with the arguments of `BlockProduct`."""
    context, size = BlockProduct(grid, sizes, comm), (sum(sizes), None)
    matrix = PETSc.Mat().createPython((size, size), context, comm=comm)
    matrix.setUp()
    return matrix
