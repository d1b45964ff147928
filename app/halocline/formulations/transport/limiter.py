"""Keeping a broken scalar within bounds, without changing its integral.

Once the cells' means are within them, each cell's shape is changed as little as it can be. Whatever
is still out goes by flattening the cell towards its mean (Zhang and Shu, 2010).
"""

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np
from FIAT import create_quadrature

from halocline.formulations.transport.redistribution import MassRedistribution
from halocline.host.parallel import value_range

RAISED_DEGREE = 4
"""A polynomial lies between its least and greatest Bernstein coefficients, and the more tightly
the higher the degree that it is written in: here, this many times its own."""
PROJECTIONS = 30


def _to_bernstein(element: Any, degree: int) -> np.ndarray:
    """Return the matrix from a cell's nodal values to its Bernstein coefficients."""
    corners = element.ref_el.get_spatial_dimension() + 1

    def indices(total: int) -> list[tuple[int, ...]]:
        return [
            index
            for index in itertools.product(range(total + 1), repeat=corners)
            if sum(index) == total
        ]

    native = element.degree()
    powers = np.array(indices(native))
    counts = [math.factorial(native) / math.prod(map(math.factorial, row)) for row in powers]
    bernstein = counts * ((powers / native)[:, None] ** powers).prod(axis=2)
    nodal = element.tabulate(0, powers[:, 1:] / native)[(0,) * (corners - 1)].T
    rows = dict(zip(indices(native), np.linalg.solve(bernstein, nodal), strict=True))
    for total in range(native + 1, degree + 1):
        rows = {
            index: sum(
                count / total * rows[*index[:axis], count - 1, *index[axis + 1 :]]
                for axis, count in enumerate(index)
                if count
            )
            for index in indices(total)
        }
    return np.array(list(rows.values()))


def _cheapest_moves(element: Any, to_bernstein: np.ndarray) -> np.ndarray:
    """Return for each coefficient the least change that raises it by 1 and keeps the mean."""
    rule = create_quadrature(element.ref_el, 2 * element.degree())
    basis = element.tabulate(0, rule.get_points())[(0,) * element.ref_el.get_spatial_dimension()]
    mass = basis * (rule.get_weights() / rule.get_weights().sum()) @ basis.T
    moves = np.linalg.solve(mass, to_bernstein.T).T - 1
    # In the middle of a linear cell, a coefficient is the mean itself, and is never out.
    gains = np.maximum((moves * to_bernstein).sum(axis=1), 1e-12)
    return np.asarray(moves / gains[:, None])


class Limiter:
    """A bound-preserving limiter for a discontinuous space, which conserves the integral."""

    def __init__(self, space: Any, dx: Any = fd.dx, dS: Any = fd.dS) -> None:
        element = space.finat_element.fiat_equivalent
        self._nodes, self._comm = space.cell_node_map().values, space.mesh().comm
        self._weights = fd.assemble(fd.TestFunction(space) * dx).dat.data_ro[self._nodes]
        self._volumes = self._weights.sum(axis=1)
        self._redistribution = MassRedistribution(space.mesh(), self._volumes, dS)
        self._to_bernstein = _to_bernstein(element, RAISED_DEGREE * element.degree())
        self._moves = _cheapest_moves(element, self._to_bernstein)

    def _projected(self, cells: np.ndarray, low: float, high: float) -> np.ndarray:
        """Bring the coefficient that is furthest out to its bound, again and again."""
        rows = np.arange(len(cells))
        for _ in range(PROJECTIONS):
            coefficients = cells @ self._to_bernstein.T
            needs = np.clip(coefficients, low, high) - coefficients
            # Rounding makes the choice among equals the same on any number of ranks.
            worst = np.abs(needs).astype(np.float32).argmax(axis=1)
            cells = cells + needs[rows, worst, None] * self._moves[worst]
        return cells

    def apply(self, values: np.ndarray, low: float, high: float) -> None:
        """Bring this rank's nodal values within the bounds, in place."""
        if math.isinf(high - low):
            # One side is open, and any bound beyond the values serves there.
            least, most = value_range(self._comm, values)
            reach = 10 * max(abs(end - (high if math.isinf(low) else low)) for end in (least, most))
            low, high = (high - reach, high) if math.isinf(low) else (low, low + reach)
        if not low < high:
            return
        cells = values[self._nodes]
        means = (cells * self._weights).sum(axis=1) / self._volumes
        bounded = self._redistribution.bounded(means, low, high)
        cells += (bounded - means)[:, None]
        coefficients = cells @ self._to_bernstein.T
        is_out = (coefficients.min(axis=1) < low) | (coefficients.max(axis=1) > high)
        is_out &= (low <= bounded) & (bounded <= high)

        shapes, means = self._projected(cells[is_out], low, high), bounded[is_out]
        shapes -= ((shapes * self._weights[is_out]).sum(axis=1) / self._volumes[is_out])[:, None]
        coefficients, kept = shapes @ self._to_bernstein.T, np.ones(len(shapes))
        for sign, room in ((1, high - means), (-1, means - low)):
            reach = (sign * coefficients).max(axis=1)
            kept = np.minimum(kept, room / np.maximum(reach, room + 1e-300))
        cells[is_out] = means[:, None] + kept[:, None] * shapes
        values[self._nodes] = cells
