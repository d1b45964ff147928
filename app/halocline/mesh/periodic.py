"""Periodic meshes.

Nodes that are a period apart become one, at the place of the first. Each cell gets its shape back
from being less than half a period long.
"""

from dataclasses import replace

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.raw import RawMesh
from halocline.mesh.simplicial import SimplicialMesh
from halocline.mesh.topology import PointSearch, components, number_rows, place_of, sub_simplices

_MATCH = 1e-6
"""As a share of the period."""
TOO_COARSE = "a periodic mesh needs three or more cells along a period, each under half of it"


def phases(points: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the place of points along each period, in units of it, on the last axis."""
    return np.asarray(points @ np.linalg.pinv(periods))


def unwrapped(corners: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return corners, by simplex, corner and axis, moved back across the periodic seams."""
    along = phases(corners, periods)
    return np.asarray(corners + (along < along.max(axis=1, keepdims=True) - 0.5) @ periods)


def _own_periods(raw: RawMesh, dimension: int) -> list[np.ndarray]:
    periods: list[np.ndarray] = []
    for pairs in (listed for listed in raw.pairs if len(listed)):
        shifts = (raw.points[pairs[:, 0]] - raw.points[pairs[:, 1]])[:, :dimension]
        size = np.linalg.norm(shifts[0])
        if np.ptp(shifts, axis=0).max() > _MATCH * size:
            raise MeshError("it has a periodic pair that is turned; only translations can repeat")
        periods.append(shifts[0] * np.sign(shifts[0][np.abs(shifts[0]).argmax()]))
    kept: list[np.ndarray] = []
    for period in sorted(periods, key=np.linalg.norm):
        tolerance = _MATCH * np.linalg.norm(period)
        if np.linalg.matrix_rank(np.array([*kept, period]), tol=tolerance) > len(kept):
            kept.append(period)
    return kept


def find_periods(raw: RawMesh, mesh: SimplicialMesh, wanted: bool | list[str]) -> np.ndarray:
    """Return the translations by which a mesh repeats.

    Along an axis that the file pairs nothing on, the mesh repeats after its own length.
    """
    in_file = _own_periods(raw, mesh.dimension)
    if not isinstance(wanted, list):
        if not in_file:
            raise MeshError('it has no periodic pairs. Add them in Gmsh, or name axes, as in ["x"]')
        return np.array(in_file)
    extents = np.diag(np.ptp(mesh.points, axis=0))
    return np.array(
        [
            next((period for period in in_file if np.abs(period).argmax() == axis), extents[axis])
            for axis in map("xyz".index, wanted)
        ]
    )


def joined(mesh: SimplicialMesh, periods: np.ndarray) -> SimplicialMesh:
    """Return the mesh without the facets that pair up, and with their nodes made one.

    The labels are left to `naming`.
    """
    along, outline = phases(mesh.points, periods), mesh.points[mesh.facets]
    # By facets, because the two sides of a thin wall have their nodes at the same places.
    centres, is_paired, links = outline.mean(axis=1), np.zeros(len(outline), dtype=bool), []
    search = PointSearch(centres)
    for period, phase in zip(periods, along.T, strict=True):
        partners = search.nearest(centres + period)[1]
        gaps = np.linalg.norm(outline[:, :, None] + period - outline[partners][:, None], axis=3)
        is_first = gaps.min(axis=2).max(axis=1) < _MATCH * np.linalg.norm(period)
        images = np.take_along_axis(mesh.facets[partners], gaps.argmin(axis=2), axis=1)
        is_own = is_first | np.isin(np.arange(len(outline)), partners[is_first])
        on_ends = [
            (abs(phase[mesh.facets] - end) < _MATCH).all(1) for end in (min(phase), max(phase))
        ]
        lone = (on_ends[0] | on_ends[1]) & ~is_own & (np.ptp(phase) < 1 + _MATCH)
        if lone.any() or not is_own.any():
            where = (
                f"the facet at {place_of(mesh.points[mesh.facets[lone][0]])}" if lone.any() else ""
            )
            raise MeshError(
                f"its periodic sides do not match: {where or 'each facet'} has no twin at a "
                f"distance of {place_of(period[None])}. In Gmsh, use Periodic Curve or Surface"
            )
        is_paired |= is_own
        links.append(np.column_stack([mesh.facets[is_first].ravel(), images[is_first].ravel()]))
    groups = components(len(mesh.points), *np.vstack(links).T)
    order = np.lexsort((along.sum(axis=1), groups))
    masters = order[np.unique(groups[order], return_index=True)[1]][groups]

    corners = mesh.points[mesh.cells]
    misfit = np.abs(unwrapped(mesh.points[masters[mesh.cells]], periods) - corners).max()
    holders = np.bincount(number_rows(sub_simplices(masters[mesh.cells], mesh.dimension)))
    if misfit > 10 * _MATCH * np.abs(periods).max() or holders.max() > 2:
        raise MeshError(TOO_COARSE)
    return replace(
        mesh,
        facets=mesh.facets[~is_paired],
        facet_patches=mesh.facet_patches[~is_paired],
        parts=replace(mesh.parts, periods=periods.tolist()),
        masters=masters,
    )
