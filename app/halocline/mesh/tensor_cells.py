"""A file's quadrilaterals or hexahedra, kept whole for the spectral elements."""

import itertools
from dataclasses import replace

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.curved_cells import CurvedCells, lattice_weights
from halocline.mesh.raw import CORNERS, DIMENSIONS, Elements, RawMesh
from halocline.mesh.shapes import CellShape, lattice, lobatto_points
from halocline.mesh.simplicial import SimplicialMesh
from halocline.mesh.splitting import PLURALS
from halocline.mesh.topology import number_rows, place_of

_STRAIGHT = 1e-9
_UNTRUE_NOTES = ("straightened", "into triangles", "into tetrahedra")
_SHAPES = {2: "quad", 3: "hexahedron"}
# The nodes of a file's element, in the order of a tensor cell's corners.
_CORNERS = {2: [0, 3, 1, 2], 3: [0, 4, 3, 7, 1, 5, 2, 6]}
# Those of a quadratic one, in meshio's order, on the lattice.
_QUADRATIC = {9: [0, 7, 3, 4, 8, 6, 1, 5, 2]}
_QUADRATIC[27] = [0, 16, 4, 11, 20, 15, 3, 19, 7, 8, 22, 12, 24, 26, 25, 10, 23, 14]
_QUADRATIC[27] += [1, 17, 5, 9, 21, 13, 2, 18, 6]
_SERENDIPITY = {2: 8, 3: 20}
_RECOMBINE = {
    2: "In Gmsh, add `Recombine Surface{:};`, or `Mesh.SubdivisionAlgorithm = 1;`",
    3: "In Gmsh, extrude recombined surfaces with `Recombine;`, or add "
    "`Mesh.SubdivisionAlgorithm = 2;`",
}


def refuse_other_shapes(raw: RawMesh) -> None:
    """Refuse a mesh that is not all quadrilaterals or hexahedra, and say how to make one."""
    shapes = {block.shape for block in raw.elements if len(block.nodes)} & DIMENSIONS.keys()
    d = max(map(DIMENSIONS.__getitem__, shapes), default=0)
    if others := sorted(s for s in shapes if DIMENSIONS[s] == d > 1 and s != _SHAPES[d]):
        plurals = PLURALS | {"triangle": "triangles", "tetra": "tetrahedra"}
        raise MeshError(
            f"it has {plurals[others[0]]}, and the spectral scheme needs {plurals[_SHAPES[d]]} "
            f'alone. {_RECOMBINE[d]} to recombine it. Or use scheme.name = "divergence-free"'
        )


def _completed(nodes: np.ndarray) -> np.ndarray:
    """Return on the quadratic lattice the cells that have nodes at corners and edges alone."""
    width, d = nodes.shape[1:]
    order, places = np.array(_QUADRATIC[3**d]), lattice(np.arange(3), d)
    middles, known = (places == 1).sum(axis=1), np.zeros((len(nodes), 3**d, d))
    known[:, order < width] = nodes[:, order[order < width]]
    for point in np.flatnonzero(middles > 1):
        # The serendipity functions of a face or a cell, at its middle.
        is_of_it = ((places == places[point]) | (places[point] == 1)).all(axis=1)
        corners, edges = (known[:, is_of_it & (middles == count)].sum(axis=1) for count in (0, 1))
        known[:, point] = edges / 2 ** (middles[point] - 1) - corners / 4
    return known


def _shape_points(block: Elements, points: np.ndarray, count: int) -> np.ndarray:
    """Return the elements' positions on an even lattice, with so many points along an axis."""
    d, width = points.shape[1], block.nodes.shape[1]
    if block.on_lattice is not None:
        known = block.on_lattice @ points[block.nodes]
    elif width == _SERENDIPITY[d]:
        known = _completed(points[block.nodes.astype(int)])
    elif width in (2**d, 3**d):
        known = points[block.nodes[:, _QUADRATIC.get(width, _CORNERS[d])].astype(int)]
    else:
        raise MeshError(f"its cells of {width} nodes would lose their curves. Save it as .msh")
    even = np.linspace(0, 1, count)
    return np.asarray(lattice_weights(round(known.shape[1] ** (1 / d)), even, (0,) * d) @ known)


