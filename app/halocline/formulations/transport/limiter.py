"""Keeping a broken scalar within bounds, without changing its integral.

An implicit step does not bound even the cells' means. Those that are out are clipped, and the
difference is shared among the others (Bradley, Bosler, Guba, Taylor and Barnett, 2019). Each cell
is then flattened towards its mean as far as it must be (Zhang and Shu, 2010).
"""

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np

RAISED_DEGREE = 4
"""A polynomial lies between its least and greatest Bernstein coefficients, and the more tightly
the higher the degree that it is written in: here, this many times its own."""


def _to_bernstein(element: Any, degree: int) -> np.ndarray:
    """From a cell's nodal values to its coefficients, raised one degree at a time."""
    corners = element.ref_el.get_spatial_dimension() + 1

    def indices(total: int) -> list[tuple[int, ...]]:
        return [
            own for own in itertools.product(range(total + 1), repeat=corners) if sum(own) == total
        ]

    own = element.degree()
    powers = np.array(indices(own))
    counts = [math.factorial(own) / math.prod(map(math.factorial, row)) for row in powers]
    bernstein = counts * ((powers / own)[:, None] ** powers).prod(axis=2)
    nodal = element.tabulate(0, powers[:, 1:] / own)[(0,) * (corners - 1)].T
    rows = dict(zip(indices(own), np.linalg.solve(bernstein, nodal), strict=True))
    for total in range(own + 1, degree + 1):
        rows = {
            index: sum(
                count / total * rows[*index[:axis], count - 1, *index[axis + 1 :]]
                for axis, count in enumerate(index)
                if count
            )
            for index in indices(total)
        }
    return np.array(list(rows.values()))


class Limiter:
    def __init__(self, space: Any) -> None:
        element = space.finat_element.fiat_equivalent
        self._comm, self._nodes = space.mesh().comm, space.cell_node_map().values
        self._weights = fd.assemble(fd.TestFunction(space) * fd.dx).dat.data_ro[self._nodes]
        self._volumes = self._weights.sum(axis=1)
        self._to_bernstein = _to_bernstein(element, RAISED_DEGREE * element.degree())

    def _bounded_means(self, means: np.ndarray, low: float, high: float) -> np.ndarray:
        bounded = np.clip(means, low, high)
        owed = self._comm.allreduce(self._volumes @ (means - bounded))
        if not owed:
            return bounded
        room = high - bounded if owed > 0 else bounded - low
        # First to cells that are mixed already, so that pure fluid stays pure.
        for share in ((high - bounded) * (bounded - low) / (high - low), room):
            if abs(owed) <= (offered := self._comm.allreduce(self._volumes @ share)):
                return np.asarray(bounded + share * (owed / offered))
        # The whole amount does not fit. It is conserved, and the run warns.
        return np.asarray(means)

    def apply(self, values: np.ndarray, low: float, high: float) -> None:
        if low >= high:
            return
        cells = values[self._nodes]
        means = (cells * self._weights).sum(axis=1) / self._volumes
        shapes, bounded = cells - means[:, None], self._bounded_means(means, low, high)
        coefficients = shapes @ self._to_bernstein.T
        rises, falls = coefficients.max(axis=1, initial=0), -coefficients.min(axis=1, initial=0)
        kept = np.ones(len(cells))
        for reach, room in ((rises, high - bounded), (falls, bounded - low)):
            is_out = (reach > room) & (room >= 0)
            kept[is_out] = np.minimum(kept[is_out], room[is_out] / reach[is_out])
        changed = (kept < 1) | (bounded != means)
        values[self._nodes[changed]] = (bounded[:, None] + kept[:, None] * shapes)[changed]
