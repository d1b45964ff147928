"""A domain with some cells refined, distributed anew, and with its boundary on the real curves."""

from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from halocline.case.case import Case
from halocline.host.parallel import on_any_rank, on_root, value_range
from halocline.mesh import plex as plexes
from halocline.mesh.bisection import bisected_plex
from halocline.mesh.building import coordinates_of, measured, straight_mesh
from halocline.mesh.domain import Domain, corner_nodes, least_at_nodes, on_mesh, shaped_mesh
from halocline.mesh.source import onto_geometry
from halocline.mesh.transfer import evaluate

_LEAST_VOLUME = 0.2
_OF_FIREDRAKE = ("pyop2_core", "pyop2_owned", "pyop2_ghost", "exterior_facets", "interior_facets")


def refined_domain(case: Case, old: Domain, halvings: np.ndarray) -> Domain:
    """Return a domain with the edges of each of this rank's cells halved so many times."""
    domain, left = _bisected(case, old, halvings > 0), old.by_cell(halvings)
    for done in range(1, int(value_range(old.comm, halvings.astype(float))[1])):
        centres = domain.vertices[domain.cell_vertices].mean(axis=1)
        marks = evaluate(left, centres, 1, old.comm, old.parts.periods)
        domain = _bisected(case, domain, marks[:, 0] > done + 0.5)
    return domain


def bisected_straight(old: Domain, marks: np.ndarray, overlap: int) -> Domain:
    """Refine the marked cells once by bisection, which hands the labels down.

    The new cells are straight, and lie within the old ones.
    """
    straight = old.straight or old.mesh

    def bisect(_: PETSc.DMPlex) -> PETSc.DMPlex:
        marker = on_mesh(old.by_cell(marks), straight, "marks")
        return straight.refine_marked_elements(marker).topology_dm.clone()

    if old.dimension == 3 and not old.parts.periods:
        plex = bisected_plex(Domain(straight, old.parts), marks)
    else:
        plex = plexes.refined(straight.topology_dm, old.parts.periods, bisect)
    for name in filter(plex.hasLabel, _OF_FIREDRAKE):
        plex.removeLabel(name)
    plexes.distribute(plex)
    return Domain(straight_mesh(plex, old.parts, old.comm, overlap), old.parts, old.digest)


def _bisected(case: Case, old: Domain, marks: np.ndarray) -> Domain:
    new = bisected_straight(old, marks, case.spec.scheme.overlap)
    mesh = new.mesh
    coordinates = coordinates_of(mesh, old.parts, old.mesh.coordinates.ufl_element().degree())
    if old.straight:
        # A displacement is the same on both sides of a periodic seam, and a position is not.
        displacement = coordinates_of(old.straight, old.parts, coordinates.ufl_element().degree())
        displacement.dat.data[:] = old.mesh.coordinates.dat.data_ro - displacement.dat.data_ro
        nodes = coordinates.dat.data
        nodes += evaluate(displacement, nodes.copy(), old.dimension, old.comm, old.parts.periods)
    if not (_snap(case, new, coordinates) or old.straight):
        return new
    return measured(Domain(shaped_mesh(coordinates), old.parts, old.digest, mesh))


def _boundary_nodes(domain: Domain, space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of each boundary facet, and its nodes of a continuous space on that facet."""
    on_side = space.finat_element.entity_closure_dofs()[domain.dimension - 1]
    cells, sides = domain.sides(domain.parts.boundaries.all_patches())
    return cells[:, None], np.array([on_side[side] for side in range(domain.dimension + 1)])[sides]


def _positions(coordinates: fd.Function, space: Any) -> np.ndarray:
    """Return where each cell has the nodes of a space. At a periodic seam, cells disagree."""
    nodes = [
        next(iter(f.get_point_dict())) for f in space.finat_element.fiat_equivalent.dual_basis()
    ]
    element = coordinates.function_space().finat_element.fiat_equivalent
    basis = element.tabulate(0, nodes)[(0,) * len(nodes[0])]
    by_cell = coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values]
    return np.asarray(np.einsum("bn,cbx->cnx", basis, by_cell))


def _snap(case: Case, domain: Domain, coordinates: fd.Function) -> bool:
    """Move the boundary's nodes onto the curves of a geometry, and tell whether any moved."""
    mesh, comm = case.spec.mesh, domain.comm
    if not (mesh.suffix == ".geo" or mesh.is_cad) or domain.parts.is_flat:
        return False
    space = fd.VectorFunctionSpace(domain.mesh, "CG", coordinates.ufl_element().degree())
    on_boundary = _boundary_nodes(domain, space)
    nodes = space.cell_node_map().values[on_boundary]
    places = _positions(coordinates, space)[on_boundary]
    asked = comm.gather(places)
    found: list[np.ndarray] = []

    def project() -> bool:
        assert asked
        moved = onto_geometry(case, np.concatenate(asked))
        if moved is not None:
            found.extend(np.split(moved, np.cumsum([len(part) for part in asked])[:-1]))
        return moved is None

    domain.parts.is_flat = on_root(comm, project)
    if domain.parts.is_flat:
        return False
    shifts = np.full((space.node_set.total_size, domain.dimension), np.inf)
    shifts[nodes] = comm.scatter(found or None) - places
    scalars = space.sub(0).collapse()
    own_nodes = space.cell_node_map().values
    shifts = np.column_stack([least_at_nodes(scalars, axis[own_nodes]) for axis in shifts.T])
    shift, before = fd.Function(space), coordinates.copy(deepcopy=True)
    shifts[~np.isfinite(shifts)] = 0
    corners = coordinates.cell_node_map().values[:, corner_nodes(coordinates.function_space())]

    def volumes(function: fd.Function) -> np.ndarray:
        places = function.dat.data_ro_with_halos[corners]
        return np.asarray(np.linalg.det(places[:, 1:] - places[:, :1]))

    # A node stays where it is if moving it would flatten a cell.
    while True:
        shift.dat.data_wo[:] = shifts[: space.node_set.size]
        coordinates.interpolate(before + shift)
        is_sound = volumes(coordinates) / volumes(before) > _LEAST_VOLUME
        if not on_any_rank(comm, not is_sound.all()):
            return on_any_rank(comm, bool(shifts.any()))
        shifts *= least_at_nodes(scalars, is_sound[:, None].astype(float))[:, None] > 0
