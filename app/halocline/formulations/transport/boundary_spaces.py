"""Stable spaces for a multiplier that imposes a continuous scalar's boundary values."""

import itertools
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from halocline.algebra.sparse import from_rows
from halocline.algebra.unknown import Subspace
from halocline.mesh.domain import Domain, boundary_nodes

_CORNER_COSINE = np.cos(np.radians(25))


def continuous_trace(space: Any, patches: list[int]) -> Subspace:
    """Return the scalar's own space, restricted to the boundary."""
    comm, size = space.mesh().comm, space.node_set.size
    nodes = boundary_nodes(space, patches)
    nodes = nodes[nodes < size]
    columns = (comm.exscan(len(nodes)) or 0) + np.arange(len(nodes))
    shape = (size, comm.allreduce(len(nodes)))
    expand = from_rows(csr_matrix((np.ones(len(nodes)), (nodes, columns)), shape), len(nodes), comm)
    return Subspace(expand, expand.transpose(PETSc.Mat()))


def group_edges(starts: np.ndarray, ends: np.ndarray, patches: np.ndarray) -> list[list[int]]:
    """Group neighbouring edges in twos, or in a three at the end of an odd run.

    No group crosses a corner or a change of patch.

    The result depends on the geometry alone, not on the order of the edges.
    """
    tangents = ends - starts
    lengths = np.linalg.norm(tangents, axis=1)
    # Distance along an oblique direction tells boundary vertices apart, and orders them.
    oblique = np.array([1, np.pi / 10])
    ranked = np.argsort(starts @ oblique)
    places = np.searchsorted(starts[ranked] @ oblique, ends @ oblique - 1e-8 * lengths)
    following = ranked[np.minimum(places, len(ranked) - 1)]
    gaps = np.linalg.norm(starts[following] - ends, axis=1)
    cosines = (tangents * tangents[following]).sum(axis=1) / (lengths * lengths[following])
    goes_on = (gaps < 1e-6 * lengths) & (patches == patches[following]) & (cosines > _CORNER_COSINE)
    has_predecessor = np.isin(np.arange(len(starts)), following[goes_on])
    order = np.lexsort((starts @ oblique, has_predecessor))
    seen, groups = np.zeros(len(starts), dtype=bool), []
    for edge in order.tolist():
        run = []
        while not seen[edge]:
            seen[edge] = True
            run.append(edge)
            edge = int(following[edge]) if goes_on[edge] else edge
        cuts = [*range(0, max(len(run) - 1, 1), 2), len(run)] if run else []
        groups += [run[first:last] for first, last in itertools.pairwise(cuts)]
    return groups


def paired_edges(domain: Domain, patches: list[int], degree: int) -> Subspace | None:
    """Return polynomials on pairs of boundary edges, as normal traces of RT functions.

    None if no two edges can be paired, for single edges are not a stable space.
    """
    mesh, comm = domain.mesh, domain.comm
    x, n, ds = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), domain.ds(patches)
    by_patch = [domain.own_facets(patch) for patch in patches]
    facets = np.concatenate(by_patch)
    moments = fd.TestFunction(fd.VectorFunctionSpace(mesh, "HDiv Trace", 0, dim=5))
    wanted = ufl.as_vector([1, x[0], x[1], -n[1], n[0]])
    integrals = fd.assemble(ufl.dot(wanted, moments) * ds).dat.data_ro[facets]
    labels = np.repeat(patches, [len(part) for part in by_patch])
    gathered = comm.allgather(np.column_stack([integrals, labels, np.full(len(facets), comm.rank)]))
    edges = np.vstack(gathered)
    lengths, middles, tangents = edges[:, 0], edges[:, 1:3] / edges[:, :1], edges[:, 3:5]
    starts, owners = middles - tangents / 2, edges[:, 6]
    groups = group_edges(starts, middles + tangents / 2, edges[:, 5])
    if max(map(len, groups)) == 1:
        return None
    groups.sort(key=lambda group: owners[group[0]])

    # Per edge: its group, and the affine map from position to -1 ... 1 along the group.
    table = np.empty((len(edges), 4))
    for number, group in enumerate(groups):
        total, before = lengths[group].sum(), np.cumsum(lengths[group]) - lengths[group]
        slopes = 2 * tangents[group] / (total * lengths[group, None])
        offsets = 2 * before / total - 1 - (slopes * starts[group]).sum(axis=1)
        table[group] = np.column_stack([np.full(len(group), number), slopes, offsets])
    per_edge = fd.Function(moments.function_space())
    per_edge.dat.data_wo[facets, :4] = table[owners == comm.rank]
    own_groups = sum(owners[group[0]] == comm.rank for group in groups)
    return _legendre_traces(per_edge, ds, degree, len(groups), int(own_groups))


def _legendre_traces(
    per_edge: fd.Function, ds: Any, degree: int, groups: int, own_groups: int
) -> Subspace:
    mesh = per_edge.function_space().mesh()
    x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    space = fd.FunctionSpace(mesh, "RT", degree + 1)
    trace, test = (ufl.dot(field, n) for field in (fd.TrialFunction(space), fd.TestFunction(space)))
    # RT unknowns are moments against orthogonal polynomials, so this mass matrix is diagonal.
    mass, by_group = (
        fd.assemble(weight * trace * test * ds, diagonal=True).dat.data_ro
        for weight in (1, per_edge[0])
    )
    rows = np.flatnonzero(mass > 1e-10 * mesh.comm.allreduce(mass.max(initial=0), op=max))
    first_columns = np.rint(by_group[rows] / mass[rows]).astype(int) * (degree + 1)
    s = per_edge[1] * x[0] + per_edge[2] * x[1] + per_edge[3]
    expand = csr_matrix((len(mass), groups * (degree + 1)))
    previous, legendre = 0, 1
    for j in range(degree + 1):
        values = fd.assemble(legendre * test * ds).dat.data_ro[rows] / mass[rows]
        expand += csr_matrix((values, (rows, first_columns + j)), expand.shape)
        previous, legendre = legendre, ((2 * j + 1) * s * legendre - j * previous) / (j + 1)
    columns = own_groups * (degree + 1)
    matrix = from_rows(expand, columns, mesh.comm)
    restrict = from_rows(csr_matrix(expand.multiply(mass[:, None])), columns, mesh.comm).transpose()
    squared_norms = restrict.matMult(matrix).getDiagonal()
    squared_norms.reciprocal()
    restrict.diagonalScale(squared_norms)
    return Subspace(matrix, restrict)
