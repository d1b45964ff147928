"""Points moved onto the curves and surfaces of the model that Gmsh has open."""

from typing import Any

import numpy as np

from halocline.mesh.raw import plane_axes

_FLAT = ("Line", "Plane")
_FARTHEST = 0.3
"""A node is never moved by more than this share of its facet's size."""


def _feet(gmsh: Any, entity: tuple[int, int], points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the nearest points of an entity; infinite for those that are out of its reach."""
    low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
    is_near = ((low - reach[:, None] <= points) & (points <= high + reach[:, None])).all(axis=1)
    feet = np.full(points.shape, np.inf)
    if is_near.any():
        found = gmsh.model.getClosestPoint(*entity, points[is_near].ravel())[0]
        feet[is_near] = np.reshape(found, (-1, 3))
    return feet


def project(gmsh: Any, facets: np.ndarray) -> np.ndarray | None:
    """Return the nodes of facets moved onto the model's curves; None if all are straight.

    `facets` is by facet, node and axis. Each goes to the entity that is nearest to all of it, and a
    node between two surfaces to the curve that they share.
    """
    d, factor = facets.shape[2], gmsh.option.getNumber("Mesh.ScalingFactor")
    kinds = {
        entity: gmsh.model.getType(*entity)
        for n in range(1, d)
        for entity in gmsh.model.getEntities(n)
    }
    kinds = {entity: kind for entity, kind in kinds.items() if not kind.startswith("Discrete")}
    if all(kind in _FLAT for kind in kinds.values()):
        return None
    ends = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    # OpenCASCADE pads its boxes.
    order = plane_axes(ends, 1e-4) if d == 2 else [0, 1, 2]
    height = ends[:, order[2]].mean()
    spatial = np.pad(facets / factor, ((0, 0), (0, 0), (0, 3 - d)), constant_values=height)
    spatial = spatial[..., np.argsort(order)]
    points, nodes = np.unique(spatial.reshape(-1, 3), axis=0, return_inverse=True)
    nodes, reach = nodes.reshape(facets.shape[:2]), np.zeros(len(points))
    np.maximum.at(reach, nodes, np.linalg.norm(np.ptp(spatial, axis=1), axis=1)[:, None])

    nearest, owners = np.full(len(facets), np.inf), np.zeros(len(facets), dtype=int)
    moved = spatial.copy()
    for entity in (entity for entity in kinds if entity[0] == d - 1):
        feet = _feet(gmsh, entity, points, reach)[nodes]
        gaps = np.linalg.norm(feet - spatial, axis=2).sum(axis=1)
        is_nearer = gaps < nearest
        nearest[is_nearer], owners[is_nearer], moved[is_nearer] = (
            gaps[is_nearer],
            entity[1],
            feet[is_nearer],
        )
    found, to_ridge = points.copy(), _FARTHEST * reach
    found[nodes] = moved
    for curve in (entity for entity in kinds if entity[0] == 1 and d == 3):
        sides = [
            np.isin(np.arange(len(points)), nodes[owners == tag])
            for tag in gmsh.model.getAdjacencies(*curve)[0]
        ]
        shared = np.flatnonzero(np.sum([np.zeros(len(points)), *sides], axis=0) > 1)
        feet = _feet(gmsh, curve, points[shared], reach[shared])
        gaps = np.linalg.norm(feet - points[shared], axis=1)
        is_on = gaps < to_ridge[shared]
        to_ridge[shared[is_on]], found[shared[is_on]] = gaps[is_on], feet[is_on]
    gaps = np.linalg.norm(found - points, axis=1)
    stays = (gaps > _FARTHEST * reach) | (gaps < 1e-8 * reach)
    return np.where(stays[nodes, None], facets, factor * found[nodes][..., order[:d]])
