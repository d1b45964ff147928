"""The formats that meshio reads, with the names that their files give."""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import MeshError
from halocline.files.text import decode
from halocline.mesh.raw import DIMENSIONS, Elements, RawMesh
from halocline.mesh.readers.groups import NOT_LABELS, label_rank, with_node_sets

_ABAQUS_LACKS = {
    r"^\s*\*SURFACE\s*,": "a *SURFACE, whose name would be lost. Save its nodes as a *NSET instead",
    r"^\s*\*INCLUDE\b": "an *INCLUDE. Paste that file in",
    r"^\s*\*NODE\s*[,\n](?s:.*)^\s*\*NODE\s*[,\n]": "several parts. Save it as one flat mesh",
}


@contextlib.contextmanager
def as_damage(file_format: str) -> Iterator[None]:
    """Turn whatever a library's parsing raises into a MeshError."""
    try:
        yield
    except (MeshError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise MeshError(
            f"it is damaged or truncated, or not in {file_format} format: {cause}"
        ) from None


def _read(content: bytes, suffix: str, file_format: str) -> Any:
    import meshio

    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        (path := Path(folder, f"mesh{suffix}")).write_bytes(content)
        with as_damage(file_format), contextlib.redirect_stderr(io.StringIO()):
            return getattr(meshio, file_format).read(str(path))


def _blocks(mesh: Any) -> Iterator[tuple[int, str, np.ndarray]]:
    for index, block in enumerate(mesh.cells):
        if block.type != "vertex":
            yield index, block.type.rstrip("0123456789"), block.data


def read_with_meshio(content: bytes, suffix: str, file_format: str) -> RawMesh:
    """Read a mesh whose labels are whole numbers on its elements."""
    mesh = _read(content, suffix, file_format)
    whole = [
        name
        for name, blocks in mesh.cell_data.items()
        if name not in NOT_LABELS
        and all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
    ]
    key, elements = min(whole, key=label_rank, default=None), []
    for index, shape, nodes in _blocks(mesh):
        tags = mesh.cell_data[key][index] if key else np.zeros(len(nodes))
        # Gmsh gives -1 to what is in no group.
        tags = np.clip(tags, 0, None) if key == "CellEntityIds" else tags
        elements.append(Elements(shape, nodes, np.ravel(tags).astype(int)))
    pairs = [link[3] for link in getattr(mesh, "gmsh_periodic", None) or () if link[0]]
    return RawMesh(mesh.points, elements, pairs=pairs)


def read_su2(path: Path) -> RawMesh:
    """Read SU2's format. meshio takes its markers only as numbers."""
    text, names = decode(path.read_bytes(), path), list[str]()
    if re.search(r"(?m)^\s*NZONE\s*=\s*(?!1\s)\d", text):
        raise MeshError("it has several zones. Save them as one, or as CGNS")

    def numbered(line: re.Match[str]) -> str:
        names.append(line[1].strip())
        return f"MARKER_TAG= {len(names)}"

    text = re.sub(r"(?m)^[ \t]*MARKER_TAG[ \t]*=(.*)$", numbered, text)
    mesh = read_with_meshio(text.encode(), ".su2", "su2")
    facets = max((DIMENSIONS.get(block.shape, 3) for block in mesh.elements), default=0) - 1
    return replace(mesh, names={(facets, tag): name for tag, name in enumerate(names, start=1)})


def read_abaqus(path: Path) -> RawMesh:
    """Read an Abaqus input file, with its sets of elements and of nodes."""
    text = decode(path.read_bytes(), path)
    for pattern, what in _ABAQUS_LACKS.items():
        if re.search(pattern, text, re.I | re.M):
            raise MeshError(f"it has {what}, or export the mesh as UNV or MED")
    # Gmsh makes a set of each of its entities, and meshio misplaces those.
    text = re.sub(r"(?im)^(\*ELEMENT.*),\s*ELSET=(Point|Line|Surface|Volume)\d+ *$", r"\1", text)
    mesh = _read(text.encode(), ".inp", "abaqus")
    raw = RawMesh(mesh.points, [])
    for index, shape, nodes in _blocks(mesh):
        is_left = np.ones(len(nodes), dtype=bool)
        for tag, (name, members) in enumerate(mesh.cell_sets.items(), start=1):
            if index < len(members) and len(chosen := np.asarray(members[index], dtype=int)):
                raw.elements.append(Elements(shape, nodes[chosen], np.full(len(chosen), tag)))
                raw.names[DIMENSIONS.get(shape, 3), tag], is_left[chosen] = name, False
        raw.elements.append(Elements(shape, nodes[is_left], np.zeros(is_left.sum(), dtype=int)))
    return with_node_sets(raw, mesh.point_sets)
