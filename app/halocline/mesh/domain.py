"""The Firedrake mesh of a case, with the names of its parts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from petsc4py import PETSc

from halocline.case.case import Case
from halocline.host.parallel import value_range
from halocline.mesh.facets import Facets
from halocline.mesh.labels import Parts
from halocline.mesh.simplicial import SimplicialMesh
from halocline.mesh.survey import Survey, box_cells, box_sides
from halocline.mesh.topology import PointSearch

MESH_NAME = "mesh"


def _distribution(overlap: int) -> dict[str, Any]:
    kinds = fd.DistributedMeshOverlapType
    return {"overlap_type": (kinds.FACET if overlap else kinds.NONE, overlap)}


def boundary_nodes(space: Any, patches: list[int]) -> np.ndarray:
    """Patch by patch: asked for several, Firedrake gives none on a rank that lacks one of them."""
    return np.unique(np.concatenate([space.boundary_nodes(patch) for patch in patches]))


@dataclass
class Domain:
    mesh: fd.MeshGeometry
    parts: Parts
    digest: str | None = None
    """Of its files, as they were when it was made."""
    straight: fd.MeshGeometry | None = None
    """If its cells are curved, the mesh of their corners."""

    @property
    def comm(self) -> MPI.Comm:
        return self.mesh.comm

    @property
    def dimension(self) -> int:
        return int(self.mesh.geometric_dimension)

    @property
    def length(self) -> float:
        """The side of a square or cube; two or three times the depth of a thin layer."""
        return 2 * self.dimension * self.parts.volume / self.parts.area

    @cached_property
    def spacing(self) -> float:
        """The mean cell size."""
        cells = self.comm.allreduce(self.mesh.cell_set.size)
        return float((self.parts.volume / cells) ** (1 / self.dimension))

    @cached_property
    def cell_vertices(self) -> np.ndarray:
        """For each cell of this rank, the rows of `vertices` that are its corners."""
        space = self.mesh.coordinates.function_space()
        corners = [dofs[0] for dofs in space.finat_element.entity_dofs()[0].values()]
        return np.asarray(space.cell_node_map().values[:, corners])

    @cached_property
    def vertices(self) -> np.ndarray:
        return np.asarray(self.mesh.coordinates.dat.data_ro_with_halos)

    def ds(self, patches: list[int]) -> Any:
        is_whole = sorted(patches) == self.parts.boundaries.all_patches()
        return fd.ds(domain=self.mesh) if is_whole else fd.ds(tuple(patches), domain=self.mesh)

    def boundary_vertices(self, patches: list[int]) -> np.ndarray:
        space = self.mesh.coordinates.function_space()
        return self.vertices[boundary_nodes(space, patches)]

    def facets(self, patches: list[int]) -> Facets:
        """Those of this rank's cells. Facet i of a cell lies opposite its corner i."""
        numbers = self.facet_space.cell_node_map().values
        cells, sides = np.nonzero(np.isin(numbers, boundary_nodes(self.facet_space, patches)))
        corners = self.vertices[self.cell_vertices[cells]]
        others = (sides[:, None] + np.arange(1, self.dimension + 1)) % (self.dimension + 1)
        rows = np.arange(len(cells))
        return Facets(corners[rows[:, None], others], corners[rows, sides], cells)

    @cached_property
    def extent(self) -> float:
        """The longest side of the box around it."""
        ends = (value_range(self.comm, axis) for axis in self.vertices.T)
        return max(high - low for low, high in ends)

    def cells_in(self, patches: list[int]) -> np.ndarray:
        """The numbers of this rank's cells in a region, halo cells included."""
        return np.concatenate([self.mesh.cell_subset(patch).indices for patch in patches])

    @cached_property
    def facet_space(self) -> Any:
        """One number per facet."""
        return fd.FunctionSpace(self.mesh, "HDiv Trace", 0)

    def own_facets(self, patch: int) -> np.ndarray:
        nodes = self.facet_space.boundary_nodes(patch)
        return np.asarray(nodes[nodes < self.facet_space.node_set.size])


