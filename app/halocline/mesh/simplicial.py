"""From whatever a file held to a sound mesh of triangles or tetrahedra."""

import itertools
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.curved_cells import CurvedCells
from halocline.mesh.curved_edges import CurvedEdges, find_curved_edges, is_quadratic
from halocline.mesh.interfaces import FIRST_PATCH, Interfaces
from halocline.mesh.labels import UNTAGGED, Labels, Parts
from halocline.mesh.raw import CORNERS, DIMENSIONS, RawMesh
from halocline.mesh.splitting import PLURALS, split
from halocline.mesh.topology import (
    components,
    equal_pairs,
    measures,
    normals,
    number_rows,
    place_of,
    sub_simplices,
)
from halocline.mesh.walls import Listed, are_among, slit, with_room_to_open

_FLAT = 1e-10
_BEND_ANGLES = (1e-4, np.radians(25))
"""Neighbouring facets that meet at an angle in this range follow a curve, not a corner."""


@dataclass
class SimplicialMesh:
    """A sound mesh as arrays on one rank. Its cells are simplices, unless it `is_tensor`."""

    points: np.ndarray
    cells: np.ndarray
    cell_patches: np.ndarray
    facets: np.ndarray
    """The boundary facets."""
    facet_patches: np.ndarray
    parts: Parts
    digest: str | None = None
    curved_edges: CurvedEdges | None = None
    masters: np.ndarray | None = None
    """In a periodic mesh, the node that each is one with."""
    interfaces: Interfaces | None = None
    is_tensor: bool = False
    curved_cells: CurvedCells | None = None

    @property
    def dimension(self) -> int:
        """Return 2 or 3."""
        return int(self.points.shape[1])


