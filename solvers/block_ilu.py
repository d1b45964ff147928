"""Incomplete factors of a matrix of dense blocks, in single precision."""

import numpy as np
from petsc4py import PETSc

from halocline.solvers.node_blocks import Sparse, lanes, library


class BlockILU:
    """ILU(0) of one rank's BAIJ matrix. The option `diagonal_boost` multiplies its diagonal."""

    def __init__(self) -> None:
        self._factors = np.zeros(0, dtype=np.float32)

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix. PETSc calls this."""
        matrix = pc.getOperators()[1]
        width, size = matrix.getBlockSize(), matrix.getSize()[0]
        self._library, self._matrix = library(width), Sparse.of_blocks(matrix)
        if len(self._factors) != (length := len(self._matrix.columns) * width**2 + lanes(width)):
            self._factors = np.zeros(length, dtype=np.float32)
        self._work = np.zeros(size + lanes(width), dtype=np.float32)
        self._diagonals, places = np.full((2, size // width), -1, dtype=PETSc.IntType)
        # Single precision has a narrow range, so the unknowns lose their units.
        diagonal = abs(matrix.getDiagonal().array_r)
        self._scales = 1 / np.where(diagonal, diagonal, 1)
        boost = PETSc.Options(pc.getOptionsPrefix()).getReal("diagonal_boost", 1.0)
        outputs = (array.ctypes.data for array in (self._factors, self._diagonals, places))
        self._library.factorise(self._matrix, self._scales.ctypes.data, boost, *outputs)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the solution with the factors into `out`. PETSc calls this."""
        work, size = self._work[: len(self._scales)], residual.norm(PETSc.NormType.INFINITY) or 1.0
        np.divide(residual.array_r, size, out=work)
        arrays = (array.ctypes.data for array in (self._factors, self._diagonals, self._work))
        self._library.substitute(self._matrix, *arrays)
        np.multiply(work, self._scales, out=out.array_w)
        out.scale(size)
