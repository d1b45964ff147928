"""What a case's mesh will be, found without building it in Firedrake."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from halocline.case.case import Case
from halocline.case.rules import check_dimension
from halocline.errors import InputError, MeshError
from halocline.host.machine import available_memory
from halocline.mesh.box import Box, box_cells
from halocline.mesh.identity import mesh_digest
from halocline.mesh.interfaces import Interfaces, faces_of_solids
from halocline.mesh.labels import Parts
from halocline.mesh.naming import Naming
from halocline.mesh.periodic import find_periods, joined
from halocline.mesh.raw import RawMesh
from halocline.mesh.shapes import CellShape
from halocline.mesh.simplicial import SimplicialMesh, make_simplicial
from halocline.mesh.source import raw_mesh
from halocline.mesh.tensor_cells import recombined, refuse_other_shapes
from halocline.mesh.topology import number_rows, sub_simplices

_TRIAL_CELLS = 12
_HIGHEST_ORDER = 8
"""Of the cells that Gmsh is asked for. Its nodes are evenly spaced, which bears no more."""
_BYTES_PER_CELL = 1000

# How many vertices, edges, faces and cells one of each becomes in a uniform refinement.
_CHILDREN = {
    2: ((1, 0, 0), (1, 2, 0), (0, 3, 4)),
    3: ((1, 0, 0, 0), (1, 2, 0, 0), (0, 3, 4, 0), (0, 1, 8, 8)),
}


@dataclass(frozen=True)
class MeshInfo:
    """The counts and the named parts of a mesh that need not have been built."""

    entities: tuple[int, ...]
    """The numbers of vertices, edges, (faces) and cells."""
    parts: Parts
    digest: str | None = None
    naming: Naming | None = None
    """For a box, what tells the patch of each cell and facet."""
    is_tensor: bool = False

    @property
    def dimension(self) -> int:
        """Return 2 or 3."""
        return len(self.entities) - 1


def box_info(case: Case) -> MeshInfo:
    """Return the counts and parts of a case's box."""
    cells = box_cells(case)
    dimension = len(cells)
    # Grid entities that extend along `span` axes, each holding so many simplices of each dimension.
    grid = [0] * (dimension + 1)
    for along in itertools.product((0, 1), repeat=dimension):
        grid[sum(along)] += math.prod(
            n + (not extends and axis not in (case.spec.mesh.periodic or ()))
            for n, extends, axis in zip(cells, along, "xyz", strict=False)
        )
    square = (1, 4, 4, 0) if case.spec.mesh.diagonal == "crossed" else (0, 1, 2, 0)
    inside = ((1, 0, 0, 0), (0, 1, 0, 0), square, (0, 1, 6, 6))
    entities = [
        sum(n * inside[span][d] for span, n in enumerate(grid)) for d in range(dimension + 1)
    ]
    parts, naming = Box(case).parts()
    if case.spec.scheme.has_tensor_cells:
        entities = grid
    return MeshInfo(
        tuple(entities), parts, naming=naming, is_tensor=case.spec.scheme.has_tensor_cells
    )


def _refuse_too_fine(trial: SimplicialMesh, cells: int) -> None:
    """Refuse too many cells by a coarse trial, which Gmsh would take an hour to find."""
    # Curves and small features weigh on a coarse mesh, so only a tenth is counted.
    expected = len(trial.cells) / 10 * (cells / _TRIAL_CELLS) ** trial.dimension
    if expected * _BYTES_PER_CELL > available_memory():
        raise MeshError(
            f"mesh.cells = {cells} gives over {expected:.0e} cells, too many for memory"
        )


def read_case_mesh(case: Case) -> SimplicialMesh:
    """Return the mesh of a case that names a file, before any refinement."""
    spec, scheme = case.spec.mesh, case.spec.scheme
    curves, is_tensor = scheme.curves_cells, scheme.has_tensor_cells
    path, cells, facets = (
        Path(str(spec.file)),
        spec.cells,
        Path(spec.facets) if spec.facets else None,
    )
    if facets and not facets.is_file():
        raise case.error("mesh.facets", f"{facets}: no such file")

    @contextmanager
    def naming_the_file() -> Iterator[None]:
        try:
            yield
        except (MeshError, InputError, OSError, MemoryError) as error:
            files = f"{path} with {facets.name}" if facets else path
            raise case.error("mesh.file", f"{files}: {error}") from None

    with naming_the_file():
        digest = mesh_digest(case)
        if cells and cells > 8 * _TRIAL_CELLS:
            _refuse_too_fine(make_simplicial(raw_mesh(case, _TRIAL_CELLS)), cells)
        order = min(scheme.degree + 1, _HIGHEST_ORDER) if is_tensor else curves
        raw = raw_mesh(case, cells, order)
        if is_tensor:
            refuse_other_shapes(raw)
        unslit = _unslit(case, raw)
    faces = faces_of_solids(case, *unslit) if unslit else []
    with naming_the_file():
        walls = [key for key in _listed_boundaries(case) if key not in faces]
        mesh = replace(make_simplicial(raw, curves, walls), digest=digest)
    mesh.parts.faces = faces
    check_dimension(case, mesh.dimension)
    if spec.periodic:
        try:
            mesh = joined(mesh, find_periods(raw, mesh, spec.periodic))
        except MeshError as error:
            raise case.error("mesh.periodic", f"{path}: {error}") from None
    if is_tensor:
        try:
            mesh = recombined(raw, mesh, scheme.degree + 1)
        except MeshError as error:
            raise case.error("mesh.file", f"{path}: {error}") from None
    return _named(case, mesh) if Naming.is_needed(case) else mesh


