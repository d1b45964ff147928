"""Bringing the means of cells within bounds, by handing what is over to cells that have room.

An implicit step overshoots behind a front. Shared out over the whole domain at once, that would be
taken from the front and slow it, so it is passed from neighbour to neighbour first.
"""

from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from halocline.algebra.sparse import from_rows, local_rows
from halocline.algebra.unknown import multiply

PASSES = 20
LOOKAHEAD = 6
"""From how many cells away room attracts."""


class MassRedistribution:
    """Moves what exceeds a bound in one cell to the cells that have room."""

    def __init__(self, mesh: Any, volumes: np.ndarray, dS: Any = fd.dS) -> None:
        space = fd.FunctionSpace(mesh, "DG", 0)
        a, b = fd.TrialFunction(space), fd.TestFunction(space)
        rows = local_rows(fd.assemble((a("+") * b("-") + a("-") * b("+")) * dS).petscmat)
        rows.data = (rows.data > 0).astype(float)
        self._neighbours = from_rows(rows, len(volumes), mesh.comm)
        self._rows = space.cell_node_map().values[:, 0]
        self._cells = np.argsort(self._rows)
        self._comm, self._volumes = mesh.comm, volumes

    def _around(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each cell's neighbours."""
        return np.asarray(multiply(self._neighbours, values[self._cells])[self._rows])

    def _passed_on(self, means: np.ndarray, top: float, width: float) -> np.ndarray:
        """Return the means with less above `top`, and the same integral."""
        for _ in range(PASSES):
            excess = np.maximum(means - top, 0)
            if not self._comm.allreduce(bool((excess > 1e-12 * width).any())):
                break
            pull = room = np.maximum(top - means, 0) / width + 1e-30
            for _ in range(LOOKAHEAD):
                pull = room + self._around(pull) / 8
            offers = excess * self._volumes / np.maximum(self._around(pull), 1e-100)
            means = means - excess + pull * self._around(offers) / self._volumes
        return means

    def bounded(self, means: np.ndarray, low: float, high: float) -> np.ndarray:
        """Return the cells' means within the bounds, with the same integral."""
        if self._neighbours.getSize()[0] > 1:
            means = self._passed_on(means, high, high - low)
            means = -self._passed_on(-means, -low, high - low)
        return shared_out(self._comm, self._volumes, means, low, high)


def shared_out(
    comm: MPI.Comm, volumes: np.ndarray, means: np.ndarray, low: float, high: float
) -> np.ndarray:
    """Return values within bounds, whose weighted sum is kept by sharing the excess among all.

    After Bradley, Bosler, Guba, Taylor and Barnett (2019).
    """
    bounded = np.clip(means, low, high)
    owed = comm.allreduce(volumes @ (means - bounded))
    if not owed:
        return bounded
    room = high - bounded if owed > 0 else bounded - low
    # First to cells that are mixed already, so that pure fluid stays pure.
    for share in ((high - bounded) * (bounded - low) / (high - low), room):
        if abs(owed) <= (offered := comm.allreduce(volumes @ share)):
            return np.asarray(bounded + share * (owed / offered))
    # The whole amount does not fit. It is conserved, and the run warns.
    return np.asarray(means)
