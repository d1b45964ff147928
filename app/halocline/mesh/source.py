"""What a case's file gives: its mesh as it stands, and points on its true curves."""

import re
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from halocline.case.case import Case
from halocline.errors import InputError, MeshError
from halocline.expressions.parsing import names, parse
from halocline.files.geo import vet
from halocline.mesh.box import TRIAL_CELLS
from halocline.mesh.cad.assembly import Assembly, Pick
from halocline.mesh.identity import mesh_digest
from halocline.mesh.raw import RawMesh
from halocline.mesh.readers.files import read_mesh_file, refuse_if_empty
from halocline.mesh.readers.gmsh_process import run_gmsh
from halocline.physics.conditions.flow_primitives import NormalVelocity

Geometry = tuple[str, bytes, Assembly | None]
"""A file's name and content as Gmsh gets them, and what a case makes of a CAD file's parts."""


def assembly_of(case: Case) -> Assembly:
    """Return what a case makes of its CAD file."""
    spec, picks = case.spec, []
    for name, part in spec.mesh.boundaries.items():
        used = names(tree := parse(part.where))
        values = tuple(item for item in case.parameters.items() if item[0] in used)
        picks.append(Pick(name, part.on, tree, values))
    flows = {name: table.flow_condition for name, table in spec.boundary.items()}
    return Assembly(
        Path(str(spec.mesh.file)),
        case.number(spec.mesh.scale),
        tuple(tuple(case.numbers(side)) for side in spec.mesh.surround or ()),
        tuple(picks),
        spec.mesh.cells or TRIAL_CELLS,
        regions=frozenset(spec.region),
        solids=frozenset(name for name, region in spec.region.items() if region.solid),
        boundaries=frozenset(spec.boundary),
        without_layers=frozenset(
            name
            for name, flow in flows.items()
            if flow
            and (
                flow.is_open
                or (isinstance(flow, NormalVelocity) and not spec.boundary[name].scalars)
            )
        ),
    )


def _geometry(case: Case, cells: int | None) -> tuple[Geometry, list[str]]:
    """Return a script or a CAD file, and any notes on it."""
    mesh, path = case.spec.mesh, Path(str(case.spec.mesh.file))
    refuse_if_empty(path)
    if mesh.is_cad:
        content, assembly = path.read_bytes(), assembly_of(case)
        if assembly.scale == 1e-3 and re.search(rb"\.MILLI\.\s*,\s*\.METRE\.|,2HMM,", content):
            raise MeshError("it says that it is in mm, and is read so. Remove mesh.scale")
        return (f"parts{mesh.suffix}", content, replace(assembly, cells=cells or TRIAL_CELLS)), []
    script = vet(path)
    values = {name: case.parameters[name] for name in sorted(case.geometry_parameters)}
    if cells is not None:
        if not re.search(r"\bcells\b", script.text) or re.search(r"(^|;)\s*cells\s*=", script.text):
            raise MeshError("to take mesh.cells, the script needs DefineConstant[cells = 16];")
        values["cells"] = cells
    dropped = " and ".join(dict.fromkeys(script.dropped))
    notes = [f"the script's {dropped} was left out; nothing is written"] * bool(dropped)
    return ("geometry.geo", f"{script.with_values(values)}\n".encode(), None), notes


@lru_cache(maxsize=1)
def _meshed(geometry: Geometry, curves: int, digest: str | None) -> RawMesh:
    """Mesh a geometry once, though choosing a scheme asks for it too. `digest` is of its files."""
    mesh: RawMesh = run_gmsh(*geometry[:2], "mesh", geometry[2], curves)
    return mesh


def raw_mesh(case: Case, cells: int | None, curves: int = False) -> RawMesh:
    """Return the mesh of a case's file, in the case's own lengths and axes.

    Args:
        case: One that names a file.
        cells: Stands for `mesh.cells`.
        curves: The order of a geometry's cells: true for 2, and false for straight ones.
    """
    mesh = case.spec.mesh
    if mesh.suffix == ".geo" or mesh.is_cad:
        geometry, notes = _geometry(case, cells)
        raw = _meshed(geometry, int(curves), mesh_digest(case))
        raw = replace(raw, notes=raw.notes + notes)
    else:
        raw = read_mesh_file(Path(str(mesh.file)), Path(mesh.facets) if mesh.facets else None)
    if np.ndim(raw.points) != 2:
        raise MeshError("it has no nodes, or is not in its suffix's format")
    points = np.asarray(raw.points, dtype=float) * case.number(mesh.scale)
    return replace(raw, points=points).in_its_plane()


def onto_geometry(case: Case, facets: np.ndarray) -> np.ndarray | None:
    """Return the nodes of boundary facets, moved onto the curves and surfaces of a case's file.

    None if it has no curved ones that Gmsh can project on.
    """
    mesh, scale = case.spec.mesh, case.number(case.spec.mesh.scale)
    try:
        name, content, assembly = _geometry(case, mesh.cells)[0]
        moved = run_gmsh(name, content, "project", assembly, facets / scale)
    except (MeshError, InputError) as error:
        cause = f"new nodes cannot be put on its curves, and stay on the facets: {error}"
        warnings.warn(f"{mesh.file}: {cause}", stacklevel=1)
        return None
    return None if moved is None else np.asarray(scale * moved)
