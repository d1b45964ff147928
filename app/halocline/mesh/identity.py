"""Whether a mesh is still the one that a stored run had."""

import hashlib
from pathlib import Path

from halocline.case.case import Case
from halocline.errors import InputError
from halocline.mesh.raw import MeshError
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


def has_changed(case: Case, stored: str | None) -> bool:
    """Tell whether a case's mesh files differ from those with a stored digest.

    A run resumes on its stored mesh, so files that have gone do no harm. Release 0.1 stored the
    digest of `mesh.file` alone.
    """
    now = mesh_digest(case)
    return now is not None and stored not in (now, _digest(Path(str(case.spec.mesh.file))))
