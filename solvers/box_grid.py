"""The nodes of a box as arrays, shared among the ranks in slabs."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from mpi4py import MPI

from halocline.algebra.helmholtz import Separable
from halocline.algebra.unknown import Unknown
from halocline.host.parallel import exchanged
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


@lru_cache(maxsize=64)
def _blocks(shape: tuple[int, ...], axis: int, ranks: int) -> tuple[list[int], list[MPI.Datatype]]:
    """Return the counts and types with which MPI finds each rank's part of an array's axis."""
    ends, width = shape[axis] * np.arange(ranks + 1) // ranks, math.prod(shape[axis + 1 :])
    rows, step = math.prod(shape[:axis]), shape[axis] * width
    types = [
        MPI.DOUBLE.Create_indexed_block(
            width * (end - start), [start * width + step * row for row in range(rows)]
        )
        for start, end in itertools.pairwise(ends.tolist())
    ]
    return [1] * ranks, [kind.Commit() for kind in types]


def to_other_slabs(values: np.ndarray, cut: int, whole: int, comm: MPI.Comm) -> np.ndarray:
    """Turn slabs across axis `cut`, 0 or 1, into slabs across the other."""
    if (ranks := comm.size) == 1:
        return values
    shape, other, rank = list(values.shape), 1 - cut, comm.rank
    shape[cut] = whole
    shape[other] = shape[other] * (rank + 1) // ranks - shape[other] * rank // ranks
    arrays = (np.ascontiguousarray(values), other), (received := np.empty(shape), cut)
    messages = (
        [array, (counts, [0] * ranks), types]
        for array, axis in arrays
        for counts, types in [_blocks(array.shape, axis, ranks)]
    )
    comm.Alltoallw(*messages)
    return received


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
        comm = self._comm = unknown.comm
        self._width = unknown.width
        indices, counts = _grid_indices(unknown, box)
        ends, places = _ends(counts[0], comm), np.ravel_multi_index(tuple(indices), counts)
        self._shape = int(np.diff(ends)[comm.rank]), *counts[1:]
        order, starts = np.argsort(places), ends * math.prod(counts[1:])
        parts = np.split(places[order], np.searchsorted(places[order], starts[1:-1]))
        arriving = exchanged(comm, parts)
        self._counts = [list(map(len, side)) for side in (parts, arriving)]
        self._outward = [
            order.astype(np.int32),
            np.argsort(np.concatenate(arriving)).astype(np.int32),
        ]
        """The order in which entries are sent, and that which makes a slab of what arrives."""
        self._back = [np.argsort(order).astype(np.int32) for order in reversed(self._outward)]

    def _moved(self, values: np.ndarray, orders: list[np.ndarray], counts: Any) -> np.ndarray:
        sent = np.ascontiguousarray(values).take(orders[0])
        self._comm.Alltoallv([sent, counts[0]], [received := np.empty(len(orders[1])), counts[1]])
        return received.take(orders[1])

    def to_grid(self, entries: np.ndarray, component: int = 0) -> np.ndarray:
        """Return this rank's slab of one component."""
        values = entries[component :: self._width]
        if self._comm.size == 1:
            return np.ascontiguousarray(values).take(self._outward[0]).reshape(self._shape)
        return self._moved(values, self._outward, self._counts).reshape(self._shape)

    def from_grid(self, slab: np.ndarray, entries: np.ndarray, component: int = 0) -> None:
        """Write one component of all ranks' slabs into this rank's entries."""
        values, is_alone = slab.ravel(), self._comm.size == 1
        entries[component :: self._width] = (
            values.take(self._back[1])
            if is_alone
            else self._moved(values, self._back, self._counts[::-1])
        )
