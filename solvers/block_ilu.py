"""Incomplete factors of a matrix of dense blocks, in single precision."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import tril, triu

from halocline.solvers.node_blocks import Sparse, lanes, library


class BlockILU:
    """Incomplete factors of one rank's BAIJ matrix.

    The option `fill` adds so many rounds of fill to their pattern, and `diagonal_boost` multiplies
    the matrix's diagonal.
    """

    def __init__(self) -> None:
        self._factors = np.zeros(0, dtype=np.float32)

    def _allocate(self, given: Sparse, width: int, fill: int) -> None:
        self._library, self._pattern = library(width), given
        # The compiled loops would write outside the factors.
        assert given.pattern(len(given.starts) - 1).diagonal().all(), "a diagonal block is missing"
        for _ in range(fill):
            ones = self._pattern.pattern(len(given.starts) - 1)
            filled = (ones + tril(ones, -1, "csr") @ triu(ones, 1, "csr")).sorted_indices()
            self._pattern = Sparse.of_rows(filled, np.zeros(0))
        length = len(self._pattern.columns) * width**2 + lanes(width)
        self._factors = np.zeros(length, dtype=np.float32)

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix. PETSc calls this."""
        matrix, options = pc.getOperators()[1], PETSc.Options(pc.getOptionsPrefix())
        width, size, given = matrix.getBlockSize(), matrix.getSize()[0], Sparse.of_blocks(matrix)
        if not len(self._factors):
            self._allocate(given, width, options.getInt("fill", 0))
        self._work = np.zeros(size + lanes(width), dtype=np.float32)
        self._diagonals, places = np.full((2, size // width), -1, dtype=PETSc.IntType)
        # Single precision has a narrow range, so the unknowns lose their units.
        diagonal = abs(matrix.getDiagonal().array_r)
        self._scales = 1 / np.where(diagonal, diagonal, 1)
        boost = options.getReal("diagonal_boost", 1.0)
        outputs = (array.ctypes.data for array in (self._factors, self._diagonals, places))
        self._library.factorise(given, self._pattern, self._scales.ctypes.data, boost, *outputs)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the solution with the factors into `out`. PETSc calls this."""
        work, size = self._work[: len(self._scales)], residual.norm(PETSc.NormType.INFINITY) or 1.0
        np.divide(residual.array_r, size, out=work)
        arrays = (array.ctypes.data for array in (self._factors, self._diagonals, self._work))
        self._library.substitute(self._pattern, *arrays)
        np.multiply(work, self._scales, out=out.array_w)
        out.scale(size)