def make_simplicial(
    raw: RawMesh, keeps_curves: bool = False, listed: Collection[str] = ()
) -> SimplicialMesh:
    """Check a file's mesh, split it into simplices, and label its parts.

    Of the groups that lie inside the domain, those that are `listed` become thin walls.
    """
    notes = list(raw.notes)
    dimension = _cell_dimension(raw)
    tagged_cells = _simplices(raw, dimension, dimension, notes, keeps_curves)
    tagged_facets = _simplices(raw, dimension - 1, dimension, [])
    points = np.asarray(raw.points, dtype=float)
    if wall_tags := _wall_tags(raw, tagged_cells[0], tagged_facets, listed):
        points, tagged_cells, tagged_facets = with_room_to_open(
            points, tagged_cells, tagged_facets, wall_tags
        )
    (listed_cells, cell_tags), (listed_facets, facet_tags) = tagged_cells, tagged_facets
    used, renumber = np.unique(listed_cells), np.full(len(points), -1)
    points, renumber[used] = _flatten(points[used], dimension), np.arange(len(used))

    cell_numbers = number_rows(np.sort(listed_cells, axis=1))
    cells = renumber[listed_cells[np.unique(cell_numbers, return_index=True)[1]]]
    _refuse_degenerate(points, cells)
    sides = sub_simplices(cells, dimension)
    numbers = number_rows(np.vstack([sides, np.sort(renumber[listed_facets], axis=1)]))
    side_numbers, listed_numbers = numbers[: len(sides)], numbers[len(sides) :]
    cells_at = np.bincount(side_numbers, minlength=numbers.max() + 1)
    _refuse_bad_connections(points, cells, sides, side_numbers)
    if number_rows(points).max() + 1 < len(points):
        notes.append("some nodes coincide; cells that meet only there are parted by a wall")
    curved_edges = find_curved_edges(raw, renumber, dimension) if keeps_curves else None

    is_wall = np.isin(facet_tags, wall_tags)
    on_boundary = (cells_at[side_numbers] == 1) | np.isin(side_numbers, listed_numbers[is_wall])
    if wall_tags:
        order = np.argsort(cells, axis=1)
        cells, origins = slit(cells, renumber[listed_facets[is_wall]])
        choices = list(itertools.combinations(range(dimension + 1), dimension))
        sides = np.sort(np.take_along_axis(cells, order, 1)[:, choices].reshape(sides.shape), 1)
        points, curved_edges = (
            points[origins],
            curved_edges and curved_edges.after_slit(cells, origins),
        )
    facets = sides[on_boundary]
    if number_rows(facets).max() + 1 < len(facets):
        raise MeshError("a thin wall is a single triangle; mesh it more finely")
    areas, volumes = measures(points, facets), measures(points, cells)
    # A listed facet of a thin wall is two of the boundary's.
    holders = np.full((2, len(cells_at)), -1)
    holders[0, side_numbers[on_boundary]] = np.arange(len(facets))
    first, second = equal_pairs(side_numbers[on_boundary])
    holders[:, side_numbers[on_boundary][first]] = first, second
    facet_patches, boundaries = _label(
        raw, dimension - 1, holders[:, listed_numbers].ravel(), np.tile(facet_tags, 2), areas
    )
    for tag in np.unique(facet_tags[(cells_at[listed_numbers] == 2) & (facet_tags != 0)]):
        name = boundaries.numbers[str(tag)]
        if tag in wall_tags:
            notes.append(f"'{name}' is a thin wall: its conditions hold on both of its sides")
        elif name in boundaries.patches:
            notes.append(f"'{name}' lies partly inside the domain; only its outer part counts")
        else:
            boundaries.unusable[name] = "is an interface inside the domain, not a boundary"
            notes.append(f"'{name}' lies inside the domain, and is no wall")
    cell_patches, regions = _label(raw, dimension, cell_numbers, cell_tags, volumes)
    curved = _curved_patches(points, facets, facet_patches)
    parts = Parts(boundaries, regions, float(volumes.sum()), float(areas.sum()), curved, notes)
    parts.has_thin_walls = bool(wall_tags)
    mesh = SimplicialMesh(points, cells, cell_patches, facets, facet_patches, parts)
    is_inner = (cells_at[listed_numbers] == 2) & (facet_tags != 0) & ~is_wall
    if is_inner.any():
        sides_of_each = np.column_stack(equal_pairs(side_numbers))
        sides_of_each = sides_of_each[
            np.isin(side_numbers[sides_of_each[:, 0]], listed_numbers[is_inner])
        ]
        places = np.full(len(cells_at), -1)
        places[side_numbers[sides_of_each[:, 0]]] = np.arange(len(sides_of_each))
        members = places[listed_numbers[is_inner]], facet_tags[is_inner]
        patches, inner = _label(raw, dimension - 1, *members, np.ones(len(sides_of_each)))
        parts.interfaces = {
            name: [FIRST_PATCH + patch for patch in members]
            for name, members in inner.patches.items()
            if name not in boundaries.patches
        }
        neighbours = sides_of_each // (dimension + 1)
        mesh.interfaces = Interfaces(sides[sides_of_each[:, 0]], FIRST_PATCH + patches, neighbours)
    if curved_edges:
        _bend(mesh, curved_edges)
    return mesh


def _name_of(raw: RawMesh, dimension: int, tag: int) -> str:
    return unicodedata.normalize("NFC", raw.names.get((dimension, tag), "").strip()) or str(tag)


def _wall_tags(
    raw: RawMesh, cells: np.ndarray, facets: Listed, listed: Collection[str]
) -> list[int]:
    """Return the tags of the listed names that lie wholly inside the domain."""
    corners = cells.shape[1] - 1
    names = {tag: _name_of(raw, corners - 1, tag) for tag in np.unique(facets[1]).tolist() if tag}
    keys = {unicodedata.normalize("NFC", key) for key in listed}
    if not (wanted := {name for tag, name in names.items() if keys & {name, str(tag)}}):
        return []
    once = cells[np.unique(number_rows(np.sort(cells, axis=1)), return_index=True)[1]]
    sides = sub_simplices(once, corners)
    is_inside = are_among(facets[0], sides[equal_pairs(number_rows(sides))[0]])
    outer = {names.get(tag) for tag in np.unique(facets[1][~is_inside]).tolist()}
    return [tag for tag, name in names.items() if name in wanted - outer]


