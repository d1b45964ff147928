"""The unknowns of one multigrid level: their numbers, their interpolation and their patches."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from FIAT.reference_element import make_lattice
from finat.element_factory import create_element
from mpi4py import MPI
from scipy.sparse import csr_matrix, identity, kron

from halocline.algebra.sparse import summed
from halocline.algebra.unknown import Unknown
from halocline.mesh.cells import Cells, Coarsening, Numbering

_BATCH = 20_000


def _element(unknown: Unknown, order: int) -> Any:
    """Return FIAT's element for one of an unknown's components, at a scheme's degree."""
    element = unknown.space.ufl_element()
    element = element.sub_elements[0] if element.num_sub_elements else element
    lowered = unknown.order - max(min(order, unknown.order), unknown.least_order)
    return create_element(element.reconstruct(degree=element.degree() - lowered)).fiat_equivalent


def _supports(element: Any) -> list[tuple[tuple[int, ...], int]]:
    """Return for each node the corners of the entity that it is on, and its place on that."""
    found = {
        node: (element.ref_el.get_topology()[dimension][entity], index)
        for dimension, entities in element.entity_dofs().items()
        for entity, nodes in entities.items()
        for index, node in enumerate(nodes)
    }
    return [found[node] for node in sorted(found)]


def _cell_interpolations(fine: Any, coarse: Any, places: np.ndarray) -> np.ndarray:
    """Return the coarse basis in the fine one, for cells with corners at these places."""
    d = places.shape[2]
    points = np.array(make_lattice(fine.ref_el.vertices, max(fine.degree(), 1)))
    to_nodes = np.linalg.pinv(
        fine.tabulate(0, points)[(0,) * d].reshape(len(fine.dual_basis()), -1)
    )
    edges = places[:, 1:] - places[:, :1]
    moved = (places[:, :1] + points @ edges).reshape(-1, d)
    values = coarse.tabulate(0, moved)[(0,) * d]
    values = values.reshape(len(values), -1, len(places), len(points)).transpose(2, 0, 1, 3)
    if fine.mapping()[0] != "affine":
        piola = np.linalg.det(edges)[:, None, None] * np.linalg.inv(edges).transpose(0, 2, 1)
        values = piola[:, None] @ values
    matrices = (values.reshape(*values.shape[:2], -1) @ to_nodes).transpose(0, 2, 1)
    matrices[abs(matrices) < 1e-9] = 0
    return np.asarray(matrices)


@dataclass
class Field:
    """One unknown on one level."""

    unknown: Unknown
    element: Any
    nodes: Numbering

    @property
    def is_continuous(self) -> bool:
        """Tell whether it has nodes at the vertices."""
        return bool(self.element.entity_dofs()[0][0])

    @property
    def ends(self) -> np.ndarray:
        """Return where each rank's entries begin, and last the count of all."""
        return self.nodes.ends * self.unknown.width


