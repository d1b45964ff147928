"""Evaluating fields at points, which may lie on a wall that the mesh only approximates."""

from typing import Any

import firedrake as fd
import numpy as np
import scipy
from mpi4py import MPI

from halocline.errors import InputError
from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.mesh.domain import Domain
from halocline.mesh.elements import shape_of, tabulate
from halocline.mesh.topology import PointSearch
from halocline.mesh.transfer import values_at

_REACH = 1e-6
"""How far outside a cell, in units of that cell, a point still counts as inside."""
_MOST_KEPT = 50_000
"""Up to so many points keep their basis functions."""
_SIDE = 1e-10
_OBLIQUE = np.array([0.5377, 0.8319, 0.1373])
_SINGLE_PRECISION = 2e-7
_SHARPEST_CURVE = np.radians(50)


def _nearest_on(corners: np.ndarray, point: np.ndarray) -> np.ndarray:
    offsets = (corners - point) / np.ptp(corners, axis=0).max()
    rows = np.vstack([offsets.T, np.ones(len(corners))])
    shares = scipy.optimize.nnls(rows, np.eye(len(rows))[-1])[0]
    return np.asarray(shares @ corners / shares.sum())


def _on_wall(point: np.ndarray, corners: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the nearest point of these facets, if their curve passes through `point`."""
    feet = np.array([_nearest_on(facet, point) for facet in corners])
    gaps = np.linalg.norm(feet - point, axis=1)
    best = gaps.argmin()
    touches = (corners[:, :, None] == corners[best]).all(axis=3).any(axis=(1, 2))
    bends = np.arccos(np.clip(normals[touches] @ normals[best], -1, 1))
    width = np.linalg.norm(np.ptp(corners[best], axis=0))
    # An arc rises over its chord by an eighth of the chord times the bend.
    reach = width * bends[bends < _SHARPEST_CURVE].max() / 4
    is_on = gaps[best] <= reach + _SINGLE_PRECISION * np.abs(point).max()
    return np.asarray(feet[best] if is_on else point)


def _moved_to_walls(domain: Domain, points: np.ndarray) -> np.ndarray:
    facets = domain.facets(domain.parts.boundaries.all_patches())
    widths = np.linalg.norm(np.ptp(facets.corners, axis=1), axis=1)
    near = PointSearch(points).within(facets.centres, 2 * widths)
    found: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    candidates = [
        (i, c, n)
        for c, n, ids in zip(facets.corners, facets.normals, near, strict=True)
        for i in ids
    ]
    for index, corners, normal in (
        entry for part in domain.comm.allgather(candidates) for entry in part
    ):
        found.setdefault(index, []).append((corners, normal))
    moved = points.copy()
    for index, pairs in found.items():
        moved[index] = _on_wall(points[index], *map(np.array, zip(*pairs, strict=True)))
    return moved


class Points:
    """Points that are located in a mesh once, and evaluated many times.

    With `has_jumps`, a point on a facet gets the mean of the two sides.
    """

    def __init__(self, domain: Domain, points: Any, has_jumps: bool = False) -> None:
        self._mesh, self.points = domain.mesh, np.array(points, dtype=float)
        size = _SIDE * domain.spacing + 1e-14 * np.abs(self.points).max()
        aside = size * _OBLIQUE[: domain.dimension]
        self._offsets = np.array([aside, -aside] if has_jumps else [0 * aside])
        self._locate(self.points)
        if not self.is_inside.all() and domain.parts.boundaries.patches:
            moved = self.points.copy()
            moved[~self.is_inside] = _moved_to_walls(domain, moved[~self.is_inside])
            self._locate(moved)

    def _locate(self, points: np.ndarray) -> None:
        places = np.vstack([points + offset for offset in self._offsets])
        comm = self._mesh.comm
        cells, within, gaps = self._mesh.locate_cells_ref_coords_and_dists(places, _REACH)
        gaps = np.where((cells >= 0) & (cells < self._mesh.cell_set.total_size), gaps, np.inf)
        # Of the ranks that have a point, the first of the nearest answers for it.
        nearest, holders = np.empty_like(gaps), np.empty(len(gaps), dtype=np.int64)
        comm.Allreduce(gaps, nearest, MPI.MIN)
        is_near = np.isfinite(gaps) & (gaps <= nearest)
        comm.Allreduce(np.where(is_near, comm.rank, comm.size).astype(np.int64), holders, MPI.MIN)
        self._is_found, self._is_here = holders < comm.size, holders == comm.rank
        self._cells, self._within = cells[self._is_here], within[self._is_here]
        self._bases: dict[Any, np.ndarray] = {}
        self.is_inside = self._is_found.reshape(len(self._offsets), -1).any(axis=0)

    def _values_here(self, function: fd.Function) -> np.ndarray:
        space = function.function_space()
        if shape_of(self._mesh).is_tensor or not 0 < len(self._cells) <= _MOST_KEPT:
            return values_at(function, self._cells, self._within)
        if space not in self._bases:
            self._bases[space] = tabulate(space, self._within)
        nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
        nodes = space.cell_node_map().values_with_halo[self._cells]
        return np.asarray(np.einsum("bp,pbv->pv", self._bases[space], nodal[nodes]))

    def evaluate(self, function: fd.Function) -> np.ndarray:
        """Return a function's values with a row per point; NaN for one outside."""
        values = np.zeros((len(self._is_here), function.function_space().block_size))
        values[self._is_here] = self._values_here(function)
        values = total(self._mesh.comm, values)
        values[~self._is_found] = np.nan
        sides = values.reshape(len(self._offsets), len(self.points), -1)
        return np.asarray(np.ma.masked_invalid(sides).mean(axis=0).filled(np.nan))


def _wrapped(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Return points, with any that lie beyond a period moved back into the mesh."""
    if not domain.parts.periods:
        return points
    periods = np.array(domain.parts.periods)
    shares = np.linalg.pinv(periods)
    low, high = np.transpose([value_range(domain.comm, s) for s in (domain.vertices @ shares).T])
    turns = points @ shares
    points = points - np.floor(turns - low) * ((turns < low) | (turns > high)) @ periods
    # A mesh with slanted or curved seams spans more than one period.
    for period in periods[high - low > 1 + 1e-9]:
        is_outside = ~Points(domain, points).is_inside
        points = points + np.outer(is_outside & Points(domain, points + period).is_inside, period)
    return points


def sample_fields(
    problem: Problem | None, fields: dict[str, fd.Function], points: Any
) -> dict[str, np.ndarray]:
    """Return a result's fields at points that a user gives."""
    if problem is None:
        raise InputError("sample: this result has no fields, as its run left no checkpoint")
    d, wanted = problem.domain.dimension, "sample: should be rows of {} finite coordinates"
    try:
        places = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(wanted.format(d)) from None
    if not places.size:
        return {name: np.empty((0, *field.ufl_shape)) for name, field in fields.items()}
    if places.shape[-1] != d or not np.isfinite(places).all():
        raise InputError(wanted.format(d))
    has_jumps = any(part.shows_jumps for part in problem.parts)
    found = Points(problem.domain, _wrapped(problem.domain, places.reshape(-1, d)), has_jumps)
    return {
        name: found.evaluate(field).reshape(*places.shape[:-1], *field.ufl_shape)
        for name, field in fields.items()
    }