def _surfaces(mesh: SimplicialMesh) -> np.ndarray:
    """Return the facets of the boundary, and those between two regions."""
    corners = mesh.cells.shape[1]
    sides = sub_simplices(mesh.cells, corners - 1)
    first, second = equal_pairs(number_rows(sides))
    is_between = mesh.cell_patches[first // corners] != mesh.cell_patches[second // corners]
    return np.vstack([mesh.facets, sides[first[is_between]]])


def _bend(mesh: SimplicialMesh, given: CurvedEdges) -> None:
    if not len(given.edges):
        return
    curved_edges, parts = given.unfolded(mesh.points, mesh.cells), mesh.parts
    if lost := len(given.edges) - len(curved_edges.edges):
        layered = given.through_layers(mesh.points, mesh.cells, _surfaces(mesh))
        layered = layered.unfolded(mesh.points, mesh.cells)
        if (still_lost := int((~layered.touch(given.edges)).sum())) < lost:
            curved_edges, lost = layered, still_lost
    if lost:
        parts.notes.append(f"{lost} curved edge(s) were straightened, as they folded their cells")
    if len(curved_edges.edges):
        mesh.curved_edges = curved_edges
        parts.bent_patches = np.unique(mesh.facet_patches[curved_edges.touch(mesh.facets)]).tolist()
        parts.curved_patches = sorted(set(parts.curved_patches) - set(parts.bent_patches))


def _cell_dimension(raw: RawMesh) -> int:
    shapes = {block.shape for block in raw.elements if len(block.nodes)}
    if unknown := shapes - CORNERS.keys():
        raise MeshError(f"it has {min(unknown)} cells; mesh with triangles or tetrahedra")
    dimension = max((DIMENSIONS[shape] for shape in shapes), default=0)
    if dimension < 2:
        raise MeshError(
            "it has no triangles or tetrahedra. Gmsh saves only physical groups once there are "
            "any: add a Physical Surface (2D) or Physical Volume (3D), and mesh with -2 or -3"
        )
    return dimension


def _simplices(
    raw: RawMesh, dimension: int, whole: int, notes: list[str], keeps_curves: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    rows, tags = [np.empty((0, dimension + 1), dtype=int)], [np.empty(0, dtype=int)]
    changes = set()
    for block in raw.elements:
        if not len(block.nodes) or DIMENSIONS[block.shape] != dimension:
            continue
        corners = block.nodes[:, : CORNERS[block.shape]].astype(int)
        if block.nodes.min() < 0 or block.nodes.max() >= len(raw.points):
            raise MeshError("an element names a node that the file does not have")
        is_kept = keeps_curves and is_quadratic(block.shape, block.nodes)
        if corners.shape != block.nodes.shape and not is_kept:
            changes.add("cells of higher order were straightened")
        origins = np.arange(len(corners))
        if block.shape in PLURALS:
            simplices = "triangles" if dimension == 2 else "tetrahedra"
            changes.add(f"{PLURALS[block.shape]} were split into {simplices}")
            corners, origins = split(block.shape, np.asarray(raw.points, float), corners, whole)
        rows.append(corners)
        tags.append(block.tags[origins])
    notes += sorted(changes)
    return np.vstack(rows), np.concatenate(tags)


def _flatten(points: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(points).all() or np.abs(points).max() > 1e50:
        raise MeshError("a node's coordinate is not a finite number")
    if points.shape[1] == dimension:
        return points
    extents = np.ptp(points, axis=0)
    if points.shape[1] < dimension or extents[2] > _FLAT * max(extents.max(), abs(points[0, 2])):
        raise MeshError(
            "it is a surface mesh: its triangles do not lie in a coordinate plane. For a 3D "
            "domain add a Physical Volume and mesh with -3; draw a 2D domain in the x-y plane"
        )
    return np.ascontiguousarray(points[:, :2])


def _refuse_degenerate(points: np.ndarray, cells: np.ndarray) -> None:
    diameters = np.ptp(points[cells], axis=1).max(axis=1)
    flat = measures(points, cells) <= 1e-12 * diameters ** points.shape[1]
    if flat.any():
        where = place_of(points[cells[flat][0]])
        raise MeshError(f"{flat.sum()} cell(s) are degenerate (of zero size), the first at {where}")


def _refuse_bad_connections(
    points: np.ndarray, cells: np.ndarray, sides: np.ndarray, side_numbers: np.ndarray
) -> None:
    crowded = np.bincount(side_numbers)[side_numbers] > 2
    if crowded.any():
        raise MeshError(
            f"more than two cells share the facet at {place_of(points[sides[crowded][0]])}"
        )
    first, second = equal_pairs(side_numbers)
    left, right = first // cells.shape[1], second // cells.shape[1]
    normal, origin = normals(points, sides[first]), points[sides[first, 0]]
    centres = points[cells].mean(axis=1)
    heights = [((centres[cell] - origin) * normal).sum(axis=1) for cell in (left, right)]
    folded = np.sign(heights[0]) == np.sign(heights[1])
    if folded.any():
        raise MeshError(
            f"cells overlap: it is folded at {place_of(points[sides[first][folded][0]])}"
        )
    pieces = components(len(cells), left, right).max() + 1
    if pieces > 1:
        raise MeshError(
            f"it falls into {pieces} unconnected pieces; in Gmsh, join them with Coherence "
            "or BooleanFragments"
        )


def _label(
    raw: RawMesh, dimension: int, items: np.ndarray, tags: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, Labels]:
    """Return the patch of each item, from pairs of an item (-1 for none of ours) and a tag."""
    declared = {tag: name for (of, tag), name in raw.names.items() if of == dimension}
    labels = Labels()
    members: dict[str, np.ndarray] = {}
    patches = np.zeros(len(sizes), dtype=int)
    for tag in sorted({*tags.tolist(), *declared} - {0}):
        name = _name_of(raw, dimension, tag)
        labels.numbers[str(tag)] = name
        inside = np.zeros(len(sizes), dtype=bool)
        inside[items[(tags == tag) & (items >= 0)]] = True
        members[name] = members.get(name, False) | inside
        patches = np.unique(2 * patches + inside, return_inverse=True)[1]
    untagged = ~np.any([np.zeros(len(sizes), dtype=bool), *members.values()], axis=0)
    if untagged.any():
        members[UNTAGGED] = members.get(UNTAGGED, False) | untagged
        # FreeFem++ and FEniCS users know these by the label 0.
        labels.numbers["0"] = UNTAGGED
    for name, inside in members.items():
        if inside.any():
            labels.patches[name] = (np.unique(patches[inside]) + 1).tolist()
            labels.sizes[name] = float(sizes[inside].sum())
        else:
            labels.unusable[name] = "is empty: the mesh has no element in this group"
    return patches + 1, labels


def _curved_patches(points: np.ndarray, facets: np.ndarray, patches: np.ndarray) -> list[int]:
    corners = facets.shape[1]
    first, second = (
        ridge // corners for ridge in equal_pairs(number_rows(sub_simplices(facets, corners - 1)))
    )
    normal = normals(points, facets)
    normal /= np.linalg.norm(normal, axis=1)[:, None]
    angles = np.arccos(np.minimum(1, np.abs((normal[first] * normal[second]).sum(axis=1))))
    bent = (
        (patches[first] == patches[second])
        & (angles > _BEND_ANGLES[0])
        & (angles < _BEND_ANGLES[1])
    )
    return [int(patch) for patch in np.flatnonzero(np.bincount(patches[first][bent]) >= 3)]
