"""The plane means of products of fields, exactly, in a periodic box of spectral elements."""

from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, hstack, kron

from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.measure.plane_means import PlaneMeans
from halocline.mesh.elements import along_each_axis, nodes_along_axis, on_lattice
from halocline.mesh.shapes import gauss_rule, lagrange_basis, lobatto_points

_CELLS_AT_ONCE = 64


class PlaneProducts:
    """Takes nodal values in a continuous space to the rows of `PlaneMeans`."""

    def __init__(self, problem: Problem, space: Any) -> None:
        box, line = problem.model.box, nodes_along_axis(space)
        assert box
        self._comm, self._across = problem.comm, np.flatnonzero(~box.repeats)
        places = on_lattice(space.mesh().coordinates, slice(None), line)
        low, sides = places.min(axis=1), np.ptp(places, axis=1)
        shares = ((places - low[:, None]) / sides[:, None]).round(9)
        # A cell's own axes lie in any order, so its nodes are sorted along the box's.
        order = np.lexsort(np.moveaxis(shares, -1, 0)[::-1])
        self._nodes = np.take_along_axis(space.cell_node_map().values, order, axis=1)
        finer, (points, weights) = lobatto_points(2 * len(line) - 2), gauss_rule(len(line))
        along = np.sqrt(weights)[:, None] * lagrange_basis(np.sort(line), points)
        across = lagrange_basis(np.sort(line), finer)
        self._matrices = [along if repeats else across for repeats in box.repeats]
        planes, blocks = PlaneMeans(problem), []
        areas = (sides / [np.ptp(edges) for edges in box.lines])[:, box.repeats].prod(axis=1)
        for corner, side, area in zip(low, sides, areas, strict=True):
            bases = []
            for axis, wanted in zip(self._across, planes.axes.values(), strict=True):
                edges = box.lines[axis]
                holders = np.searchsorted(edges[1:-1], [*wanted, corner[axis] + side[axis] / 2])
                basis = lagrange_basis(finer, (wanted - corner[axis]) / side[axis])
                bases.append(coo_matrix(basis * (holders[:-1] == holders[-1])[:, None]))
            blocks.append(reduce(kron, bases, coo_matrix([[area]])))
        self._to_rows = hstack(blocks, format="csr")

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return for each row the matrix of all products of two columns, given with the halo."""
        width, shape, found = values.shape[1], [len(m) for m in self._matrices], []
        for first in range(0, len(self._nodes), _CELLS_AT_ONCE):
            cells = along_each_axis(self._matrices, values[self._nodes[first:][:_CELLS_AT_ONCE]])
            cells = np.moveaxis(
                cells.reshape(-1, *shape, width), 1 + self._across, range(1, 1 + len(self._across))
            )
            planes = cells.reshape(
                len(cells) * np.prod(cells.shape[1 : 1 + len(self._across)], dtype=int), -1, width
            )
            found.append((planes.swapaxes(1, 2) @ planes).reshape(len(planes), -1))
        return np.reshape(
            total(self._comm, self._to_rows @ np.concatenate(found)), (-1, width, width)
        )
