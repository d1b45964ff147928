"""Coarse levels that are grids of bricks, cut into simplices as a box is. None is ever built."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from halocline.host.parallel import total, value_range
from halocline.mesh.cells import Cells, Coarsening

_BINS = 1024
_LEAST_PERIOD = 3
"""With fewer bricks in a period, different edges would have the same ends."""
_OFFSETS = 1e-7 * np.sqrt([2, 3, 5])
"""These keep round-off from deciding the parent of a cell whose middle lies on a face."""


@dataclass(frozen=True)
class Lattice:
    """A grid whose bricks are cut along the diagonal from their lowest corner (Kuhn, 1960)."""

    lines: Sequence[np.ndarray]
    """The coordinates of the grid lines, along each axis."""
    repeats: Sequence[bool]

    @classmethod
    def around(cls, cells: Cells, comm: MPI.Comm) -> "Lattice":
        """Return a lattice of twice the cells' spacing, whose lines crowd where they are small."""
        d = cells.corners.shape[2]
        bricks = abs(np.linalg.det(cells.corners[:, 1:] - cells.corners[:, :1]))
        sizes, lines = bricks ** (1 / d), []
        for along in np.moveaxis(cells.corners, 2, 0):
            edges = np.linspace(*value_range(comm, along), _BINS + 1)
            first, last = (np.searchsorted(edges[1:-1], end) for end in np.sort(along).T[[0, -1]])
            sums = np.zeros((2, _BINS + 1))
            for row, amounts in zip(sums, (bricks, bricks / (2 * sizes)), strict=True):
                np.add.at(row, first, amounts)
                np.add.at(row, last + 1, -amounts)
            volumes, densities = np.cumsum(total(comm, sums), axis=1)[:, :-1]
            is_filled = volumes > 1e-9 * volumes.max()
            density = np.where(is_filled, densities, 0) / np.where(is_filled, volumes, 1)
            passed = np.cumsum([0, *(density * np.diff(edges))])
            evenly = np.linspace(0, passed[-1], max(round(passed[-1]), 1) + 1)
            lines.append(np.interp(evenly, passed, edges))
        return cls(lines, [False] * d)

    @property
    def counts(self) -> list[int]:
        """Return the number of bricks along each axis."""
        return [len(line) - 1 for line in self.lines]

    def halved(self) -> "Lattice":
        """Return the next coarser lattice, on the unit box.

        After an odd count it reaches past the box by half a brick, so that the cells still nest.
        Only a period cannot do that.
        """
        lines = []
        for count, repeats in zip(self.counts, self.repeats, strict=True):
            half = math.ceil(count / 2)
            lines.append(np.linspace(0, 1 if repeats else 2 * half / count, half + 1))
        return Lattice(lines, self.repeats)

    def indices(self, points: np.ndarray) -> np.ndarray:
        """Return how many bricks each point lies from the lowest corner, along each axis."""
        columns = zip(np.moveaxis(points, -1, 0), self.lines, strict=True)
        return np.stack([np.interp(x, line, np.arange(len(line))) for x, line in columns], axis=-1)

    def coarsening(self, finer: Cells) -> Coarsening:
        """Return those of its cells that hold the middle of a finer one, on the unit box."""
        counts, d = np.array(self.counts), len(self.lines)
        middles = self.indices(finer.corners.mean(axis=1)) + _OFFSETS[:d]
        bricks = np.minimum(middles.astype(int), counts - 1)
        # A cell's corners are a walk along the axes, in the order of how far in the middle lies.
        steps = np.eye(d, dtype=int)[np.argsort(bricks - middles, axis=1)]
        nodes = np.cumsum(np.concatenate([bricks[:, None], steps], axis=1), axis=1)
        shape = counts + 1 - (np.array(self.repeats) & (counts >= _LEAST_PERIOD))
        vertices = np.ravel_multi_index(tuple(np.moveaxis(nodes, 2, 0)), shape, mode="wrap")
        corners = np.stack([line[nodes[..., i]] for i, line in enumerate(self.lines)], axis=-1)
        return Coarsening.of(finer.corners, Cells(vertices, corners), nodes / counts)
