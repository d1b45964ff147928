"""A box's cells, any stretch of which can be made without the rest."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from halocline.case.case import Case
from halocline.mesh.edges import lines_on_edges
from halocline.mesh.labels import Labels, Parts
from halocline.mesh.naming import Batch, Naming
from halocline.mesh.periodic import TOO_COARSE
from halocline.mesh.shapes import CellShape

TRIAL_CELLS = 8
"""These stand in for `mesh.cells` until that has been chosen."""
_BATCH = 50_000
# Corner i of a brick is at the far end of axis a if bit a of i is set; 4 is a square's middle.
_SIMPLICES: dict[str, list[tuple[int, ...]]] = {
    "right": [(0, 1, 3), (0, 3, 2)],
    "left": [(0, 1, 2), (1, 3, 2)],
    "crossed": [(0, 1, 4), (1, 3, 4), (3, 2, 4), (2, 0, 4)],
    "cube": [(0, 1, 3, 7), (0, 1, 7, 5), (0, 5, 7, 4), (0, 3, 2, 7), (0, 6, 4, 7), (0, 2, 6, 7)],
}


def box_cells(case: Case) -> list[int]:
    """Return the number of bricks along each axis, after refinement."""
    mesh = case.spec.mesh
    assert mesh.box
    cells = mesh.cells or TRIAL_CELLS
    counts = cells if isinstance(cells, list) else [cells] * len(mesh.box)
    return [count * 2**mesh.refine for count in counts]


def box_sides(case: Case) -> list[list[float]]:
    """Return the low and high end of each axis, after scaling."""
    scale = case.number(case.spec.mesh.scale)
    return [[scale * end for end in case.numbers(side)] for side in case.spec.mesh.box or []]


class Box:
    """The cells and nodes of a case's box, computed from their numbers.

    A node is known by its doubled indices along the axes: odd ones are a square's middle.
    """

    def __init__(self, case: Case, meets_edges: bool = True) -> None:
        self._case, spec, self._meets_edges = case, case.spec.mesh, meets_edges
        self.counts, self.sides = box_cells(case), box_sides(case)
        self.dimension = d = len(self.counts)
        self.repeats = np.array([axis in (spec.periodic or ()) for axis in "xyz"[:d]])
        corners = [[2 * (i >> axis & 1) for axis in range(d)] for i in range(2**d)] + [[1] * d]
        self._pattern = np.array(corners)[np.array(_SIMPLICES[spec.diagonal if d == 2 else "cube"])]
        self.shape = CellShape(d, case.spec.scheme.has_tensor_cells)
        if self.shape.is_tensor:
            self._pattern = 2 * self.shape.corners.astype(int)[None]
        # The longest axis runs slowest, so that a stretch of bricks is as compact as can be.
        self._order = sorted(range(d), key=lambda axis: (-self.counts[axis], axis * (5 - 2 * d)))
        self._nodes = [
            n + (not repeats) for n, repeats in zip(self.counts, self.repeats, strict=True)
        ]
        self.bricks, self._grid_nodes = math.prod(self.counts), math.prod(self._nodes)
        self.nodes = self._grid_nodes + self.bricks * bool((self._pattern % 2).any())

    @cached_property
    def _axes(self) -> list[np.ndarray]:
        """Return the coordinate at each doubled index."""
        grading, axes = self._case.spec.mesh.grading, []
        gradings = grading if isinstance(grading, list) else [grading] * self.dimension
        for axis, (low, high), count, strength in zip(
            "xyz", self.sides, self.counts, gradings, strict=False
        ):
            s = np.linspace(0, 1, count + 1)
            s[1:-1] -= self._case.number(strength) * np.sin(2 * np.pi * s[1:-1]) / (2 * np.pi)
            halves, lines = np.arange(2 * count + 1) / 2, low + (high - low) * s
            lines = lines_on_edges(self._case, axis, lines) if self._meets_edges else lines
            axes.append(np.interp(halves, np.arange(count + 1), lines))
        return axes

    @property
    def lines(self) -> list[np.ndarray]:
        """Return the coordinates of the grid lines, along each axis."""
        return [coordinates[::2] for coordinates in self._axes]

    def _unravelled(self, numbers: np.ndarray, shape: list[int]) -> np.ndarray:
        indices = np.unravel_index(numbers, [shape[axis] for axis in self._order])
        return np.stack(indices, axis=-1)[:, np.argsort(self._order)]

    def _ravelled(self, indices: np.ndarray, shape: list[int]) -> np.ndarray:
        columns = tuple(indices[..., axis] for axis in self._order)
        return np.ravel_multi_index(columns, [shape[axis] for axis in self._order], mode="wrap")

    def cells(self, first: int, last: int) -> np.ndarray:
        """Return the doubled indices of a stretch of bricks, by cell, corner and axis."""
        bricks = 2 * self._unravelled(np.arange(first, last), self.counts)
        return np.asarray(bricks[:, None, None] + self._pattern).reshape(
            -1, *self._pattern[0].shape
        )

    def facets(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the cells' sides that are on the boundary, and their patches."""
        sides = self.shape.sides
        found, patches = [cells[:0, sides[0]]], [np.empty(0, dtype=int)]
        for axis in np.flatnonzero(~self.repeats):
            for is_far in (0, 1):
                is_on = cells[:, :, axis] == 2 * self.counts[axis] * is_far
                touching = is_on.sum(axis=1) == sides.shape[1]
                found.append(cells[touching][:, sides][is_on[touching][:, sides].all(axis=2)])
                patches.append(np.full(len(found[-1]), 2 * axis + 1 + is_far))
        return np.concatenate(found), np.concatenate(patches)

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """Return the coordinates of nodes, from their doubled indices."""
        return np.stack(
            [coordinates[indices[..., axis]] for axis, coordinates in enumerate(self._axes)],
            axis=-1,
        )

    def numbers(self, indices: np.ndarray) -> np.ndarray:
        """Return the global numbers of nodes, from their doubled indices."""
        on_grid = self._ravelled(indices // 2, self._nodes)
        if self.nodes == self._grid_nodes:
            return on_grid
        in_middle = self._grid_nodes + self._ravelled(indices // 2, self.counts)
        return np.where(indices[..., 0] % 2, in_middle, on_grid)

    def points(self, first: int, last: int) -> np.ndarray:
        """Return the positions of a stretch of nodes."""
        on_grid, in_middle = np.split(np.arange(first, last), [max(self._grid_nodes - first, 0)])
        middles = 2 * self._unravelled(in_middle - self._grid_nodes, self.counts) + 1
        return self.positions(np.vstack([2 * self._unravelled(on_grid, self._nodes), middles]))

    def _batches(self) -> Iterator[np.ndarray]:
        for first in range(0, self.bricks, _BATCH):
            yield self.cells(first, min(first + _BATCH, self.bricks))

    def _facet_batches(self) -> Iterator[Batch]:
        for facets, patches in map(self.facets, self._batches()):
            yield self.positions(facets), patches

    def parts(self) -> tuple[Parts, Naming | None]:
        """Return its named parts, and what labels them if the case adds names."""
        case, widths, boundaries = self._case, [high - low for low, high in self.sides], Labels()
        for tag in range(1, 2 * self.dimension + 1):
            axis = (tag - 1) // 2
            name = "xyz"[axis] + ("min" if tag % 2 else "max")
            boundaries.patches[name], boundaries.numbers[str(tag)] = [tag], name
            boundaries.sizes[name] = math.prod(widths) / widths[axis]
        parts = Parts(boundaries, Labels(), math.prod(widths), sum(boundaries.sizes.values()))
        plain = Box(case, meets_edges=False).lines
        for across, lines, before in zip("xyz", self.lines, plain, strict=False):
            if not np.array_equal(lines, before):
                parts.has_moved_lines = True
                parts.notes.append(
                    f"the lines across {across} were moved onto the edges in the data"
                )
        if not Naming.is_needed(case):
            return parts, None
        for axis in np.flatnonzero(self.repeats).tolist():
            if np.diff(self._axes[axis][::2]).max() >= (0.5 - 1e-9) * widths[axis]:
                raise case.error("mesh.cells", TOO_COARSE)
        parts.periods = np.diag(widths)[self.repeats].tolist()
        naming, spec = Naming(case, parts, max(widths)), case.spec.mesh
        naming.refuse_negative_radius(self.sides[0][0])
        batches = self._batches() if spec.regions or spec.axisymmetric else ()
        cells = ((self.positions(batch), np.ones(len(batch), dtype=int)) for batch in batches)
        return naming.label_parts(self._facet_batches(), cells), naming
