"""Quadratic cells, as the offsets of their edges' middles from the straight edges."""

import itertools
from dataclasses import dataclass

import numpy as np

from halocline.mesh.raw import CORNERS, RawMesh
from halocline.mesh.topology import normals, number_rows

# By shape and number of nodes: the ends of the edge that each node after the corners lies on.
_RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
_EDGES = {
    ("triangle", 6): [(0, 1), (1, 2), (2, 0)],
    ("quad", 8): _RING,
    ("quad", 9): _RING,
    ("tetra", 10): [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
}
_STRAIGHT = 1e-6
_ACROSS = 0.1
_LEAST_VOLUME = 0.1
"""Anywhere in a curved cell, as a share of the straight one's."""
_THIN = 0.2
"""A cell's least height over its longest edge."""


def _are_thin(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    corners = points[cells]
    # The slope of a barycentric coordinate is one over the height of its corner.
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    slopes = np.concatenate([slopes, slopes.sum(axis=2, keepdims=True)], axis=2)
    longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    return np.asarray(np.linalg.norm(slopes, axis=1).max(axis=1) * longest > 1 / _THIN)


def _around(cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the cells that may have one of these edges."""
    return np.asarray(cells[np.isin(cells, edges).sum(axis=1) > 1])


def _lattice(corners: int, parts: int) -> np.ndarray:
    """Return evenly spaced points of a simplex, in barycentric coordinates."""
    heads = np.indices((parts + 1,) * (corners - 1)).reshape(corners - 1, -1).T
    heads = heads[heads.sum(axis=1) <= parts]
    return np.column_stack([parts - heads.sum(axis=1), heads]) / parts


@dataclass
class CurvedEdges:
    """The curved edges of a mesh, and the offset of each one's middle."""

    edges: np.ndarray
    """The two nodes of each curved edge, in order."""
    offsets: np.ndarray

    def _numbers(self, simplices: np.ndarray) -> np.ndarray:
        """Return the row here of each edge of each simplex; one past the last if straight."""
        pairs = list(itertools.combinations(range(simplices.shape[1]), 2))
        edges = np.sort(simplices[:, pairs], axis=2).reshape(-1, 2)
        numbers = number_rows(np.vstack([self.edges, edges]))
        rows = np.full(numbers.max() + 1, len(self.edges))
        rows[numbers[: len(self.edges)]] = np.arange(len(self.edges))
        return rows[numbers[len(self.edges) :]].reshape(len(simplices), len(pairs))

    def touch(self, simplices: np.ndarray) -> np.ndarray:
        """Tell for each simplex whether it has a curved edge."""
        return np.asarray((self._numbers(simplices) < len(self.edges)).any(axis=1))

    def after_slit(self, cells: np.ndarray, origins: np.ndarray) -> "CurvedEdges":
        """Return the edges for cells whose nodes are copies of those in `origins`."""
        pairs = list(itertools.combinations(range(cells.shape[1]), 2))
        numbers = self._numbers(origins[cells])
        is_bent = numbers < len(self.edges)
        edges, once = np.unique(
            np.sort(cells[:, pairs], axis=2)[is_bent], axis=0, return_index=True
        )
        return CurvedEdges(edges, self.offsets[numbers[is_bent][once]])

    def _shifts(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return how far places in cells move, by cell, place and axis."""
        first, second = np.array(list(itertools.combinations(range(cells.shape[1]), 2))).T
        offsets = np.vstack([self.offsets, 0 * self.offsets[:1]])[self._numbers(cells)]
        return np.asarray(4 * places[:, first] * places[:, second] @ offsets)

    def _folded(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the cells that they would turn inside out, or nearly."""
        cells = cells[self.touch(cells)]
        if not len(cells):
            return cells
        corners = cells.shape[1]
        places, steps = _lattice(corners, 3), np.eye(corners)[1:] - np.eye(corners)[0]
        straight = points[cells[:, 1:]] - points[cells[:, :1]]
        # A central difference of a quadratic is exact.
        slopes = [
            (self._shifts(cells, places + s) - self._shifts(cells, places - s)) / 2 for s in steps
        ]
        volumes = np.linalg.det(straight[:, None] + np.stack(slopes, axis=2))
        return np.asarray(
            cells[(volumes / np.linalg.det(straight)[:, None] < _LEAST_VOLUME).any(axis=1)]
        )

    def unfolded(self, points: np.ndarray, cells: np.ndarray) -> "CurvedEdges":
        """Return them without the edges that would fold a cell."""
        found, suspects = self, cells
        while len(folded := found._folded(points, suspects)):
            kept = ~np.isin(np.arange(len(found.edges)), found._numbers(folded))
            suspects = _around(cells, found.edges[~kept])
            found = CurvedEdges(found.edges[kept], found.offsets[kept])
        return found

    def _offsets_of(self, edges: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.vstack([self.offsets, 0 * self.offsets[:1]])[self._numbers(edges)[:, 0]]
        )

    def _offsets_beside(
        self, points: np.ndarray, wall: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """Return for some edges the offset of the nearest on a wall; zero for one across it."""
        from scipy.spatial import KDTree

        nearest = wall[KDTree(points[wall].mean(axis=1)).query(points[edges].mean(axis=1))[1]]
        offsets = self._offsets_of(nearest)
        chords, theirs = (points[pair[:, 1]] - points[pair[:, 0]] for pair in (nearest, edges))
        outward = (theirs * offsets).sum(axis=1) ** 2 / ((offsets**2).sum(axis=1) + 1e-300)
        shares = ((theirs**2).sum(axis=1) - outward) / (chords**2).sum(axis=1)
        return np.asarray(offsets * (shares * (shares > _ACROSS))[:, None])

    def through_layers(
        self, points: np.ndarray, cells: np.ndarray, surfaces: np.ndarray
    ) -> "CurvedEdges":
        """Return them with the edges of thin cells bent alike, as far as those would fold.

        No edge leaves the facets that are listed in `surfaces`.
        """
        found, pairs = self, list(itertools.combinations(range(cells.shape[1]), 2))
        sides = list(itertools.combinations(range(surfaces.shape[1]), 2))
        on_surfaces = np.sort(surfaces[:, sides], axis=2).reshape(-1, 2)
        across = np.repeat(normals(points, surfaces), len(sides), axis=0)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        given = self._offsets_of(on_surfaces)
        bulges = abs((given * across).sum(axis=1)) > np.linalg.norm(given, axis=1) / 2
        wall = on_surfaces[np.repeat(bulges.reshape(len(surfaces), -1).any(axis=1), len(sides))]
        if not len(wall):
            return self
        offsets = self._offsets_beside(points, wall, on_surfaces)
        leaves = abs((offsets * across).sum(axis=1)) > _STRAIGHT * np.linalg.norm(offsets, axis=1)
        fixed = CurvedEdges(on_surfaces[leaves], offsets[leaves])
        suspects = thin = cells[_are_thin(points, cells)]
        while len(folded := found._folded(points, suspects)):
            edges = np.unique(np.sort(folded[:, pairs], axis=2).reshape(-1, 2), axis=0)
            offsets = self._offsets_beside(points, wall, edges)
            is_new = ~found.touch(edges) & ~fixed.touch(edges) & offsets.any(axis=1)
            if not is_new.any():
                break
            suspects = _around(thin, edges[is_new])
            found = CurvedEdges(
                np.vstack([found.edges, edges[is_new]]), np.vstack([found.offsets, offsets[is_new]])
            )
        return found

    def moves(
        self, points: np.ndarray, cells: np.ndarray, refinements: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the quadratic nodes of the curved cells as if straight, and their moves."""
        cells, d = cells[self.touch(cells)], points.shape[1]
        places = _lattice(d + 1, 2 ** (refinements + 1))
        return (places @ points[cells]).reshape(-1, d), self._shifts(cells, places).reshape(-1, d)


def is_quadratic(shape: str, nodes: np.ndarray) -> bool:
    """Tell whether elements have a node in the middle of each edge."""
    return (shape, nodes.shape[1]) in _EDGES


def find_curved_edges(raw: RawMesh, renumber: np.ndarray, dimension: int) -> CurvedEdges:
    """Return the edges of a file's quadratic elements that are not straight."""
    points = np.asarray(raw.points, dtype=float)[:, :dimension]
    triples = [np.empty((0, 3), dtype=int)]
    for block in raw.elements:
        for number, ends in enumerate(_EDGES.get((block.shape, block.nodes.shape[1]), ())):
            triples.append(block.nodes[:, [*ends, CORNERS[block.shape] + number]].astype(int))
    first, second, middle = np.vstack(triples).T
    chords, offsets = (
        points[second] - points[first],
        points[middle] - (points[first] + points[second]) / 2,
    )
    squares = (chords**2).sum(axis=1)
    sideways = offsets - chords * ((offsets * chords).sum(axis=1) / squares)[:, None]
    is_bent = (sideways**2).sum(axis=1) > _STRAIGHT**2 * squares
    edges = np.sort(renumber[np.column_stack([first, second])[is_bent]], axis=1)
    edges, once = np.unique(edges, axis=0, return_index=True)
    return CurvedEdges(edges, offsets[is_bent][once])
