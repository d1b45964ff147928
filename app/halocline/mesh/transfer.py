"""A field's values at points that other ranks hold. No rank sees more than those near its cells."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from halocline.host.parallel import exchanged, total
from halocline.mesh.elements import shape_of, tabulate, values_in_tensor_cells
from halocline.mesh.topology import PointSearch

MOST_POINTS = 100_000
"""About the most that a rank is sent in one round."""
_BOXES = 16
"""Each rank's cells are covered by so many boxes, which all ranks know."""
_REACH = 0.5
"""Two meshes of a curved boundary differ, so points this many cells outside must be found."""


def values_at(function: fd.Function, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a Lagrange function's values at one reference point in each of some cells."""
    space = function.function_space()
    if shape_of(space.mesh()).is_tensor:
        return values_in_tensor_cells(function, cells, places)
    nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
    nodes, found = space.cell_node_map().values_with_halo, np.empty((len(cells), nodal.shape[1]))
    for first in range(0, len(cells), 20_000):
        part = slice(first, first + 20_000)
        basis = tabulate(space, places[part])
        found[part] = np.einsum("bp,pbv->pv", basis, nodal[nodes[cells[part]]])
    return found


def _boxes(mesh: fd.MeshGeometry) -> list[np.ndarray]:
    """Return boxes that cover this rank's cells.

    Cells are numbered so that neighbours are close, so a stretch of them is compact.
    """
    nodes, boxes = mesh.coordinates.cell_node_map().values, []
    positions = mesh.coordinates.dat.data_ro_with_halos
    for stretch in filter(len, np.array_split(nodes, _BOXES)):
        corners = positions[stretch]
        margin = _REACH * np.ptp(corners, axis=1).max()
        boxes.append(
            np.array([corners.min(axis=(0, 1)) - margin, corners.max(axis=(0, 1)) + margin])
        )
    return boxes


def _within_boxes(points: np.ndarray, all_boxes: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Return for each rank the points that lie in any of its boxes."""
    asked = [np.empty(0, dtype=int)] * len(all_boxes)
    if not (len(points) and any(all_boxes)):
        return asked
    owners = np.repeat(np.arange(len(all_boxes)), [len(boxes) for boxes in all_boxes])
    lows, highs = np.array([box for boxes in all_boxes for box in boxes]).swapaxes(0, 1)
    # Most ranks are far from all of these points, which one box round them shows.
    meets = ((lows <= points.max(axis=0)) & (points.min(axis=0) <= highs)).all(axis=1)
    for rank in np.unique(owners[meets]):
        is_near = np.zeros(len(points), dtype=bool)
        for box in np.flatnonzero(meets & (owners == rank)):
            is_near |= ((lows[box] <= points) & (points <= highs[box])).all(axis=1)
        asked[rank] = np.flatnonzero(is_near)
    return asked


def _exchange(
    asked: list[np.ndarray],
    points: np.ndarray,
    answer: Callable[[np.ndarray], np.ndarray],
    width: int,
    comm: MPI.Comm,
) -> np.ndarray:
    """Send each rank the points that it is asked about, and keep each point's nearest answer.

    `answer` gives a row for each point: its distance, which may be infinite, and then its values.
    """
    best = np.column_stack([np.full(len(points), np.inf), np.full((len(points), width), np.nan)])
    # A few ranks may hold a coarse mesh for many, so none is asked everything at once.
    rounds = math.ceil(total(comm, np.array(list(map(len, asked)))).max() / MOST_POINTS)
    for turn in range(rounds):
        batches = [chosen[turn::rounds] for chosen in asked]
        questions = exchanged(comm, [points[chosen].astype(float) for chosen in batches])
        ends = np.cumsum([len(question) for question in questions])[:-1]
        replies = exchanged(comm, np.split(answer(np.vstack(questions)), ends))
        for chosen, reply in zip(batches, replies, strict=True):
            is_nearer = reply[:, 0] < best[chosen, 0]
            best[chosen[is_nearer]] = reply[is_nearer]
    return best


def evaluate(
    source: fd.Function | None,
    points: np.ndarray,
    width: int,
    comm: MPI.Comm,
    periods: Sequence[Sequence[float]] = (),
    reach: float = _REACH,
) -> np.ndarray:
    """Return a field's `width` values at each point, or NaN at one outside its mesh.

    `source` is None on ranks without that mesh. A point may also lie any of its `periods` away.
    One that is within `reach` cells of the mesh counts as inside.
    """
    mesh: Any = None if source is None else source.function_space().mesh()
    all_boxes = comm.allgather(_boxes(mesh) if mesh is not None else [])

    def answer(places: np.ndarray) -> np.ndarray:
        answers = np.full((len(places), 1 + width), np.inf)
        if source is not None:
            cells, within, gaps = mesh.locate_cells_ref_coords_and_dists(places, reach)
            is_found = cells >= 0
            answers[is_found, 0] = gaps[is_found]
            answers[is_found, 1:] = values_at(source, cells[is_found], within[is_found])
        return answers

    best = np.column_stack([np.full(len(points), np.inf), np.full((len(points), width), np.nan)])
    for turns in itertools.product((0, -1, 1), repeat=len(periods)):
        left = np.flatnonzero(best[:, 0] > 1e-8)
        places = points[left] + np.dot(turns, periods)
        asked = _within_boxes(places, all_boxes)
        found = _exchange(asked, places, answer, width, comm)
        is_nearer = found[:, 0] < best[left, 0]
        best[left[is_nearer]] = found[is_nearer]
    return best[:, 1:]


def nearest_values(
    source: fd.Function | None, points: np.ndarray, width: int, comm: MPI.Comm
) -> np.ndarray:
    """Return a field's values at the middle of the cell that is nearest to each point."""
    mesh: Any = None if source is None else source.function_space().mesh()
    reaches = []
    for boxes in comm.allgather(_boxes(mesh) if mesh is not None else []):
        ends = np.reshape(boxes, (-1, 2, 1, points.shape[1]))
        below, above = ends[:, 0] - points, points - ends[:, 1]
        least = np.linalg.norm(np.maximum(np.maximum(below, above), 0), axis=2)
        most = np.linalg.norm(np.maximum(abs(below), abs(above)), axis=2)
        reaches.append([distance.min(axis=0, initial=np.inf) for distance in (least, most)])
    certain = np.min([most for _, most in reaches], axis=0)

    def answer(places: np.ndarray) -> np.ndarray:
        if source is None or not len(places):
            return np.full((len(places), 1 + width), np.inf)
        corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
        gaps, cells = PointSearch(corners.mean(axis=1)).nearest(places)
        middles = np.broadcast_to(shape_of(mesh).corners.mean(axis=0), places.shape)
        return np.column_stack([gaps, values_at(source, cells, middles)])

    asked = [np.flatnonzero(least <= certain) for least, _ in reaches]
    return _exchange(asked, points, answer, width, comm)[:, 1:]
