"""The sizes of a CAD model's cells: from its walls, its gaps and its curvature."""

from typing import Any

import numpy as np

from halocline.mesh.cad.parts import Parts
from halocline.mesh.cad.picking import Entity
from halocline.mesh.topology import measures, normals, number_rows, sub_simplices

FAR, PLAIN, LEAST = 3.0, 2.0, 0.2
"""As multiples of the walls' size: away from walls, on a plain side of the box, and anywhere."""
ACROSS_GAP = {2: 3.0, 3: 1.5}
ROUND_CIRCLE = {2: 16, 3: 7}
_RAYS, _HXT = 30, 10
"""From each face; and Gmsh's fastest algorithm for tetrahedra."""


def _elements(gmsh: Any, entity: Entity) -> np.ndarray:
    nodes = gmsh.model.mesh.getElements(*entity)[2]
    return np.reshape(nodes[0] if nodes else [], (-1, entity[0] + 1)).astype(int)


def _gaps(gmsh: Any, fluid: set[Entity], walls: list[Entity]) -> np.ndarray:
    """Return for each wall the usual distance through the fluid to a wall that faces it."""
    d = min(fluid)[0]
    gmsh.model.mesh.generate(d)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, d))
    points[tags] = coordinates.reshape(-1, 3)[:, :d]
    cells = np.vstack([_elements(gmsh, body) for body in fluid])
    by_wall = [_elements(gmsh, wall) for wall in walls]
    gmsh.model.mesh.clear()
    facets, sides = np.vstack(by_wall), sub_simplices(cells, d)
    numbers = number_rows(np.vstack([sides, np.sort(facets, axis=1)]))
    holders = np.zeros(numbers.max() + 1, dtype=int)
    holders[numbers[: len(sides)]] = np.arange(len(sides)) // (d + 1)
    centres, inward = points[facets].mean(axis=1), normals(points, facets)
    behind = points[cells[holders[numbers[len(sides) :]]]].mean(axis=1) - centres
    inward *= (np.sign((inward * behind).sum(axis=1)) / np.linalg.norm(inward, axis=1))[:, None]
    radii, found = measures(points, facets) ** (1 / (d - 1)), []
    for members in np.split(np.arange(len(facets)), np.cumsum([len(f) for f in by_wall])[:-1]):
        starts = members[:: len(members) // _RAYS + 1]
        offsets = centres - centres[starts, None]
        ahead = np.einsum("sfx,sx->sf", offsets, inward[starts])
        is_met = (offsets**2).sum(axis=2) - ahead**2 < radii**2
        is_met &= (inward[starts] @ inward.T < -0.7) & (ahead > 1e-3 * radii)
        distances = np.sort(np.where(is_met, ahead, np.inf).min(axis=1, initial=np.inf))
        found.append(distances[len(distances) // 3] if len(starts) else np.inf)
    return np.array(found)


def set_sizes(gmsh: Any, parts: Parts) -> None:
    """Give each face a size, from which the cells grow into the bodies."""
    assembly, d, fields = parts.assembly, parts.dimension, gmsh.model.mesh.field
    size = parts.size / assembly.cells
    for name, value in (
        ("MeshSizeMax", parts.size / min(assembly.cells, 12)),
        ("MeshSizeMin", LEAST * size),
        ("MeshSizeFromCurvature", ROUND_CIRCLE[d]),
        ("Algorithm3D", _HXT),
    ):
        gmsh.option.setNumber(f"Mesh.{name}", value)
    fluid = {
        b for name, bodies in parts.regions.items() if name not in assembly.solids for b in bodies
    }
    named = {name: parts.faces.get(name, set()) for name in assembly.boundaries}
    clear = {face for name in assembly.without_layers for face in named[name]}
    listed = {face for name in named.keys() - assembly.without_layers for face in named[name]}
    sides = (f"{axis}{end}" for axis in "xyz" for end in ("min", "max"))
    plain = {face for side in sides for face in parts.faces.get(side, ())} - listed
    walls = sorted(parts.faces_of(fluid) - (clear - listed)) if fluid else []
    wanted = dict.fromkeys(listed, size)
    for wall, gap in zip(walls, _gaps(gmsh, fluid, walls) if walls else (), strict=True):
        wanted[wall] = min(size * (PLAIN if wall in plain else 1), gap / ACROSS_GAP[d])
    by_level: dict[float, list[int]] = {}
    for (_, tag), length in wanted.items():
        by_level.setdefault(round(4 * np.log2(length / size)) / 4, []).append(tag)
    every = []
    for level, tags in by_level.items():
        every.append(field := fields.add("Constant"))
        fields.setNumber(field, "VIn", size * 2**level)
        fields.setNumbers(field, "SurfacesList" if d == 3 else "CurvesList", tags)
    fields.setNumbers(least := fields.add("Min"), "FieldsList", every)
    fields.setAsBackgroundMesh(least)
    gmsh.option.setNumber("Mesh.MeshSizeMax", min(FAR * size, parts.size / 4))