def _listed_boundaries(case: Case) -> list[str]:
    parts = case.spec.mesh.by_facet.values()
    return [*case.spec.boundary, *(part.on for part in parts if part.on)]


def _unslit(case: Case, raw: RawMesh) -> tuple[Parts, Interfaces, np.ndarray] | None:
    """Return the parts before any wall is slit, if a listed interface may touch a solid."""
    if not any(region.solid for region in case.spec.region.values()):
        return None
    whole = make_simplicial(raw)
    if not (whole.interfaces and any(map(whole.parts.interface_named, case.spec.boundary))):
        return None
    parts, patches = whole.parts, whole.cell_patches
    if case.spec.mesh.regions:
        regions_only = case.spec.mesh.model_copy(update={"boundaries": {}})
        named = _named(
            replace(case, spec=case.spec.model_copy(update={"mesh": regions_only})), whole
        )
        parts, patches = named.parts, named.cell_patches
    return parts, whole.interfaces, patches


def _named(case: Case, mesh: SimplicialMesh) -> SimplicialMesh:
    naming = Naming(case, mesh.parts, float(np.ptp(mesh.points, axis=0).max()))
    naming.refuse_negative_radius(float(mesh.points[:, 0].min()))
    if case.spec.mesh.axisymmetric and any(abs(x) > 1e-9 * abs(y) for x, y in mesh.parts.periods):
        raise case.error("mesh.periodic", "x is the radius, which cannot repeat")
    facets = mesh.points[mesh.facets], mesh.facet_patches
    cells = mesh.points[mesh.cells], mesh.cell_patches
    return replace(
        mesh,
        parts=naming.label_parts([facets], [cells]),
        facet_patches=naming.facets.patches(*facets),
        cell_patches=naming.cells.patches(*cells),
    )


def _tensor_entities(cells: np.ndarray, refinements: int) -> tuple[int, ...]:
    shape, counts = CellShape(cells.shape[1].bit_length() - 1, True), []
    d, parts = shape.dimension, 2**refinements
    for span in range(d + 1):
        members = [
            np.flatnonzero((shape.corners[:, list(axes)] == ends).all(axis=1))
            for axes in itertools.combinations(range(d), d - span)
            for ends in itertools.product((0, 1), repeat=d - span)
        ]
        rows = np.sort(cells[:, members], axis=2).reshape(-1, 2**span)
        counts.append(int(number_rows(rows).max()) + 1)
    return tuple(
        sum(
            math.comb(outer, span) * parts**span * (parts - 1) ** (outer - span) * counts[outer]
            for outer in range(span, d + 1)
        )
        for span in range(d + 1)
    )


def mesh_info(mesh: SimplicialMesh, refinements: int) -> MeshInfo:
    """Return the counts and parts that a mesh will have after uniform refinements."""
    corners = range(1, mesh.dimension + 2)
    cells = mesh.cells if mesh.masters is None else mesh.masters[mesh.cells]
    if mesh.is_tensor:
        return MeshInfo(_tensor_entities(cells, refinements), mesh.parts, mesh.digest, None, True)
    info = MeshInfo(
        tuple(int(number_rows(sub_simplices(cells, n)).max()) + 1 for n in corners),
        mesh.parts,
        mesh.digest,
    )
    for _ in range(refinements):
        children = zip(*_CHILDREN[mesh.dimension], strict=True)
        entities = (sum(map(math.prod, zip(row, info.entities, strict=True))) for row in children)
        info = replace(info, entities=tuple(entities))
    return info


def case_mesh_info(case: Case) -> MeshInfo:
    """Return the counts and parts of a case's mesh, reading its file if it has one."""
    if case.spec.mesh.box:
        return box_info(case)
    return mesh_info(read_case_mesh(case), case.spec.mesh.refine)
