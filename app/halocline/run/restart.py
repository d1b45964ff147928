"""What an output folder offers a run that resumes."""

from typing import Any

from halocline.case.case import Case
from halocline.case.changes import changes, end_time
from halocline.errors import InputError
from halocline.mesh.identity import has_changed
from halocline.results.checkpoint import Checkpoint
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
    record = checkpoint.record if checkpoint else summary
    if "mesh_digest" in record and has_changed(case, record["mesh_digest"]):
        _refuse_changes(
            folder, ["mesh.file (its content differs, or that of a file that it reads)"]
        )
    if checkpoint:
        _refuse_changes(folder, [] if stored else changes(checkpoint.case, case))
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