def _refuse_folds(shapes: np.ndarray, count: int) -> None:
    d, line = shapes.shape[2], lobatto_points(count)
    slopes = [lattice_weights(count, line, tuple(axis)) for axis in np.eye(d, dtype=int)]
    for batch in np.array_split(shapes, 1 + len(shapes) // 1000):
        relative = batch - batch[:, :1]
        volumes = np.linalg.det(np.stack([slope @ relative for slope in slopes], axis=2))
        volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
        if (is_folded := volumes.min(axis=1) <= 1e-6 * volumes.max(axis=1)).any():
            raise MeshError(
                f"the cell at {place_of(batch[is_folded][0])} is folded, or has a corner of 180 "
                "degrees or more. Mesh it more finely there, or in blocks"
            )


def _patches_within(wholes: np.ndarray, pieces: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return the patch of a simplex that lies in each tensor cell or facet; 0 if none does."""
    choices = list(itertools.combinations(range(wholes.shape[1]), pieces.shape[1]))
    found = np.zeros(len(wholes), dtype=int)
    for choice in choices:
        left = np.flatnonzero(found == 0)
        numbers = number_rows(np.sort(np.vstack([pieces, wholes[left][:, choice]]), axis=1))
        by_number = np.zeros(numbers.max(initial=0) + 1, dtype=int)
        by_number[numbers[: len(pieces)]] = patches
        found[left] = by_number[numbers[len(pieces) :]]
    return found


def recombined(raw: RawMesh, split: SimplicialMesh, degree: int) -> SimplicialMesh:
    """Return a file's own cells, with the checks and the labels of the simplices split from them.

    Args:
        raw: The file's mesh.
        split: Its cells as simplices.
        degree: The highest that the coordinates may have.
    """
    if split.parts.has_thin_walls:
        raise MeshError(
            'the spectral scheme has no thin walls. Use scheme.name = "divergence-free"'
        )
    d, shape = split.dimension, CellShape(split.dimension, True)
    blocks = [block for block in raw.elements if block.shape == _SHAPES[d] and len(block.nodes)]
    listed = np.vstack([block.nodes[:, : CORNERS[block.shape]] for block in blocks]).astype(int)
    once = np.unique(number_rows(np.sort(listed, axis=1)), return_index=True)[1]
    cells = np.searchsorted(np.unique(listed), listed[once][:, _CORNERS[d]])
    sides = cells[:, shape.sides].reshape(-1, shape.sides.shape[1])
    numbers = number_rows(np.sort(sides, axis=1))
    outer = sides[np.bincount(numbers)[numbers] == 1]
    facet_patches = _patches_within(outer, split.facets, split.facet_patches)

    points, first = np.asarray(raw.points, dtype=float)[:, :d], blocks[0]
    count = 2 + (first.nodes.shape[1] > 2**d)
    count = count if first.on_lattice is None else round(len(first.on_lattice) ** (1 / d))
    shapes = np.vstack([_shape_points(block, points, count) for block in blocks])[once]
    _refuse_folds(shapes, count)
    corners, even = split.points[cells], lattice(np.linspace(0, 1, count), d)
    offsets = shapes - shape.multilinear(even) @ corners
    noise = _STRAIGHT * np.ptp(corners, axis=1).max(axis=1) + 1e-13 * abs(points).max()
    is_moved = abs(offsets).max(axis=2) > noise[:, None]
    on_side = np.array([x == end for x in even.T for end in (0, 1)])
    is_bent = (is_moved @ on_side.T).ravel()[np.bincount(numbers)[numbers] == 1]
    bent, is_curved = np.unique(facet_patches[is_bent & (facet_patches > 0)]), is_moved.any(axis=1)
    parts = replace(
        split.parts,
        notes=[note for note in split.parts.notes if not note.endswith(_UNTRUE_NOTES)],
        interfaces={},
        bent_patches=bent.tolist(),
        curved_patches=np.setdiff1d(split.parts.curved_patches, bent).tolist(),
    )
    curved = CurvedCells(corners[is_curved], offsets[is_curved], min(degree, count - 1))
    return replace(
        split,
        cells=cells,
        cell_patches=_patches_within(cells, split.cells, split.cell_patches),
        facets=outer[facet_patches > 0],
        facet_patches=facet_patches[facet_patches > 0],
        parts=parts,
        interfaces=None,
        is_tensor=True,
        curved_cells=curved if is_curved.any() else None,
    )
