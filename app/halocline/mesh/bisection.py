"""Refining tetrahedra by halving their edges, longest first (Plaza and Carey, 2000).

PETSc has this method too, but its cost grows as the cube of the number of ways in which cells are
split. On an unstructured mesh of any size that is many minutes.
"""

import itertools

import firedrake as fd
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from halocline.host.parallel import on_any_rank
from halocline.mesh import plex as plexes
from halocline.mesh.domain import Domain, corner_nodes, least_at_nodes
from halocline.mesh.elements import node_points

_PAIRS = np.array(list(itertools.combinations(range(4), 2)))
_SLANT = np.array([1, np.sqrt(2) / 10, np.pi / 100])
"""Edges of one length are ordered along this direction, which all ranks agree on."""


class _Edges:
    """A straight mesh's edges, each as its middle node in the quadratic space."""

    def __init__(self, domain: Domain) -> None:
        self.space = space = fd.FunctionSpace(domain.mesh, "CG", 2)
        nodes, reference = space.cell_node_map().values, node_points(space)
        corners = corner_nodes(space)
        gaps = reference[corners[_PAIRS]].mean(axis=1)[:, None] - reference
        self.cells, self.of_cells = (
            nodes[:, corners],
            nodes[:, abs(gaps).sum(axis=2).argmin(axis=1)],
        )
        self.points = np.zeros((space.node_set.total_size, 3))
        self.points[self.cells] = domain.vertices[domain.cell_vertices]
        self.middles, first = np.unique(self.of_cells, return_index=True)
        self.ends = np.sort(self.cells[:, _PAIRS].reshape(-1, 2)[first], axis=1)
        low, high = self.points[self.ends.T]
        self.points[self.middles] = (low + high) / 2
        lengths = ((high - low) ** 2).sum(axis=1).astype(np.float32)
        self.ranks = np.full(len(self.points), -1)
        order = np.lexsort([(self.points[self.middles] * _SLANT).sum(axis=1), lengths])
        self.ranks[self.middles[order]] = np.arange(len(order))

    def closure(self, marks: np.ndarray) -> np.ndarray:
        """Tell which to halve: all of the marked cells', and the longest of any face with one."""
        is_split = np.zeros(len(self.points), dtype=bool)
        is_split[self.of_cells[marks]] = True
        on_faces = [np.flatnonzero(~np.isin(_PAIRS, corner).any(axis=1)) for corner in range(4)]
        faces = self.of_cells[:, on_faces].reshape(-1, 3)
        longest = faces[np.arange(len(faces)), self.ranks[faces].argmax(axis=1)]
        while True:
            before = is_split.copy()
            is_split[longest[is_split[faces].any(axis=1)]] = True
            nodes = self.space.cell_node_map().values
            is_split = least_at_nodes(self.space, -1.0 * is_split[nodes]) < 0
            if not on_any_rank(self.space.mesh().comm, bool((is_split != before).any())):
                return is_split

    def split(
        self, simplices: np.ndarray, patches: np.ndarray, is_split: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the pieces of some cells or facets, and their patches."""
        chosen, pairs = is_split[self.middles], _PAIRS[_PAIRS[:, 1] < simplices.shape[1]]
        table = csr_array((self.middles[chosen] + 1, self.ends[chosen].T), (len(self.points),) * 2)
        while len(simplices):
            ends = np.sort(simplices[:, pairs], axis=2).reshape(-1, 2)
            middles = table[*ends.T].reshape(len(simplices), -1) - 1
            first = np.where(middles < 0, -1, self.ranks[middles]).argmax(axis=1)
            if not len(rows := np.flatnonzero((middles >= 0).any(axis=1))):
                break
            halves, simplices, first = simplices[rows], simplices.copy(), first[rows]
            simplices[rows, pairs[first, 0]] = middles[rows, first]
            halves[np.arange(len(rows)), pairs[first, 1]] = middles[rows, first]
            simplices, patches = np.vstack([simplices, halves]), np.r_[patches, patches[rows]]
        return simplices, patches


def bisected_plex(domain: Domain, marks: np.ndarray) -> PETSc.DMPlex:
    """Return a straight domain's plex with the edges of some cells halved, and with its labels."""
    edges, parts, comm = _Edges(domain), domain.parts, domain.comm
    is_kept = (is_split := edges.closure(marks)).copy()
    is_kept[edges.cells] = True
    is_kept = is_kept[: edges.space.node_set.size]
    numbering = fd.Function(edges.space).dat
    numbering.data_wo[:] = sum(comm.allgather(is_kept.sum())[: comm.rank]) + is_kept.cumsum() - 1
    numbers = numbering.data_ro_with_halos.astype(int)
    regions = np.zeros(len(edges.cells), dtype=int)
    for patch in parts.regions.all_patches():
        regions[domain.is_in([patch])] = patch
    cells, regions = edges.split(edges.cells, regions, is_split)
    plex = plexes.from_shares(numbers[cells], edges.points[np.flatnonzero(is_kept)], comm)
    if parts.regions.patches:
        plexes.label_cells(plex, regions)
    facets, patches = [], []
    for patch in sorted({*parts.boundaries.all_patches()}.union(*parts.interfaces.values())):
        holders, sides = domain.sides([patch])
        facets.append(edges.cells[holders[:, None], domain.shape.sides[sides]])
        patches.append(np.full(len(sides), patch))
    pieces, labels = edges.split(np.vstack(facets), np.concatenate(patches), is_split)
    pieces, once = np.unique(np.sort(numbers[pieces], axis=1), axis=0, return_index=True)
    plexes.label_facets(plex, np.searchsorted(np.unique(numbers[cells]), pieces), labels[once])
    return plex
