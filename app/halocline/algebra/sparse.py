"""PETSc matrices to and from this rank's rows in SciPy."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from halocline.host.parallel import exchanged


def local_rows(matrix: PETSc.Mat) -> csr_matrix:
    """Return this rank's rows of a matrix."""
    starts, columns, values = matrix.getValuesCSR()
    return csr_matrix((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def from_rows(rows: csr_matrix, local_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """Return the parallel matrix of which each rank gives its rows."""
    sizes = ((rows.shape[0], None), (local_columns, None))
    indices = (array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(sizes, csr=(*indices, rows.data), comm=comm)


def summed(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    ends: np.ndarray,
    width: int,
    comm: MPI.Comm,
) -> csr_matrix:
    """Add up the entries that all ranks give, and return the rows that this rank owns.

    `ends` says where each rank's rows begin and end, and `width` counts the columns.
    """
    if comm.size > 1:
        order = np.argsort(rows, kind="stable")
        cuts = np.searchsorted(rows[order], ends[1:-1])
        # A rank with no entries may have arrays of any type.
        rows, columns, values = (
            np.concatenate(exchanged(comm, np.split(array[order].astype(kind), cuts)))
            for array, kind in ((rows, np.int64), (columns, np.int64), (values, float))
        )
    first, last = ends[comm.rank : comm.rank + 2]
    return csr_matrix((values, (rows - first, columns)), shape=(last - first, width), dtype=float)


def pruned(rows: csr_matrix) -> csr_matrix:
    """Drop, in place, the entries that are round-off beside the largest of their row."""
    counts, sizes = np.diff(rows.indptr), np.abs(rows.data)
    largest = np.maximum.reduceat(sizes, rows.indptr[:-1][counts > 0]) if len(sizes) else sizes
    rows.data[sizes < np.repeat(1e-11 * largest, counts[counts > 0])] = 0
    rows.eliminate_zeros()
    return rows


def without_round_off(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy without the entries that are round-off beside the largest of their row."""
    return from_rows(pruned(local_rows(matrix)), matrix.getLocalSize()[1], matrix.comm.tompi4py())
