"""The nodes of a box as arrays, shared among the ranks in slabs."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from halocline.algebra.helmholtz import Separable
from halocline.algebra.unknown import Unknown
from halocline.mesh.elements import nodes_along_axis, on_lattice
from halocline.mesh.shapes import lobatto_points

_BATCH = 500


def _ends(count: int, comm: MPI.Comm) -> np.ndarray:
    return count * np.arange(comm.size + 1) // comm.size


def _along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    if after:
        found = matrix @ values.reshape(math.prod(before), matrix.shape[1], math.prod(after))
    else:
        found = values.reshape(-1, matrix.shape[1]) @ matrix.T
    return np.asarray(found).reshape(*before, len(matrix), *after)


def to_other_slabs(values: np.ndarray, cut: int, whole: int, comm: MPI.Comm) -> np.ndarray:
    """Turn slabs across axis `cut`, 0 or 1, into slabs across the other."""
    if comm.size == 1:
        return values
    other, depth = 1 - cut, math.prod(values.shape[2:])
    old, new = _ends(whole, comm), _ends(values.shape[other], comm)
    mine, sent = int(np.diff(new)[comm.rank]), np.empty(values.size)
    sent_counts, counts = np.diff(new) * values.shape[cut] * depth, np.diff(old) * mine * depth
    if other:
        parts = np.split(sent, np.cumsum(sent_counts)[:-1])
        for part, block in zip(parts, np.split(values, new[1:-1], axis=1), strict=True):
            part.reshape(block.shape)[:] = block
    received = np.empty(counts.sum())
    comm.Alltoallv([sent if other else values.ravel(), sent_counts], [received, counts])
    if other:
        return received.reshape(whole, mine, *values.shape[2:])
    blocks = zip(np.split(received, np.cumsum(counts)[:-1]), np.diff(old), strict=True)
    return np.concatenate([part.reshape(mine, n, *values.shape[2:]) for part, n in blocks], axis=1)


def kronecker(
    matrices: Sequence[np.ndarray], values: np.ndarray, cut: int, comm: MPI.Comm
) -> np.ndarray:
    """Apply one matrix along each axis. Slabs across axis `cut` become slabs across the other."""
    for axis, matrix in enumerate(matrices):
        if axis != cut:
            values = _along(matrix, values, axis)
    return _along(matrices[cut], to_other_slabs(values, cut, matrices[cut].shape[1], comm), cut)


def summed_along_axes(values: Sequence[np.ndarray], cut: int, comm: MPI.Comm) -> np.ndarray:
    """Return this rank's slab of the sums of one value from each axis."""
    lines, ends = list(values), _ends(len(values[cut]), comm)
    lines[cut] = lines[cut][ends[comm.rank] : ends[comm.rank + 1]]
    return np.asarray(sum(np.ix_(*lines)))


def _grid_indices(unknown: Unknown, box: Separable) -> tuple[np.ndarray, list[int]]:
    """Return the place along each axis of this rank's nodes, and the counts of all."""
    space, degree = unknown.space, unknown.space.ufl_element().degree()
    nodes, within = space.cell_node_map().values, lobatto_points(degree)
    # Midway between two nodes, so that no round-off can mistake one.
    gaps = (within[1:] + within[:-1]) / 2
    borders = [(line[:-1, None] + np.diff(line)[:, None] * gaps).ravel() for line in box.lines]
    counts = [len(b) + (not repeats) for b, repeats in zip(borders, box.repeats, strict=True)]
    indices = np.zeros((len(counts), space.node_set.total_size), dtype=np.int32)
    for first in range(0, len(nodes), _BATCH):
        cells = slice(first, first + _BATCH)
        places = on_lattice(space.mesh().coordinates, cells, nodes_along_axis(space))
        for axis, count in enumerate(counts):
            indices[axis, nodes[cells]] = np.searchsorted(borders[axis], places[..., axis]) % count
    return indices[:, : space.node_set.size], counts


class BoxGrid:
    """Moves an unknown's entries to an array for each component, in slabs across axis 0."""

    def __init__(self, unknown: Unknown, box: Separable) -> None:
        comm, width = unknown.comm, unknown.width
        indices, counts = _grid_indices(unknown, box)
        ends, depth = _ends(counts[0], comm), math.prod(counts[1:])
        owners = np.searchsorted(ends, indices[0], side="right") - 1
        places = np.ravel_multi_index(tuple(indices), counts) + (width - 1) * depth * ends[owners]
        targets = places[:, None] + np.outer(np.diff(ends)[owners] * depth, np.arange(width))
        self._shape = width, int(np.diff(ends)[comm.rank]), *counts[1:]
        self._slab, self._entries = (
            PETSc.Vec().createWithArray(np.empty(size), comm=comm)
            for size in (math.prod(self._shape), unknown.local_size)
        )
        wanted = PETSc.IS().createGeneral(targets.ravel().astype(PETSc.IntType), comm=comm)
        self._scatter = PETSc.Scatter().create(self._entries, None, self._slab, wanted)

    def _move(self, entries: np.ndarray, slab: np.ndarray, is_back: bool) -> None:
        vectors = [self._entries, self._slab]
        for vector, array in zip(vectors, (entries, slab.reshape(-1)), strict=True):
            vector.placeArray(array)
        self._scatter.scatter(*vectors[:: -1 if is_back else 1], mode=is_back)
        for vector in vectors:
            vector.resetArray()

    def to_grid(self, entries: np.ndarray) -> np.ndarray:
        """Return this rank's slab, by component and place along each axis."""
        slab = np.empty(self._shape)
        self._move(np.require(entries, requirements="W"), slab, is_back=False)
        return slab

    def from_grid(self, slab: np.ndarray, entries: np.ndarray) -> None:
        """Write the values of all ranks' slabs into this rank's entries."""
        self._move(entries, slab, is_back=True)
