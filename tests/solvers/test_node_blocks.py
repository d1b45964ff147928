"""The compiled loops over matrices of dense blocks, against dense algebra."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy.sparse import csr_matrix, diags, kron

from halocline.algebra import options
from halocline.algebra.sparse import from_rows, local_rows
from halocline.solvers.block_ilu import BlockILU
from halocline.solvers.node_blocks import BlockProduct
from halocline.solvers.node_multigrid import CoarserLevel

NODES = 9


def blocks(width, offsets):
    """A matrix whose unknowns have sizes from 1e-12 to 1e12, and a dense copy."""
    draw, size = np.random.default_rng(width), NODES * width
    pattern = kron(diags([1.0] * len(offsets), offsets, (NODES, NODES)), np.ones((width, width)))
    dense = pattern.toarray() * draw.uniform(-1, 1, (size, size)) + 4 * width * np.eye(size)
    dense *= np.tile(np.logspace(-12, 12, width), NODES)
    plain = PETSc.Mat().createAIJ(size, bsize=width, csr=_arrays(dense), comm=PETSc.COMM_SELF)
    return plain.convert("baij"), dense


def _arrays(dense):
    rows = csr_matrix(dense)
    return rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data


@pytest.mark.parametrize("width", [1, 4, 5, 9])
@pytest.mark.parametrize(("offsets", "fill"), [([-1, 0, 1], 0), ([-2, -1, 0, 2], 2)])
def test_factors_that_drop_nothing_are_exact(width, offsets, fill):
    matrix, dense = blocks(width, offsets)
    pc = PETSc.PC().createPython(BlockILU(), PETSc.COMM_SELF)
    pc.setOperators(matrix)
    found, load = matrix.createVecs()
    load.array[:] = 1e-40 * np.cos(np.arange(load.size))
    with options.inserted({"fill": str(fill)}):
        pc.apply(load, found)
    assert dense @ found.array == pytest.approx(load.array, abs=1e-45)


def test_a_coarser_matrix_is_galerkins_without_the_held_entries():
    (matrix, dense), comm = blocks(5, [-1, 0, 1]), PETSc.COMM_SELF.tompi4py()
    weights = np.maximum(1 - abs(np.arange(NODES)[:, None] / 2 - np.arange(5)), 0)
    is_free = 1.0 * (np.arange(5 * NODES) != 12)
    mask = matrix.createVecLeft()
    mask.array[:] = is_free
    matrix.diagonalScale(None, mask)
    transfer, pattern = (from_rows(csr_matrix(a), 5, comm) for a in (weights, np.ones((5, 5))))
    level = CoarserLevel(matrix, is_free, transfer, pattern)
    level.update(0.0)
    spread = np.kron(weights, np.eye(5)) * is_free[:, None]
    expected = spread.T @ dense @ spread
    assert local_rows(level.matrix).toarray() == pytest.approx(expected, rel=1e-12, abs=1e-30)


@pytest.mark.parametrize("width", [1, 4, 5, 9])
def test_the_product_is_that_of_the_dense_matrix(width):
    matrix, dense = blocks(width, [-2, 0, 1])
    vector, found = matrix.createVecs()
    vector.array[:] = np.cos(np.arange(vector.size)) / abs(dense).max(axis=0)
    BlockProduct(matrix).shell().mult(vector, found)
    assert found.array_r == pytest.approx(dense @ vector.array_r, abs=1e-14)
