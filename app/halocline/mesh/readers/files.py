"""Reading a mesh or geometry file, whichever program saved it."""

import contextlib
import io
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import InputError
from halocline.files.text import decode
from halocline.host.machine import signals_held
from halocline.mesh.raw import Elements, MeshError, RawMesh
from halocline.mesh.readers.freefem import parse_freefem
from halocline.mesh.readers.geo import Script, vet
from halocline.mesh.readers.medit import parse_medit
from halocline.mesh.readers.xdmf import heavy_files, read_xdmf

MESHING_SECONDS = 3600

_GMSH, _XDMF = (".msh", ".msh2", ".msh4"), (".xdmf", ".xmf")
_PHYSICAL_NAMES = re.compile(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames", re.S)


def read_mesh_file(
    path: Path, cells: int | None = None, facets: Path | None = None, curves: int = False
) -> RawMesh:
    """Read a mesh file, or mesh a geometry script.

    Args:
        path: The file.
        cells: The value of the variable `cells` in a `.geo` script.
        facets: The second file of an XDMF pair.
        curves: The order of a script's cells: true for 2, and false for straight ones.
    """
    suffix = path.suffix.lower()
    if not path.is_file():
        raise MeshError("no such file")
    if path.stat().st_size == 0:
        raise MeshError("the file is empty")
    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        if suffix == ".geo":
            return _mesh_geometry(path, cells, curves, Path(folder))
        if suffix in _GMSH:
            return _read_msh(path, Path(folder))
    if suffix == ".mesh":
        return parse_medit(decode(path.read_bytes(), path))
    if suffix == ".meshb":
        return _read_with_meshio(path, "medit")
    if suffix in _XDMF:
        with _as_damage("xdmf"):
            return read_xdmf(path, facets)
    raise MeshError("unknown kind of file; use .msh, .geo, .mesh, .meshb, .xdmf, .xmf")


def source_files(path: Path) -> list[Path]:
    """Return the file, and every other that reading it reads."""
    if path.suffix.lower() == ".geo":
        return vet(path).files
    if path.suffix.lower() in _XDMF:
        with _as_damage("xdmf"):
            return [path, *heavy_files(path)]
    return [path]


@contextlib.contextmanager
def _as_damage(file_format: str) -> Iterator[None]:
    try:
        yield
    except (MeshError, MemoryError):
        raise
    except Exception as error:  # The libraries let through whatever their parsing raises.
        cause = str(error)[:200] or type(error).__name__
        raise MeshError(
            f"it is damaged or truncated, or not in {file_format} format: {cause}"
        ) from None


def _vetted_copy(path: Path, cells: int | None, folder: Path) -> tuple[Path, Script]:
    vetted = vet(path)
    script = vetted.text
    if cells is not None:
        if not re.search(r"\bcells\b", script) or re.search(r"(^|;)\s*cells\s*=", script):
            raise MeshError("to take mesh.cells, the script needs DefineConstant[cells = 16];")
        script = f"cells = {cells}; {script}"
    copy = folder / "geometry.geo"
    copy.write_text(script + "\n", encoding="utf-8")
    return copy, vetted


def onto_geometry(path: Path, cells: int | None, facets: np.ndarray) -> np.ndarray | None:
    """Return the nodes of boundary facets, moved onto a script's curves and surfaces.

    None if it has no curved ones that Gmsh can project on.
    """
    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        np.save(Path(folder, "facets.npy"), facets)
        try:
            moved: np.ndarray | None = _run_gmsh(
                _vetted_copy(path, cells, Path(folder))[0], "project"
            )
        except (MeshError, InputError) as error:
            cause = (
                f"{path}: new nodes cannot be put on its curves, and stay on the facets: {error}"
            )
            warnings.warn(cause, stacklevel=1)
            return None
    return moved


def _mesh_geometry(path: Path, cells: int | None, curves: int, folder: Path) -> RawMesh:
    copy, vetted = _vetted_copy(path, cells, folder)
    mesh: RawMesh = _run_gmsh(copy, str(int(curves)))
    if vetted.dropped:
        dropped = " and ".join(dict.fromkeys(vetted.dropped))
        mesh.notes.append(f"the script's {dropped} was left out; nothing is written")
    return mesh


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
    if header[1] == b"4":
        return _run_gmsh(copy)
    mesh = _read_with_meshio(copy, "gmsh")
    # Only Gmsh knows the order of the nodes in tensor cells that are more than quadratic.
    most = {"quad": 9, "hexahedron": 27}
    if any(block.nodes.shape[1] > most.get(block.shape, np.inf) for block in mesh.elements):
        mesh = _run_gmsh(copy)
    return replace(mesh, names=_physical_names(content, path))


def _physical_names(content: bytes, path: Path) -> dict[tuple[int, int], str]:
    """Read the names of the groups.

    meshio keeps one group of each name, and a curve may share its name with a surface.
    """
    section = decode(b"".join(_PHYSICAL_NAMES.findall(content)), path)
    rows = re.findall(r'(?m)^ *(\d)[ \t]+(\d+)[ \t]+"?(.*?)"? *$', section)
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows}


def _run_gmsh(source: Path, task: str = "") -> Any:
    target = source.with_name("mesh.pickle")
    command = [
        sys.executable,
        "-P",
        "-m",
        "halocline.mesh.readers.gmsh_worker",
        str(source),
        str(target),
    ]
    command += [task] * bool(task)
    try:
        with signals_held(signal.SIGUSR1, signal.SIGTERM):
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MESHING_SECONDS
            )
    except subprocess.TimeoutExpired:
        raise MeshError(f"Gmsh did not finish within {MESHING_SECONDS} s") from None
    if not target.exists():
        said = done.stderr.decode(errors="replace").strip().splitlines() or ["it stopped early"]
        cause = said[-1].replace(f"'{source}', ", "").replace(str(source), "the file")
        raise MeshError(f"Gmsh failed: {cause}")
    return pickle.loads(target.read_bytes())


def _read_with_meshio(path: Path, file_format: str) -> RawMesh:
    import meshio

    with _as_damage(file_format), contextlib.redirect_stderr(io.StringIO()):
        mesh = getattr(meshio, file_format).read(str(path))
    whole = [name for name, blocks in mesh.cell_data.items() if _is_tag_data(name, blocks)]
    key = "gmsh:physical" if "gmsh:physical" in whole else next(iter(whole), None)
    elements = []
    for index, block in enumerate(mesh.cells):
        if block.type != "vertex":
            tags = mesh.cell_data[key][index] if key else np.zeros(len(block.data))
            shape = block.type.rstrip("0123456789")
            elements.append(Elements(shape, block.data, np.ravel(tags).astype(int)))
    pairs = [link[3] for link in getattr(mesh, "gmsh_periodic", None) or () if link[0]]
    return RawMesh(mesh.points, elements, pairs=pairs)


def _is_tag_data(name: str, blocks: list[np.ndarray]) -> bool:
    is_whole = all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
    return is_whole and name not in ("gmsh:geometrical", "gmsh:dim_tags")
