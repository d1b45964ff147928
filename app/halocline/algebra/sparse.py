"""PETSc matrices to and from this rank's rows in SciPy."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix


def local_rows(matrix: PETSc.Mat) -> csr_matrix:
    """Return this rank's rows of a matrix."""
    starts, columns, values = matrix.getValuesCSR()
    return csr_matrix((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def from_rows(rows: csr_matrix, local_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """Return the parallel matrix of which each rank gives its rows."""
    sizes = ((rows.shape[0], None), (local_columns, None))
    indices = (array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(sizes, csr=(*indices, rows.data), comm=comm)


def without_round_off(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy without the entries that are round-off beside the largest of their row."""
    rows = local_rows(matrix)
    counts, sizes = np.diff(rows.indptr), np.abs(rows.data)
    largest = np.maximum.reduceat(sizes, rows.indptr[:-1][counts > 0]) if len(sizes) else sizes
    rows.data[sizes < 1e-11 * np.repeat(largest, counts[counts > 0])] = 0
    rows.eliminate_zeros()
    return from_rows(rows, matrix.getLocalSize()[1], matrix.comm.tompi4py())
