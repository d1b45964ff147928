"""The digest by which a mesh's files are known again."""

import hashlib
from pathlib import Path

from halocline.case.case import Case
from halocline.errors import InputError, MeshError
from halocline.mesh.readers.files import source_files


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def mesh_digest(case: Case) -> str | None:
    """Return the SHA-256 of a mesh's file, or of the digests of all its files."""
    mesh = case.spec.mesh
    if not mesh.file or not Path(mesh.file).is_file():
        return None
    try:
        named = (Path(name) for name in (mesh.file, mesh.facets) if name)
        digests = [_digest(source) for path in named for source in source_files(path)]
    except (MeshError, InputError, OSError):
        return "unreadable"
    return (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )
