"""Other shapes as triangles and tetrahedra.

In 3D, each quadrilateral face is cut through its first corner, in an order that all cells share,
and each cell is a cone from its own first corner. So neighbours agree (Dompierre, Labbe, Vallet
and Camarero, 1999).
"""

import numpy as np

from halocline.mesh.topology import measures

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        *((i, (i + 1) % 4, (i + 1) % 4 + 4, i + 4) for i in range(4)),
    ],
}
_OBLIQUE = np.array([1, 0.7310585786, 0.5403023059])
PLURALS = {"quad": "quadrilaterals", "pyramid": "pyramids", "wedge": "prisms"}
PLURALS |= {"hexahedron": "hexahedra"}


def _plane_triangles(points: np.ndarray, quads: np.ndarray) -> list[np.ndarray]:
    """Cut along the diagonal that covers the smaller area, which lies inside a concave cell."""
    turned = np.roll(quads, 1, axis=1)
    spatial = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    first, second = (
        measures(spatial, cut[:, :3]) + measures(spatial, cut[:, [0, 2, 3]])
        for cut in (quads, turned)
    )
    chosen = np.where((first <= second * (1 + 1e-9))[:, None], quads, turned)
    return [chosen[:, :3], chosen[:, [0, 2, 3]]]


def _face_triangles(ranks: np.ndarray, faces: np.ndarray) -> list[np.ndarray]:
    if faces.shape[1] == 3:
        return [faces]
    turned = np.take_along_axis(faces, (ranks[faces].argmin(axis=1)[:, None] + range(4)) % 4, 1)
    return [turned[:, :3], turned[:, [0, 2, 3]]]


def split(
    shape: str, points: np.ndarray, nodes: np.ndarray, dimension: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the simplices, and the row of `nodes` that each came from.

    `dimension` is the mesh's.
    """
    rows = np.arange(len(nodes))
    if dimension == 2:
        return np.vstack(_plane_triangles(points, nodes)), np.tile(rows, 2)
    # An order by position is the same on both sides of a periodic pair.
    ranks = np.argsort(np.argsort(points @ _OBLIQUE[: points.shape[1]], kind="stable"))
    if shape == "quad":
        return np.vstack(_face_triangles(ranks, nodes)), np.tile(rows, 2)
    apex, cones, origins = nodes[rows, ranks[nodes].argmin(axis=1)], [], []
    for face in (nodes[:, corners] for corners in _FACES[shape]):
        is_opposite = (face != apex[:, None]).all(axis=1)
        for triangle in _face_triangles(ranks, face):
            # Some programs save a prism as a hexahedron with corners that repeat.
            kept = is_opposite & np.diff(np.sort(triangle, axis=1), axis=1).all(axis=1)
            cones.append(np.column_stack([apex, triangle])[kept])
            origins.append(rows[kept])
    return np.vstack(cones), np.concatenate(origins)
