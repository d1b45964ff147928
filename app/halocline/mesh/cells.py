"""Simplices as plain arrays, and a numbering of their parts that all ranks agree on.

The coarser levels of a multigrid solver need no more than this. A rank holds the parents of its
own cells, so two ranks may hold the same coarse cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from halocline.host.parallel import exchanged


@dataclass(frozen=True)
class Cells:
    """This rank's cells of one level."""

    vertices: np.ndarray
    """By cell and corner, a number that every rank gives to that vertex."""
    corners: np.ndarray
    """The coordinates, by cell, corner and axis."""

    def keys(self, corners: Sequence[int], index: int = 0) -> np.ndarray:
        """Return for each cell a key of the vertex, edge, face or cell with these corners.

        `index` tells apart several nodes on it.
        """
        keys = np.full(len(self.vertices), index + 1, dtype=np.uint64)
        for column in np.sort(self.vertices[:, list(corners)], axis=1).T:
            keys = _mixed(_mixed(keys) + column.astype(np.uint64))
        return keys


@dataclass(frozen=True)
class Coarsening:
    """A coarser level, and where the cells of the level above lie in it."""

    cells: Cells
    parents: np.ndarray
    """For each finer cell, the coarse one that holds its middle."""
    places: np.ndarray
    """Each finer cell's corners, in its parent's reference coordinates."""

    @classmethod
    def of(cls, finer: np.ndarray, parents: Cells, kept: np.ndarray | None = None) -> "Coarsening":
        """Return the coarsening in which each finer cell has a given parent.

        Args:
            finer: The corners of the finer cells.
            parents: A parent for each of those, in the same coordinates.
            kept: The parents' corners in other coordinates, if the next level is to use those.
        """
        # With corners in rising order, neighbours see the nodes that they share alike.
        rows, order = np.arange(len(finer))[:, None], np.argsort(parents.vertices, axis=1)
        vertices, corners = parents.vertices[rows, order], parents.corners[rows, order]
        places = (finer - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        keys = parents.keys(range(vertices.shape[1]))
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        by_appearance = np.argsort(first)
        chosen, corners = first[by_appearance], corners if kept is None else kept[rows, order]
        return cls(
            Cells(vertices[chosen], corners[chosen]), np.argsort(by_appearance)[which], places
        )


@dataclass(frozen=True)
class Numbering:
    """Global numbers, of which each rank owns a stretch."""

    numbers: np.ndarray
    """By cell and node."""
    ends: np.ndarray
    """Where each rank's stretch begins, and last the count of all."""

    @classmethod
    def of_owned(cls, numbers: np.ndarray, owned: int, comm: MPI.Comm) -> "Numbering":
        """Return the numbering in which this rank owns so many numbers."""
        return cls(numbers, np.cumsum([0, *comm.allgather(owned)]))

    @classmethod
    def of_keys(cls, keys: np.ndarray, comm: MPI.Comm) -> "Numbering":
        """Give equal keys one number, which the lowest rank that has the key owns."""
        distinct, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        directory = _Directory(distinct, comm)
        owned = np.flatnonzero(
            directory.of_lowest_rank(np.full(len(first), comm.rank)) == comm.rank
        )
        ends, numbers = np.cumsum([0, *comm.allgather(len(owned))]), np.zeros(len(first), dtype=int)
        numbers[owned[np.argsort(first[owned])]] = ends[comm.rank] + np.arange(len(owned))
        return cls(directory.of_lowest_rank(numbers)[which].reshape(keys.shape), ends)


class _Directory:
    """Each key has a home rank, which learns who else has it. No rank sees all keys."""

    def __init__(self, keys: np.ndarray, comm: MPI.Comm) -> None:
        homes, self._comm = (keys % np.uint64(comm.size)).astype(int), comm
        self._order = np.argsort(homes, kind="stable")
        self._sent_ends = np.cumsum(np.bincount(homes, minlength=comm.size))[:-1]
        received = self._send(keys)
        self._received_ends = np.cumsum([len(part) for part in received])[:-1]
        _, first, which = np.unique(np.concatenate(received), True, True)
        self._lowest = first[which]

    def _send(self, values: np.ndarray) -> list[np.ndarray]:
        return exchanged(self._comm, np.split(values[self._order], self._sent_ends))

    def of_lowest_rank(self, values: np.ndarray) -> np.ndarray:
        agreed, found = np.concatenate(self._send(values))[self._lowest], np.empty_like(values)
        replies = exchanged(self._comm, np.split(agreed, self._received_ends))
        found[self._order] = np.concatenate(replies)
        return found


def _mixed(keys: np.ndarray) -> np.ndarray:
    """Scramble 64-bit numbers, as the last step of Steele, Lea and Flood's SplitMix does."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))
