"""Reading a mesh file, whichever program saved it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import MeshError
from halocline.files.geo import vet
from halocline.files.text import decode
from halocline.mesh.raw import RawMesh
from halocline.mesh.readers.exodus import read_exodus
from halocline.mesh.readers.freefem import parse_freefem
from halocline.mesh.readers.gmsh_process import run_gmsh
from halocline.mesh.readers.medit import parse_medit
from halocline.mesh.readers.with_meshio import as_damage, read_abaqus, read_su2, read_with_meshio
from halocline.mesh.readers.xdmf import heavy_files, read_xdmf

_XDMF = ".xdmf", ".xmf"
_PHYSICAL_NAMES = re.compile(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames", re.S)
_FLUENT = "Fluent's own format cannot be read whole. Export the mesh from Fluent as CGNS"
_TO_CONVERT = dict.fromkeys((".cas", ".h5", ".gz"), _FLUENT) | {
    ".foam": "convert an OpenFOAM mesh with foamToVTK, or give its geometry as a STEP file",
    ".stl": "an STL file has no volume. Give a STEP file, or fill it in a .geo with Merge",
}


def refuse_if_empty(path: Path) -> None:
    """Refuse a file that is missing, or has nothing in it."""
    if not path.is_file():
        raise MeshError("no such file")
    if path.stat().st_size == 0:
        raise MeshError("the file is empty")


def read_mesh_file(path: Path, facets: Path | None = None) -> RawMesh:
    """Read a mesh file. `facets` is the second file of an XDMF pair."""
    refuse_if_empty(path)
    if (suffix := path.suffix.lower()) in _XDMF:
        with as_damage("xdmf"):
            return read_xdmf(path, facets)
    if suffix not in _READERS:
        kinds = ", ".join([".step", ".iges", ".brep", ".geo", *_READERS, *_XDMF])
        raise MeshError(_TO_CONVERT.get(suffix, f"unknown kind of file; use {kinds}"))
    return _READERS[suffix](path)


def source_files(path: Path) -> list[Path]:
    """Return the file, and every other that reading it reads."""
    if path.suffix.lower() == ".geo":
        return vet(path).files
    if path.suffix.lower() in _XDMF:
        with as_damage("xdmf"):
            return [path, *heavy_files(path)]
    return [path]


def _read_with_gmsh(path: Path) -> RawMesh:
    content, suffix = path.read_bytes(), path.suffix.lower()
    if suffix == ".unv":
        content = decode(content, path).encode()
    mesh: RawMesh = run_gmsh(f"mesh{suffix}", content, "mesh")
    return mesh


def _read_msh(path: Path) -> RawMesh:
    content = path.read_bytes()
    if re.match(rb"\s*\(\s*\d", content):
        raise MeshError(_FLUENT)
    if not re.match(rb"\s*\$MeshFormat\s+\S+\s+1\s", content):
        text = decode(content, path)
        if not text.lstrip().startswith("$"):
            return parse_freefem(text)
        text = re.sub(r"\A\s*\$Comments\n.*?\$EndComments\n", "", text, flags=re.S)
        content = text.strip().encode() + b"\n"
    header = re.match(rb"\$MeshFormat\s+([24])", content)
    if not header:
        raise MeshError("it is not a Gmsh file of version 2 or 4")
    if b"$EndElements" not in content:
        raise MeshError("it is truncated: $EndElements is missing")
    # Version 2 tags each element, which only meshio keeps; version 4 may put an entity in several
    # groups, which only Gmsh keeps.
    mesh: Any = None if header[1] == b"4" else read_with_meshio(content, ".msh", "gmsh")
    # Only Gmsh knows the order of the nodes in tensor cells that are more than quadratic.
    most = {"quad": 9, "hexahedron": 27}
    if not mesh or any(
        block.nodes.shape[1] > most.get(block.shape, np.inf) for block in mesh.elements
    ):
        mesh = run_gmsh("mesh.msh", content, "mesh")
    return mesh if header[1] == b"4" else replace(mesh, names=_physical_names(content, path))


def _physical_names(content: bytes, path: Path) -> dict[tuple[int, int], str]:
    """Read the names of the groups.

    meshio keeps one group of each name, and a curve may share its name with a surface.
    """
    section = decode(b"".join(_PHYSICAL_NAMES.findall(content)), path)
    rows = re.findall(r'(?m)^ *(\d)[ \t]+(\d+)[ \t]+"?(.*?)"? *$', section)
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows}


_READERS = {
    **dict.fromkeys((".msh", ".msh2", ".msh4"), _read_msh),
    ".mesh": lambda path: parse_medit(decode(path.read_bytes(), path)),
    ".meshb": lambda path: read_with_meshio(path.read_bytes(), ".meshb", "medit"),
    **dict.fromkeys((".med", ".unv", ".cgns"), _read_with_gmsh),
    ".inp": read_abaqus,
    **dict.fromkeys((".exo", ".e", ".g", ".ex2"), read_exodus),
    ".su2": read_su2,
    ".vtu": lambda path: read_with_meshio(path.read_bytes(), ".vtu", "vtu"),
    ".vtk": lambda path: read_with_meshio(path.read_bytes(), ".vtk", "vtk"),
}
