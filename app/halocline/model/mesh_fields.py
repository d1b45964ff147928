"""The names that stand for fields of the mesh: `wall_distance`, `cell_size`, sources and totals."""

import math
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyop2 import op2

from halocline.case.case import Case
from halocline.expressions.parsing import CELL_SIZE, INTERNAL, WALL_DISTANCE
from halocline.host.parallel import total
from halocline.mesh.distance import FacetDistance
from halocline.mesh.domain import Domain, least_at_nodes
from halocline.mesh.elements import broken_family, node_points, tabulate
from halocline.mesh.topology import PointSearch, place_of, sizes_of
from halocline.model.assignment import Assignment
from halocline.model.no_slip import wall_patches
from halocline.model.totals import Totals
from halocline.physics.terms.wells import source_symbol

LINE_POINTS = 4000
_REACH = 1e-6


class MeshFields:
    """Those fields as functions, and at points. Each is made when it is first asked for."""

    def __init__(self, case: Case, domain: Domain, assignment: Assignment) -> None:
        self._case, self._domain, self._assignment = case, domain, assignment
        self._sources = {source_symbol(name): name for name in case.spec.sources}
        self.names = {*self._sources, *(INTERNAL + name for name in (WALL_DISTANCE, CELL_SIZE))}
        self.names |= set(filter(case.means_built_in, (WALL_DISTANCE, CELL_SIZE)))
        self._functions: dict[str, fd.Function] = {}
        self._makers: dict[str, Any] = {}
        totals = Totals(case, domain, assignment)
        owners: list[Any] = [*case.physics, *assignment.conditions()]
        for owner in owners:
            self._makers |= owner.mesh_fields(totals)
        internal = {name for name in self._makers if name.startswith(INTERNAL)}
        self.names |= internal | {INTERNAL + name for name in self._makers.keys() - internal}
        self.names |= set(filter(case.means_built_in, self._makers))
        # Every rank must take part in making one, whatever points it is later asked about.
        for name in sorted(self.names & case.used_names | self._sources.keys() | internal):
            self.function(name)

    def function(self, name: str) -> fd.Function:
        """Return one of the fields."""
        key = name if name in {*self._sources, *self._makers} else name.removeprefix(INTERNAL)
        if key not in self._functions:
            if key in self._makers:
                self._functions[key] = self._makers[key]()
            elif key == CELL_SIZE:
                self._functions[key] = self._domain.by_cell(self._cell_sizes, key)
            elif key == WALL_DISTANCE:
                self._functions[key] = self._wall_distance(self._distance)
            else:
                self._functions[key] = self._density(key)
        return self._functions[key]

    def at(self, name: str, points: np.ndarray) -> np.ndarray:
        """Return a field's mean in the nearest cell of this rank's; a distance, at the points."""
        if name.removeprefix(INTERNAL) == WALL_DISTANCE:
            return self._distance(points)
        function = self.function(name)
        # A rank that is asked about no point must not leave the others waiting for its halo.
        means = function.dat.data_ro[function.cell_node_map().values].mean(axis=1)
        return np.asarray(means[self._nearest_cell.nearest(points)[1]])

    @cached_property
    def _corners(self) -> np.ndarray:
        return np.asarray(self._domain.vertices[self._domain.cell_vertices])

    @cached_property
    def _nearest_cell(self) -> PointSearch:
        return PointSearch(self._corners.mean(axis=1))

    @cached_property
    def _cell_sizes(self) -> np.ndarray:
        """Return the side of the square or cube that each cell is, or would be cut from."""
        shape = self._domain.shape
        parts = 1 if shape.is_tensor else math.factorial(shape.dimension)
        return (parts * sizes_of(self._corners, False, shape.is_tensor)) ** (1 / shape.dimension)

    @cached_property
    def _walls(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of every rank's no-slip facets, and their cells' heights."""
        domain, solid = self._domain, self._assignment.solid
        cells, sides = domain.sides(wall_patches(self._case, domain, self._assignment))
        if solid:
            is_solid, space = domain.is_in(solid), domain.facet_space
            is_wetted = least_at_nodes(space, 1.0 * is_solid[:, None]) == 0
            is_dry = least_at_nodes(space, 1.0 * ~is_solid[:, None]) == 0
            is_face = (is_wetted & is_dry)[space.cell_node_map().values]
            faces = np.nonzero(~is_solid[:, None] & is_face)
            cells, sides = np.r_[cells, faces[0]], np.r_[sides, faces[1]]
        corners, is_tensor = self._corners[cells], domain.shape.is_tensor
        on_side = self._corners[cells[:, None], domain.shape.sides[sides]]
        areas = sizes_of(on_side, False, is_tensor and domain.dimension == 3)
        heights = (
            sizes_of(corners, False, is_tensor) / areas * (1 if is_tensor else domain.dimension)
        )
        gathered = (np.concatenate(domain.comm.allgather(part)) for part in (on_side, heights))
        return next(gathered), next(gathered)

    @cached_property
    def _distance(self) -> FacetDistance:
        if not len(self._walls[0]):
            raise self._case.error("boundary", "wall_distance is needed, but no wall is no-slip")
        return FacetDistance(self._walls[0], self._domain.parts.periods)

    def distance_to_true_wall(self, gap: float) -> Any:
        """Return the distance to walls that lie a share of their cells' height outside the mesh.

        It is positive everywhere, and very large if no wall is no-slip.
        """
        (corners, heights), domain = self._walls, self._domain
        if not len(corners):
            return fd.Constant(1e6 * domain.extent)
        distance = self._wall_distance(FacetDistance(corners, domain.parts.periods, gap * heights))
        return ufl.max_value(distance, fd.Constant(max(gap, 1e-6) * heights.min()))

    def _wall_distance(self, distance: FacetDistance) -> fd.Function:
        """Return the distance as if the cells were straight, so that it is 0 on a curved wall."""
        domain, shape = self._domain, self._domain.shape
        space = fd.FunctionSpace(domain.mesh, "CG", max(self._case.spec.scheme.degree + 1, 2))
        linear = fd.FunctionSpace(domain.mesh, "CG", 1)
        places = tabulate(linear, node_points(space)).T @ self._corners
        nodes, once = np.unique(space.cell_node_map().values, return_index=True)
        found = np.zeros(space.node_set.total_size)
        found[nodes] = distance(places.reshape(-1, shape.dimension)[once])
        function = fd.Function(space, name=WALL_DISTANCE)
        function.dat.data_wo[:] = least_at_nodes(space, found[space.cell_node_map().values])[
            : space.node_set.size
        ]
        return function

    def _located(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells and reference points of this rank's share of a source's points."""
        case, comm, source = self._case, self._domain.comm, self._case.spec.sources[name]
        start, end = (np.array(case.numbers(p or source.at)) for p in (source.start, source.end))
        count = 1 if source.at else LINE_POINTS
        points = start + np.outer((np.arange(count) + 0.5) / count, end - start)
        mesh = self._domain.mesh
        cells, places, _ = mesh.locate_cells_ref_coords_and_dists(points, _REACH)
        is_here = (cells >= 0) & (cells < mesh.cell_set.total_size)
        holders = total(comm, is_here.astype(int))
        if not holders.all():
            key = f"sources.{name}" + ".at" * bool(source.at)
            raise case.error(key, f"{place_of(points[holders == 0][:1])} lies outside the mesh")
        is_first = is_here & (np.array(comm.allgather(is_here)).argmax(axis=0) == comm.rank)
        return cells[is_first], places[is_first]

    def _density(self, symbol: str) -> fd.Function:
        """Return a density that is nowhere negative, has the integral 1, and centres on a source.

        Each vertex of the cells that hold the source takes its share, and spreads it by its own
        linear basis function.
        """
        domain, name, assignment = self._domain, self._sources[symbol], self._assignment
        source, mesh = self._case.spec.sources[name], domain.mesh
        void = [p for scalar in source.supply for p in assignment.absent[scalar]]
        is_open = ~domain.is_in(void + assignment.solid * bool(source.flow))
        linear, (cells, places) = fd.FunctionSpace(mesh, "CG", 1), self._located(name)
        shares = fd.Function(linear).dat
        # Every rank must ask for these, also one that holds none of the source.
        entries, nodes = shares.data_with_halos, linear.cell_node_map().values_with_halo[cells]
        if len(cells):
            np.add.at(entries, nodes, tabulate(linear, places).T.clip(min=0))
        shares.local_to_global_begin(op2.INC)
        shares.local_to_global_end(op2.INC)
        spreads = fd.assemble(domain.by_cell(is_open) * fd.TestFunction(linear) * domain.dx).dat
        sizes, weights = spreads.data_ro, shares.data_ro * (spreads.data_ro > 0)
        if (whole := total(domain.comm, weights.sum())) < 0.5 * total(
            domain.comm, shares.data_ro.sum()
        ):
            raise self._case.error(f"sources.{name}", "lies in a solid that cannot take it")
        shares.data_wo[:] = weights / whole / np.where(sizes > 0, sizes, 1)
        values = shares.data_ro_with_halos[linear.cell_node_map().values] * is_open[:, None]
        if not self._case.spec.scheme.degree:
            values[:] = values.mean(axis=1, keepdims=True)
        density: Any = fd.Function(
            fd.FunctionSpace(mesh, broken_family(mesh), 1, variant="equispaced")
        )
        density.dat.data_wo[density.cell_node_map().values] = values
        return density
