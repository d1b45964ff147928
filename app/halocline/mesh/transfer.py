"""A field's values at points that other ranks hold. No rank sees more than those near its cells."""

from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

_BOXES = 16
"""Each rank's cells are covered by so many boxes, which all ranks know."""
_REACH = 0.5
"""Two meshes of a curved boundary differ, so points this many cells outside must be found."""


def values_at(function: fd.Function, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of a Lagrange function, at a point of the reference cell for each of the cells."""
    space = function.function_space()
    nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
    nodes, found = space.cell_node_map().values_with_halo, np.empty((len(cells), nodal.shape[1]))
    for first in range(0, len(cells), 20_000):
        part = slice(first, first + 20_000)
        basis = space.finat_element.fiat_equivalent.tabulate(0, places[part])[
            (0,) * places.shape[1]
        ]
        found[part] = np.einsum("bp,pbv->pv", basis, nodal[nodes[cells[part]]])
    return found


def _boxes(mesh: fd.MeshGeometry) -> list[np.ndarray]:
    """Cells are numbered so that neighbours are close, so a stretch of them is compact."""
    nodes, boxes = mesh.coordinates.cell_node_map().values, []
    positions = mesh.coordinates.dat.data_ro_with_halos
    for stretch in filter(len, np.array_split(nodes, _BOXES)):
        corners = positions[stretch]
        margin = _REACH * np.ptp(corners, axis=1).max()
        boxes.append(
            np.array([corners.min(axis=(0, 1)) - margin, corners.max(axis=(0, 1)) + margin])
        )
    return boxes


def evaluate(
    source: fd.Function | None, points: np.ndarray, width: int, comm: MPI.Comm
) -> np.ndarray:
    """A row per point, of NaN if it is outside. `source` is None on ranks without its mesh."""
    mesh: Any = None if source is None else source.function_space().mesh()
    asked = []
    for boxes in comm.allgather(_boxes(mesh) if mesh is not None else []):
        is_near = np.zeros(len(points), dtype=bool)
        for low, high in boxes:
            is_near |= ((low <= points) & (points <= high)).all(axis=1)
        asked.append(np.flatnonzero(is_near))
    questions = comm.alltoall([points[own] for own in asked])
    places = np.vstack(questions)
    answers = np.full((len(places), 1 + width), np.inf)
    if source is not None:
        cells, within, gaps = mesh.locate_cells_ref_coords_and_dists(places, _REACH)
        is_found = cells >= 0
        answers[is_found, 0] = gaps[is_found]
        answers[is_found, 1:] = values_at(source, cells[is_found], within[is_found])
    replies = comm.alltoall(np.split(answers, np.cumsum([len(own) for own in questions])[:-1]))
    nearest, found = np.full(len(points), np.inf), np.full((len(points), width), np.nan)
    for own, reply in zip(asked, replies, strict=True):
        is_nearer = reply[:, 0] < nearest[own]
        nearest[own[is_nearer]], found[own[is_nearer]] = reply[is_nearer, 0], reply[is_nearer, 1:]
    return found
