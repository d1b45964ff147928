"""What an output folder offers a run that resumes."""

from typing import Any

from halocline.case.case import Case
from halocline.case.changes import changes, end_time
from halocline.errors import InputError
from halocline.results.checkpoint import Checkpoint, mesh_digest
from halocline.results.folder import Folder


def look_back(folder: Folder, case: Case) -> tuple[Checkpoint | None, dict[str, Any]]:
    """The checkpoint to resume from, and the summary if the run has nothing left to do."""
    stored, summary = folder.stored_case(), folder.stored_summary()
    if stored:
        _refuse_changes(folder, changes(stored, case))
    is_finished = bool(
        stored and summary.get("status") == "converged" and end_time(stored) == end_time(case)
    )
    try:
        checkpoint = Checkpoint.newest(folder.path)
    except InputError:
        if not is_finished:
            raise
        checkpoint = None
    if checkpoint:
        found = changes(checkpoint.case, case) if not stored else []
        digest = mesh_digest(case)
        if digest and digest != checkpoint.record["mesh_digest"]:
            found.append("mesh.file (its content differs)")
        _refuse_changes(folder, found)
    elif summary.get("status") == "converged" and not is_finished:
        raise InputError(f"{folder.path}: the finished run left no checkpoint to go on from")
    return checkpoint, summary if is_finished else {}


def _refuse_changes(folder: Folder, found: list[str]) -> None:
    if found:
        raise InputError(
            f"{folder.path}: cannot resume, because the case has changed: {'; '.join(found)}. "
            f"To use the old result as a first guess, give another --output and --start-from "
            f"{folder.path}"
        )
