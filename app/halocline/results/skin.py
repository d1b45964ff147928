"""The surfaces round a 3D fluid as triangles, of which rank 0 gets a bounded number."""

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from scipy.spatial import ConvexHull

from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.mesh.cell_faces import facing
from halocline.mesh.transfer import values_at

MOST_TRIANGLES, CLUSTERS = 60_000, 120
"""Beyond so many, corners are merged on a grid with so many cells along the longest side."""


@dataclass
class Skin:
    """Triangles by corner and axis, a value at each corner, and the side that is to be seen."""

    triangles: np.ndarray
    values: np.ndarray
    normals: np.ndarray

    @cached_property
    def is_shell(self) -> np.ndarray:
        """Tell for each triangle whether it is on the outside of the fluid, and faces inwards."""
        points = self.triangles.reshape(-1, 3)
        hull = points[ConvexHull(points, qhull_options="QJ").vertices]
        hull, size = hull[:: len(hull) // 500 + 1], np.ptp(points, axis=0).max()
        heights = np.einsum("tx,tx->t", self.triangles.mean(axis=1), self.normals)
        return np.asarray(heights < (self.normals @ hull.T).min(axis=1) + 0.01 * size)

    def eye(self, up: np.ndarray) -> np.ndarray:
        """Return a direction to look from: a little above, and across the fluid from any bodies."""
        side = 1.0 - up
        if not self.is_shell.all():
            points = self.triangles.reshape(-1, 3)
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            away = (middle - self.triangles[~self.is_shell].mean(axis=(0, 1))) / np.ptp(
                points, axis=0
            )
            side *= np.where(away < -0.02, -1, 1)
        side[np.flatnonzero(side)[0]] *= 0.7
        eye = side + 0.55 * up
        return np.asarray(eye / np.linalg.norm(eye))


def _sides(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cells and sides to show, and 1 for those that are seen from within their cell."""
    domain, solid = problem.domain, problem.model.assignment.solid
    cells, sides = domain.sides(domain.parts.boundaries.all_patches())
    senses = np.where(domain.is_in(solid)[cells], -1, 1)
    if not solid:
        return cells, sides, senses
    # A solid that encloses the fluid would hide it.
    is_kept = (senses > 0) | (total(domain.comm, int(senses.sum())) > 0)
    is_wet = facing(domain, sorted({*domain.parts.regions.all_patches()} - {*solid}), [])
    faces = np.nonzero(is_wet & domain.is_in(solid)[:, None])
    parts = zip((cells, sides, senses), (*faces, -np.ones(len(faces[0]))), strict=True)
    cells, sides, senses = (np.concatenate([outer[is_kept], inner]) for outer, inner in parts)
    return cells, sides, senses


def skin_of(problem: Problem, field: fd.Function) -> Skin | None:
    """Return the walls and the solids' faces with a field on them; None on ranks above 0."""
    domain, (cells, sides, senses) = problem.domain, _sides(problem)
    corners = domain.shape.sides[sides]
    if domain.shape.is_tensor:
        corners = corners[:, [[0, 1, 2], [1, 3, 2]]].reshape(-1, 3)
        cells, senses = cells.repeat(2), senses.repeat(2)
    of_cells = domain.vertices[domain.cell_vertices[cells]]
    triangles = of_cells[np.arange(len(cells))[:, None], corners]
    values = values_at(
        field, cells.repeat(3), domain.shape.corners[corners].reshape(-1, 3)
    ).reshape(-1, 3)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    inward = np.sign(((of_cells.mean(axis=1) - triangles[:, 0]) * normals).sum(axis=1))
    normals *= (senses * inward / np.linalg.norm(normals, axis=1))[:, None]
    is_kept = np.ones(len(cells), dtype=bool)
    if total(domain.comm, len(cells)) > MOST_TRIANGLES:
        ends = np.array([value_range(domain.comm, axis) for axis in domain.vertices.T])
        pitch = np.ptp(ends, axis=1) / np.ceil(CLUSTERS * np.ptp(ends, axis=1) / domain.extent)
        triangles = ends[:, 0] + pitch * np.round((triangles - ends[:, 0]) / pitch)
        is_kept = (triangles != np.roll(triangles, 1, axis=1)).any(axis=2).all(axis=1)
    parts = domain.comm.gather([part[is_kept] for part in (triangles, values, normals)])
    found = Skin(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    return found if found and len(found.triangles) else None
