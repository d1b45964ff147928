"""The Firedrake mesh of a case, with the names of its parts."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from pyop2 import op2

from halocline.host.parallel import value_range
from halocline.mesh.elements import shape_of, tabulate
from halocline.mesh.facets import Facets
from halocline.mesh.labels import Parts
from halocline.mesh.shapes import CellShape

MESH_NAME = "mesh"
_MANY_PATCHES = 8


def boundary_nodes(space: Any, patches: list[int]) -> np.ndarray:
    """Return a space's nodes on some patches.

    Asked for several at once, Firedrake gives none on a rank that lacks one of them.
    """
    found = (space.boundary_nodes(patch) for patch in patches)
    return np.unique(np.concatenate([np.empty(0, dtype=int), *found]))


def corner_nodes(space: Any) -> np.ndarray:
    """Return which of a cell's nodes lie at its corners."""
    return np.asarray(tabulate(space, shape_of(space.mesh()).corners).argmax(axis=0))


def least_at_nodes(space: Any, values: np.ndarray) -> np.ndarray:
    """Return the least value that any rank's cells give to each node, halo included."""
    dat = fd.Function(space).dat
    entries = dat.data_wo_with_halos
    entries[:] = np.inf
    np.minimum.at(entries, space.cell_node_map().values, values)
    dat.local_to_global_begin(op2.MIN)
    dat.local_to_global_end(op2.MIN)
    dat.halo_valid = False
    return np.array(dat.data_ro_with_halos)


@dataclass(frozen=True)
class Weighted:
    """Stands for a measure, with a factor that every integrand gets."""

    measure: Any
    weight: Any

    def __call__(self, **settings: Any) -> "Weighted":
        """Return it with other settings of the measure, such as a degree."""
        return Weighted(self.measure(**settings), self.weight)

    def __rmul__(self, integrand: Any) -> Any:
        weighted = ufl.as_ufl(self.weight * integrand)
        return 0 if isinstance(weighted, ufl.constantvalue.Zero) else weighted * self.measure


@dataclass(frozen=True)
class _OverPatches:
    """Stands for the measure of many patches. UFL's own would make an integral for each."""

    measure: Any
    patches: tuple[int, ...]

    def __call__(self, **settings: Any) -> "_OverPatches":
        return _OverPatches(self.measure(**settings), self.patches)

    def __rmul__(self, integrand: Any) -> Any:
        integrals = (integrand * self.measure).integrals()
        return ufl.Form([integral.reconstruct(subdomain_id=self.patches) for integral in integrals])


def weighted(measure: Any, weight: Any) -> Any:
    """Return a measure whose integrands all get a factor."""
    return measure if isinstance(weight, int) and weight == 1 else Weighted(measure, weight)


