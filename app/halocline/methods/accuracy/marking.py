"""Which cells to refine, and how often."""

import numpy as np
from mpi4py import MPI

from halocline.host.parallel import total, value_range

_BINS_PER_DOUBLING, _BINS = 4, 200
"""Thresholds are binned, so that round-off parts no two cells that are alike."""
_MOST_HALVINGS = {2: 3, 3: 2}


def halvings(comm: MPI.Comm, shares: np.ndarray, bulk: float, dimension: int) -> np.ndarray:
    """Mark about the fewest cells whose shares add up to `bulk` (Doerfler, 1996).

    One whose children would each have four times the least of those shares is halved again: a
    singular corner needs that, or it would hold the rate back.
    """
    doublings = np.log2(value_range(comm, shares)[1] / np.maximum(shares, 1e-300))
    bins = np.minimum(_BINS_PER_DOUBLING * doublings + 0.5, _BINS - 1).astype(int)
    sums = total(comm, np.bincount(bins, shares, minlength=_BINS)).cumsum()
    excess = np.searchsorted(sums, bulk * sums[-1]) - bins
    times = 1 + excess // (_BINS_PER_DOUBLING * (dimension + 2))
    return np.asarray(np.clip(times, 0, _MOST_HALVINGS[dimension]))