def box_domain(case: Case, survey: Survey, comm: MPI.Comm) -> Domain:
    spec = case.spec.mesh
    gradings = spec.grading if isinstance(spec.grading, list) else [spec.grading] * survey.dimension
    axes = []
    for (low, high), cells, grading in zip(box_sides(case), box_cells(case), gradings, strict=True):
        s = np.linspace(0, 1, cells + 1)
        s[1:-1] -= case.number(grading) * np.sin(2 * np.pi * s[1:-1]) / (2 * np.pi)
        axes.append(low + (high - low) * s)
    distribution = _distribution(case.spec.scheme.overlap)
    settings = {"name": MESH_NAME, "comm": comm, "distribution_parameters": distribution}
    if survey.dimension == 2:
        mesh = fd.TensorRectangleMesh(*axes, diagonal=spec.diagonal, **settings)
    else:
        mesh = fd.TensorBoxMesh(*axes, **settings)
    return Domain(mesh, survey.parts)


def simplicial_domain(
    source: SimplicialMesh | None,
    survey: Survey,
    refinements: int,
    comm: MPI.Comm,
    overlap: int = 0,
) -> Domain:
    """Only rank 0 needs `source`."""
    arrays = (source.cells, source.points) if source else (None, None)
    plex = plex_from_cell_list(survey.dimension, *arrays, comm)
    plex.createLabel(FACE_SETS_LABEL)
    plex.createLabel(CELL_SETS_LABEL)
    if source:
        first_vertex = len(source.cells)
        joined = [
            plex.getFullJoin(corners)[0] for corners in (source.facets + first_vertex).tolist()
        ]
        _mark(plex.getLabel(FACE_SETS_LABEL), np.array(joined), source.facet_patches)
        _mark(plex.getLabel(CELL_SETS_LABEL), np.arange(first_vertex), source.cell_patches)
    for _ in range(refinements):
        plex.setRefinementUniform(True)
        plex = plex.refine()
    mesh = fd.Mesh(plex, name=MESH_NAME, comm=comm, distribution_parameters=_distribution(overlap))
    bends = source.bends if source else None
    moves = comm.bcast(source and bends and bends.moves(source.points, source.cells, refinements))
    if moves is None:
        return Domain(mesh, survey.parts, survey.digest)
    curved = _curved(mesh, *moves)
    volume, area = (float(fd.assemble(1 * measure(domain=curved))) for measure in (fd.dx, fd.ds))
    return Domain(curved, replace(survey.parts, volume=volume, area=area), survey.digest, mesh)


def _curved(straight: fd.MeshGeometry, places: np.ndarray, shifts: np.ndarray) -> fd.MeshGeometry:
    space = fd.VectorFunctionSpace(straight, "CG", 2)
    coordinates = fd.Function(space).interpolate(straight.coordinates)
    nodes = coordinates.dat.data_with_halos
    gaps, nearest = PointSearch(places).nearest(nodes)
    is_listed = gaps < 1e-12 * np.abs(places).max()
    nodes[is_listed] += shifts[nearest[is_listed]]
    return fd.Mesh(coordinates)


def on_mesh(function: fd.Function, mesh: fd.MeshGeometry, name: str) -> fd.Function:
    """The same entries, on another shape of the same cells."""
    return fd.Function(fd.FunctionSpace(mesh, function.ufl_element()), val=function.dat, name=name)


def _mark(label: PETSc.DMLabel, points: np.ndarray, patches: np.ndarray) -> None:
    for patch in np.unique(patches):
        members = np.sort(points[patches == patch]).astype(PETSc.IntType)
        label.setStratumIS(int(patch), PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF))


def thinned(source: SimplicialMesh) -> SimplicialMesh:
    """A few cells of a mesh that between them carry every patch: enough to compile its kernels."""
    facets = source.facets[np.unique(source.facet_patches, return_index=True)[1]]
    keep = np.zeros(len(source.cells), dtype=bool)
    keep[np.unique(source.cell_patches, return_index=True)[1]] = True
    keep |= np.isin(source.cells, facets).any(axis=1)
    nodes, cells = np.unique(source.cells[keep], return_inverse=True)
    bends = source.bends
    if bends:
        # One edge that bends by nothing keeps the cells quadratic.
        bends = replace(
            bends, edges=np.sort(cells.ravel()[None, :2]), offsets=0 * bends.offsets[:1]
        )
    return replace(
        source,
        bends=bends,
        points=source.points[nodes],
        cells=cells.reshape(-1, source.dimension + 1),
        cell_patches=source.cell_patches[keep],
        facets=np.searchsorted(nodes, facets),
        facet_patches=np.unique(source.facet_patches),
    )
