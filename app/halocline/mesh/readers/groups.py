"""Which of a file's data label its parts, and boundaries that it gives as sets of nodes."""

import itertools
from collections.abc import Mapping

import numpy as np

from halocline.mesh.raw import CORNERS, DIMENSIONS, Elements, RawMesh
from halocline.mesh.topology import number_rows

NOT_LABELS = "gmsh:geometrical", "gmsh:dim_tags", "bulk_element_ids", "vtkOriginalCellIds"
_LABELS = "gmsh:physical", "MaterialIDs"
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 013 023 123",
    "pyramid": "0123 014 124 234 304",
    "wedge": "012 345 0143 1254 2035",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
}


def label_rank(name: str | None) -> bool:
    """Return what sorts the usual names of labels before any other cell data."""
    return name not in _LABELS


def _outer_sides(blocks: list[Elements], width: int) -> np.ndarray:
    """Return the sides with so many corners that only one cell has."""
    sides = [np.empty((0, width), dtype=int)]
    for shape in {block.shape for block in blocks}:
        cells = np.vstack([b.nodes[:, : CORNERS[shape]] for b in blocks if b.shape == shape])
        cells = np.unique(cells, axis=0)
        sides += [cells[:, [*map(int, s)]] for s in _SIDES[shape].split() if len(s) == width]
    if not len(every := np.vstack(sides)):
        return every
    numbers = number_rows(np.sort(every, axis=1))
    return np.asarray(every[np.bincount(numbers)[numbers] == 1])


def with_node_sets(raw: RawMesh, sets: Mapping[str, np.ndarray]) -> RawMesh:
    """Name the outer facets whose corners are all in a set, unless elements have its name.

    A facet in a corner may have all its corners on the rim of a larger set, so the smallest wins.
    """
    d = max(
        (DIMENSIONS.get(block.shape, 0) for block in raw.elements if len(block.nodes)), default=0
    )
    cells = [block for block in raw.elements if DIMENSIONS.get(block.shape) == d > 1]
    wanted = sorted(sets.keys() - raw.names.values(), key=lambda name: (len(sets[name]), name))
    tags = dict(zip(wanted, itertools.count(1 + max((tag for _, tag in raw.names), default=0))))
    for shape in ("line",) if d == 2 else ("triangle", "quad"):
        sides = _outer_sides(cells if wanted else [], CORNERS[shape])
        for name in wanted:
            if (is_in := np.isin(sides, sets[name]).all(axis=1)).any():
                raw.elements.append(Elements(shape, sides[is_in], np.full(is_in.sum(), tags[name])))
                raw.names[d - 1, tags[name]], sides = name, sides[~is_in]
    return raw
