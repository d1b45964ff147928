"""Distributing cells along a space-filling curve, for a PETSc that has no graph partitioner."""

import numpy as np
from mpi4py import MPI

from halocline.host.parallel import total, value_range

_BITS = 60


def _places_on_curve(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """Return the coordinates' bits, interleaved (Morton, 1966)."""
    ends = np.array([value_range(comm, axis) for axis in points.T])
    bits = _BITS // len(ends)
    whole = ((points - ends[:, 0]) / np.ptp(ends, axis=1).max() * (2**bits - 1)).astype(np.int64)
    places = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(bits)):
        for axis in whole.T:
            places = 2 * places + (axis >> bit & 1)
    return places


def owners_along_curve(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """Return a rank for each of this rank's points.

    The cuts are found by bisection, from counts alone.
    """
    places = _places_on_curve(comm, points)
    ordered = np.sort(places)
    wanted = comm.allreduce(len(points)) * np.arange(1, comm.size) // comm.size
    cuts = np.zeros(comm.size - 1, dtype=np.int64)
    for bit in reversed(range(_BITS)):
        further = cuts + (1 << bit)
        cuts = np.where(total(comm, np.searchsorted(ordered, further)) <= wanted, further, cuts)
    return np.searchsorted(cuts, places, side="right")