class LevelSpace:
    """All unknowns on one level. In a vector, each rank has its entries of one after another.

    Args:
        cells: This rank's cells of the level.
        fields: The unknowns, with their elements and numbers.
        order: The scheme's degree on this level.
        comm: The ranks.
    """

    def __init__(self, cells: Cells, fields: list[Field], order: int, comm: MPI.Comm) -> None:
        self.cells, self.fields, self.order, self.comm = cells, fields, order, comm
        sizes = np.array([np.diff(field.ends) for field in fields])
        self.ends = np.cumsum([0, *sizes.sum(axis=0)])
        self._starts = self.ends[:-1] + np.cumsum(sizes, axis=0) - sizes
        self.size, self.local_size = int(self.ends[-1]), int(sizes[:, comm.rank].sum())

    @classmethod
    def finest(cls, unknowns: Sequence[Unknown], cells: Cells) -> "LevelSpace":
        """Return the level of the unknowns themselves, with Firedrake's numbers."""
        comm, order, fields = unknowns[0].comm, max(u.order for u in unknowns), []
        for unknown in unknowns:
            space = unknown.space
            numbers = space.dof_dset.lgmap.block_indices[space.cell_node_map().values]
            nodes = Numbering.of_owned(numbers.astype(int), space.node_set.size, comm)
            fields.append(Field(unknown, _element(unknown, order), nodes))
        return cls(cells, fields, order, comm)

    def coarser(self, cells: Cells, order: int) -> "LevelSpace":
        """Return the same unknowns on other cells, at some degree."""
        fields = []
        for field in self.fields:
            element = _element(field.unknown, order)
            keys = np.stack([cells.keys(*support) for support in _supports(element)], axis=1)
            fields.append(Field(field.unknown, element, Numbering.of_keys(keys, self.comm)))
        return LevelSpace(cells, fields, order, self.comm)

    def merged(self, place: int, entries: np.ndarray) -> np.ndarray:
        """Return where entries of the field at some place lie in a vector of all fields."""
        ends = self.fields[place].ends
        owners = np.searchsorted(ends, entries, side="right") - 1
        return np.asarray(entries - ends[owners] + self._starts[place][owners])

    def parted(self, merged: np.ndarray) -> list[np.ndarray]:
        """Return each field's own numbers of those entries of a vector that are its."""
        owners, found = np.searchsorted(self.ends, merged, side="right") - 1, []
        for field, starts in zip(self.fields, self._starts, strict=True):
            entries = merged - starts[owners] + field.ends[owners]
            found.append(
                entries[(field.ends[owners] <= entries) & (entries < field.ends[owners + 1])]
            )
        return found

    def _spread(self, place: int, nodal: csr_matrix, is_square: bool) -> csr_matrix:
        """Turn columns that are nodes of a field into entries of a vector of all fields."""
        width = self.fields[place].unknown.width
        rows = kron(nodal, identity(width) if is_square else np.ones((1, width)), format="csr")
        rows.eliminate_zeros()
        columns = self.merged(place, rows.indices)
        return csr_matrix((rows.data, columns, rows.indptr), shape=(rows.shape[0], self.size))

    def interpolation(self, place: int, coarse: "LevelSpace", how: Coarsening) -> csr_matrix:
        """Return this rank's rows of one field, in the interpolation from a coarser level.

        Each cell takes its parent's polynomials, and a node takes the mean of its cells. That is
        exact where the levels nest.
        """
        field, below = self.fields[place], coarse.fields[place]
        held, rows = np.unique(field.nodes.numbers, return_inverse=True)
        rows, count = rows.reshape(field.nodes.numbers.shape), int(below.nodes.ends[-1])
        sums = csr_matrix((len(held), count))
        for first in range(0, len(rows), _BATCH):
            part = slice(first, first + _BATCH)
            places = how.places[part]
            _, kinds, which = np.unique(places.round(8) + 0.0, True, True, axis=0)
            blocks = _cell_interpolations(field.element, below.element, places[kinds])[
                which.ravel()
            ]
            cell, row, column = np.nonzero(blocks)
            where = rows[part][cell, row], below.nodes.numbers[how.parents[part]][cell, column]
            sums += csr_matrix((blocks[cell, row, column], where), shape=sums.shape)
        entries = sums.tocoo()
        nodal = summed(
            held[entries.row], entries.col, entries.data, field.nodes.ends, count, self.comm
        )
        sharers = summed(held, 0 * held, np.bincount(rows.ravel()), field.nodes.ends, 1, self.comm)
        nodal.data /= np.repeat(sharers.data, np.diff(nodal.indptr))
        return coarse._spread(place, nodal, True)

    def stars(self, places: Sequence[int], is_on_edges: bool) -> csr_matrix:
        """Return the entries of some fields in the cells round each of this rank's vertices.

        The rows may be its edges instead. Entries on the rim of those cells are left out.
        """
        corners = range(self.cells.vertices.shape[1])
        centres = list(itertools.combinations(corners, 1 + is_on_edges))
        keys = np.stack([self.cells.keys(centre) for centre in centres], axis=1)
        numbering, found = Numbering.of_keys(keys, self.comm), []
        for place in places:
            field = self.fields[place]
            supports = [set(support) for support, _ in _supports(field.element)]
            centre, node = np.nonzero([[{*c} <= s for s in supports] for c in centres])
            rows, columns = (
                numbering.numbers[:, centre].ravel(),
                field.nodes.numbers[:, node].ravel(),
            )
            count = int(field.nodes.ends[-1])
            nodal = summed(rows, columns, np.ones(len(rows)), numbering.ends, count, self.comm)
            found.append(self._spread(place, nodal, False))
        return sum(found[1:], found[0])