@dataclass
class Domain:
    """A Firedrake mesh, with the names and sizes of its parts."""

    mesh: fd.MeshGeometry
    parts: Parts
    digest: str | None = None
    """Of its files, as they were when it was made."""
    straight: fd.MeshGeometry | None = None
    """If its cells are curved, or their corners were moved onto a curve, the mesh before that."""
    shared: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """What is costly to find, for all the problems on this mesh."""

    @property
    def comm(self) -> MPI.Comm:
        """Return the mesh's communicator."""
        return self.mesh.comm

    @property
    def dimension(self) -> int:
        """Return 2 or 3."""
        return int(self.mesh.geometric_dimension)

    @property
    def shape(self) -> CellShape:
        """Return the reference cell."""
        return shape_of(self.mesh)

    @property
    def length(self) -> float:
        """Return the side of a square or cube; two or three times the depth of a thin layer."""
        return 2 * self.dimension * self.parts.volume / self.parts.area

    @cached_property
    def spacing(self) -> float:
        """Return the mean cell size."""
        return float(
            (self.parts.volume / self.parts.mean_circumference / self.cells) ** (1 / self.dimension)
        )

    @cached_property
    def cells(self) -> int:
        """Return the number of cells on all ranks."""
        return int(self.comm.allreduce(self.mesh.cell_set.size))

    @cached_property
    def cell_vertices(self) -> np.ndarray:
        """Return for each of this rank's cells the rows of `vertices` at its corners."""
        space = self.mesh.coordinates.function_space()
        return np.asarray(space.cell_node_map().values[:, corner_nodes(space)])

    @cached_property
    def vertices(self) -> np.ndarray:
        """Return the positions of this rank's nodes, halo included."""
        return np.asarray(self.mesh.coordinates.dat.data_ro_with_halos)

    @property
    def inverse_height(self) -> Any:
        """Return one over a simplex's height above a facet, as UFL that suits curved cells too."""
        facet = ufl.classes.FacetJacobianDeterminant(self.mesh)
        return abs(facet / ufl.JacobianDeterminant(self.mesh))

    @property
    def radius(self) -> Any:
        """Return the distance from the axis, which is x, as UFL."""
        return ufl.SpatialCoordinate(self.mesh)[0]

    @property
    def circumference(self) -> Any:
        """Return the length of the way round the axis; 1 if there is no axis."""
        return 2 * math.pi * self.radius if self.parts.is_revolved else 1

    @property
    def dx(self) -> Any:
        """Return the measure of the volume. Round an axis it is that of the whole body."""
        return weighted(ufl.dx(domain=self.mesh), self.circumference)

    @property
    def dS(self) -> Any:
        """Return the measure of the interior facets."""
        # Coordinates that jump at a periodic seam must be taken from one side.
        circumference = self.circumference("+") if self.parts.is_revolved else 1
        return weighted(ufl.dS(domain=self.mesh), circumference)

    def ds(self, patches: list[int]) -> Any:
        """Return the measure of some patches of the boundary.

        The axis has no area, and nothing is evaluated on it.
        """
        off_axis = [patch for patch in patches if patch not in self.parts.axis_patches]
        if sorted(off_axis) == self.parts.boundaries.all_patches() or not off_axis:
            return weighted(fd.ds(domain=self.mesh), self.circumference if off_axis else 0)
        if len(off_axis) > _MANY_PATCHES:
            measure = _OverPatches(fd.ds(domain=self.mesh), tuple(off_axis))
            return weighted(measure, self.circumference)
        return weighted(fd.ds(tuple(off_axis), domain=self.mesh), self.circumference)

    def boundary_vertices(self, patches: list[int]) -> np.ndarray:
        """Return the positions of this rank's nodes on some patches."""
        if self.parts.periods:
            return self.facets(patches).corners.reshape(-1, self.dimension)
        space = self.mesh.coordinates.function_space()
        return self.vertices[boundary_nodes(space, patches)]

    def sides(self, patches: list[int]) -> tuple[np.ndarray, ...]:
        """Return this rank's cells on some patches, and which side of each is on them.

        `CellShape.sides` has the corners of each side.
        """
        if self.shape.is_tensor:
            outer = self.mesh.exterior_facets
            found = [outer.subset(patch).indices for patch in patches]
            chosen = np.concatenate([np.empty(0, dtype=int), *found])
            cells, sides = outer.facet_cell[chosen, 0], outer.local_facet_dat.data_ro_with_halos
            keys = np.unique((cells * 8 + sides.ravel()[chosen])[cells < self.mesh.cell_set.size])
            return np.divmod(keys.astype(int), 8)
        numbers = self.facet_space.cell_node_map().values
        return np.nonzero(np.isin(numbers, boundary_nodes(self.facet_space, patches)))

    def facets(self, patches: list[int]) -> Facets:
        """Return this rank's facets on some patches."""
        cells, sides = self.sides(patches)
        corners = self.vertices[self.cell_vertices[cells]]
        on_side = corners[np.arange(len(cells))[:, None], self.shape.sides[sides]]
        return Facets(on_side, corners.mean(axis=1), cells, self.parts.is_revolved)

    @cached_property
    def extent(self) -> float:
        """Return the longest side of the box around it."""
        ends = (value_range(self.comm, axis) for axis in self.vertices.T)
        return max(high - low for low, high in ends)

    def cells_in(self, patches: list[int]) -> np.ndarray:
        """Return the numbers of this rank's cells in a region, halo cells included."""
        found = (self.mesh.cell_subset(patch).indices for patch in patches)
        return np.concatenate([np.empty(0, dtype=int), *found])

    def is_in(self, patches: list[int]) -> np.ndarray:
        """Tell for each of this rank's own cells whether it is in a region."""
        return np.isin(np.arange(self.mesh.cell_set.size), self.cells_in(patches))

    def by_cell(self, values: np.ndarray, name: str | None = None) -> fd.Function:
        """Return a function with these values in this rank's own cells."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0), name=name)
        function.dat.data_wo[function.cell_node_map().values[:, 0]] = values
        return function

    def volume_of(self, is_inside: np.ndarray) -> float:
        """Return the volume of some of each rank's own cells, whether or not they are curved."""
        return float(fd.assemble(self.by_cell(is_inside) * self.dx))

    def entries_in(self, space: Any, patches: list[int]) -> np.ndarray:
        """Return this rank's entries of a space that lie in a region, or on its surface."""
        nodes = np.unique(space.cell_node_map().values_with_halo[self.cells_in(patches)])
        nodes = nodes[nodes < space.node_set.size]
        return (nodes[:, None] * space.block_size + np.arange(space.block_size)).ravel()

    def entries_only_in(self, space: Any, patches: list[int]) -> np.ndarray:
        """Return this rank's entries of a continuous space that no cell outside a region has."""
        scalars = fd.FunctionSpace(self.mesh, "CG", space.ufl_element().degree())
        is_only_in = least_at_nodes(scalars, 1.0 * self.is_in(patches)[:, None])
        return np.flatnonzero(np.repeat(is_only_in[: space.node_set.size], space.block_size))

    @cached_property
    def facet_space(self) -> Any:
        """Return the space with one number per facet, on simplices."""
        return fd.FunctionSpace(self.mesh, "HDiv Trace", 0)

    def own_facets(self, patch: int) -> np.ndarray:
        """Return the rows of a `FacetTest` on a patch that this rank owns."""
        if self.shape.is_tensor:
            cells, sides = self.sides([patch])
            rows = fd.FunctionSpace(self.mesh, "DG", 0).cell_node_map().values[cells, 0]
            return np.asarray(rows * len(self.shape.sides) + sides)
        nodes = self.facet_space.boundary_nodes(patch)
        return np.asarray(nodes[nodes < self.facet_space.node_set.size])


def on_mesh(function: fd.Function, mesh: fd.MeshGeometry, name: str) -> fd.Function:
    """Return a function with the same entries, on another shape of the same cells."""
    return fd.Function(fd.FunctionSpace(mesh, function.ufl_element()), val=function.dat, name=name)


def shaped_mesh(coordinates: fd.Function) -> fd.MeshGeometry:
    """Return the mesh with these coordinates, which may jump at a seam."""
    mesh, space = fd.Mesh(coordinates), coordinates.function_space()
    is_hexahedral = mesh.ufl_cell().cellname == "hexahedron"
    if space.ufl_element().degree() > 1 and (space.finat_element.is_dg() or is_hexahedral):
        # Firedrake would bound each cell by continuous Bernstein coordinates. Those lose the points
        # at a seam, and hexahedra have none.
        nodes = coordinates.dat.data_ro_with_halos[space.cell_node_map().values_with_halo]
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        bulge = (high - low) / 4
        version = mesh.coordinates.dat.dat_version
        mesh._bounding_box_coords_cache = version, (low - bulge, high + bulge)
    return mesh
