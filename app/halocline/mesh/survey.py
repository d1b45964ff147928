"""What a case's mesh will be, found without building it in Firedrake."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from halocline.case.case import Case
from halocline.case.rules import check_dimension
from halocline.errors import InputError
from halocline.host.machine import available_memory
from halocline.mesh.identity import mesh_digest
from halocline.mesh.labels import Labels, Parts
from halocline.mesh.raw import MeshError
from halocline.mesh.readers.files import read_mesh_file
from halocline.mesh.simplicial import SimplicialMesh, make_simplicial
from halocline.mesh.topology import number_rows, sub_simplices

_TRIAL_CELLS = 12
_BYTES_PER_CELL = 1000

# How many vertices, edges, faces and cells one of each becomes in a uniform refinement.
_CHILDREN = {
    2: ((1, 0, 0), (1, 2, 0), (0, 3, 4)),
    3: ((1, 0, 0, 0), (1, 2, 0, 0), (0, 3, 4, 0), (0, 1, 8, 8)),
}


@dataclass(frozen=True)
class Survey:
    entities: tuple[int, ...]
    """The numbers of vertices, edges, (faces) and cells."""
    parts: Parts
    digest: str | None = None

    @property
    def dimension(self) -> int:
        return len(self.entities) - 1


def box_cells(case: Case) -> list[int]:
    mesh = case.spec.mesh
    assert mesh.box and mesh.cells
    counts = mesh.cells if isinstance(mesh.cells, list) else [mesh.cells] * len(mesh.box)
    return [count * 2**mesh.refine for count in counts]


def box_sides(case: Case) -> list[list[float]]:
    scale = case.number(case.spec.mesh.scale)
    return [[scale * end for end in case.numbers(side)] for side in case.spec.mesh.box or []]


def survey_box(case: Case) -> Survey:
    cells = box_cells(case)
    dimension = len(cells)
    # Grid entities that extend along `span` axes, each holding so many simplices of each dimension.
    grid = [0] * (dimension + 1)
    for along in itertools.product((0, 1), repeat=dimension):
        grid[sum(along)] += math.prod(
            n + 1 - extends for n, extends in zip(cells, along, strict=True)
        )
    square = (1, 4, 4, 0) if case.spec.mesh.diagonal == "crossed" else (0, 1, 2, 0)
    inside = ((1, 0, 0, 0), (0, 1, 0, 0), square, (0, 1, 6, 6))
    entities = [
        sum(n * inside[span][d] for span, n in enumerate(grid)) for d in range(dimension + 1)
    ]
    widths = [high - low for low, high in box_sides(case)]
    boundaries = Labels()
    for tag in range(1, 2 * dimension + 1):
        axis = (tag - 1) // 2
        name = "xyz"[axis] + ("min" if tag % 2 else "max")
        boundaries.patches[name], boundaries.numbers[str(tag)] = [tag], name
        boundaries.sizes[name] = math.prod(widths) / widths[axis]
    parts = Parts(boundaries, Labels(), math.prod(widths), sum(boundaries.sizes.values()))
    return Survey(tuple(entities), parts)


def _refuse_too_fine(trial: SimplicialMesh, cells: int) -> None:
    """A coarse trial tells at once what Gmsh would take an hour to find."""
    # Curves and small features weigh on a coarse mesh, so only a tenth is counted.
    expected = len(trial.cells) / 10 * (cells / _TRIAL_CELLS) ** trial.dimension
    if expected * _BYTES_PER_CELL > available_memory():
        raise MeshError(
            f"mesh.cells = {cells} gives over {expected:.0e} cells, too many for memory"
        )


def read_case_mesh(case: Case) -> SimplicialMesh:
    """The mesh of a case that names a file, before any refinement."""
    spec, curves = case.spec.mesh, case.spec.scheme.curves_cells
    path, cells, facets = (
        Path(str(spec.file)),
        spec.cells,
        Path(spec.facets) if spec.facets else None,
    )
    if facets and not facets.is_file():
        raise case.error("mesh.facets", f"{facets}: no such file")
    try:
        digest = mesh_digest(case)
        if cells and cells > 8 * _TRIAL_CELLS:
            _refuse_too_fine(make_simplicial(read_mesh_file(path, _TRIAL_CELLS)), cells)
        raw = read_mesh_file(path, cells, facets, curves)
        raw.points = np.asarray(raw.points, dtype=float) * case.number(spec.scale)
        mesh = replace(make_simplicial(raw, curves), digest=digest)
    except (MeshError, InputError, OSError, MemoryError) as error:
        files = f"{path} with {facets.name}" if facets else path
        raise case.error("mesh.file", f"{files}: {error}") from None
    check_dimension(case, mesh.dimension)
    return mesh


def survey_mesh(mesh: SimplicialMesh, refinements: int) -> Survey:
    corners = range(1, mesh.dimension + 2)
    survey = Survey(
        tuple(int(number_rows(sub_simplices(mesh.cells, n)).max()) + 1 for n in corners),
        mesh.parts,
        mesh.digest,
    )
    for _ in range(refinements):
        children = zip(*_CHILDREN[mesh.dimension], strict=True)
        entities = (sum(map(math.prod, zip(row, survey.entities, strict=True))) for row in children)
        survey = replace(survey, entities=tuple(entities))
    return survey


def survey_case(case: Case) -> Survey:
    if case.spec.mesh.box:
        return survey_box(case)
    return survey_mesh(read_case_mesh(case), case.spec.mesh.refine)
