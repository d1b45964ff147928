"""Reading a mesh or geometry file, whichever program saved it."""

import contextlib
import io
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from halocline.files.text import decode
from halocline.mesh.raw import Elements, MeshError, RawMesh
from halocline.mesh.readers.freefem import parse_freefem
from halocline.mesh.readers.geo import vetted_script

MESHING_SECONDS = 3600

_MESHIO_FORMATS = {".mesh": "medit", ".meshb": "medit", ".xdmf": "xdmf", ".xmf": "xdmf"}


def read_mesh_file(path: Path, cells: int | None = None) -> RawMesh:
    """`cells` becomes a variable of that name in a `.geo` script."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise MeshError("no such file")
    if path.stat().st_size == 0:
        raise MeshError("the file is empty")
    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        if suffix == ".geo":
            return _mesh_geometry(path, cells, Path(folder))
        if suffix in (".msh", ".msh2", ".msh4"):
            return _read_msh(path, Path(folder))
    if suffix not in _MESHIO_FORMATS:
        raise MeshError(f"unknown kind of file; use .msh, .geo, {', '.join(_MESHIO_FORMATS)}")
    if suffix == ".mesh" and not re.search(rb"\bEnd\b", path.read_bytes()[-200:]):
        raise MeshError("it is truncated: a Medit file closes with 'End'")
    return _read_with_meshio(path, _MESHIO_FORMATS[suffix])


def _mesh_geometry(path: Path, cells: int | None, folder: Path) -> RawMesh:
    script = vetted_script(path)
    if cells is not None:
        if not re.search(r"\bcells\b", script) or re.search(r"(^|;)\s*cells\s*=", script):
            raise MeshError("to take mesh.cells, the script needs DefineConstant[cells = 16];")
        script = f"cells = {cells}; {script}"
    copy = folder / "geometry.geo"
    copy.write_text(script + "\n", encoding="utf-8")
    return _run_gmsh(copy)


def _read_msh(path: Path, folder: Path) -> RawMesh:
    content = path.read_bytes()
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
    # A copy, because Gmsh runs the script `NAME.msh.opt` if one lies beside the mesh.
    copy = folder / "mesh.msh"
    copy.write_bytes(content)
    # Version 2 tags each element, which only meshio keeps; version 4 may put an entity in several
    # groups, which only Gmsh keeps.
    return _read_with_meshio(copy, "gmsh") if header[1] == b"2" else _run_gmsh(copy)


def _run_gmsh(source: Path) -> RawMesh:
    target = source.with_name("mesh.pickle")
    command = [
        sys.executable,
        "-P",
        "-m",
        "halocline.mesh.readers.gmsh_worker",
        str(source),
        str(target),
    ]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MESHING_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise MeshError(f"Gmsh did not finish within {MESHING_SECONDS} s") from None
    if not target.exists():
        said = done.stderr.decode(errors="replace").strip().splitlines() or ["it stopped early"]
        cause = said[-1].replace(f"'{source}', ", "").replace(str(source), "the file")
        raise MeshError(f"Gmsh failed: {cause}")
    mesh: RawMesh = pickle.loads(target.read_bytes())
    return mesh


def _read_with_meshio(path: Path, file_format: str) -> RawMesh:
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = getattr(meshio, file_format).read(str(path))
    except Exception as error:  # meshio lets through whatever its parsing raises.
        cause = str(error)[:200] or type(error).__name__
        raise MeshError(
            f"it is damaged or truncated, or not in {file_format} format: {cause}"
        ) from None
    whole = [name for name, blocks in mesh.cell_data.items() if _is_tag_data(name, blocks)]
    key = "gmsh:physical" if "gmsh:physical" in whole else next(iter(whole), None)
    elements = []
    for index, block in enumerate(mesh.cells):
        if block.type != "vertex":
            tags = mesh.cell_data[key][index] if key else np.zeros(len(block.data))
            shape = block.type.rstrip("0123456789")
            elements.append(Elements(shape, block.data, np.ravel(tags).astype(int)))
    pairs = ((name, value) for name, value in mesh.field_data.items() if np.size(value) == 2)
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs}
    return RawMesh(mesh.points, elements, names)


def _is_tag_data(name: str, blocks: list[np.ndarray]) -> bool:
    is_whole = all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
    return is_whole and name not in ("gmsh:geometrical", "gmsh:dim_tags")
