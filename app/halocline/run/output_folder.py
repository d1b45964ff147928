"""A run's output folder, if it has one, as all ranks see it."""

import contextlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.changes import end_time, measures_the_same
from halocline.case.load import build_case
from halocline.errors import HaloclineError, InputError
from halocline.files.storage import write_whole
from halocline.host.parallel import on_root
from halocline.results.checkpoint import Checkpoint
from halocline.results.folder import Folder
from halocline.results.log import Log
from halocline.results.names import files_of_run
from halocline.results.upgrade import changes_since, mesh_has_changed, with_stored_meaning


class OutputFolder:
    """The output folder as all ranks see it. With no path, it writes nothing."""

    def __init__(self, case: Case, path: Path | None, comm: MPI.Comm, log: Log) -> None:
        self.case, self.path, self._comm, self.log = case, path, comm, log
        self._resumes, self._names = False, files_of_run(case)
        self._folder = Folder(self.path) if self.path else None
        self._has_begun = False

    def __enter__(self) -> "OutputFolder":
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        if isinstance(error, HaloclineError):
            self.log.keep(str(error))
        self.close()

    def open(
        self, resume: bool, overwrite: bool = False, stability: bool = False
    ) -> tuple[Checkpoint | None, dict[str, Any]]:
        """Lock the folder, and return its checkpoint and any finished summary, to resume.

        `case` then has the meaning that the stored run had.
        """
        folder, self._resumes = self._folder, resume
        if not folder:
            return None, {}
        on_root(self._comm, folder.lock)
        self._names = files_of_run(self.case, stability)
        on_root(self._comm, folder.refuse_to_destroy, resume or overwrite, self._names)
        if not resume:
            return None, {}
        if tables := on_root(self._comm, _stored_tables, folder):
            self.case = with_stored_meaning(self.case, build_case(tables, origin=str(self.path)))
        return on_root(self._comm, find_resume_point, folder, self.case)

    def begin(self) -> None:
        """Write the case, and start the log file.

        Nothing is written or removed until the case has proved sound.
        """
        if self._folder and not self._has_begun:
            on_root(self._comm, self._folder.begin, self.case, not self._resumes, self._names)
            self.log.attach(self._folder.path / "run.log")
            self._has_begun = True

    def conclude(self, summary: dict[str, Any], options: str) -> None:
        """Write the options that were used, and then the summary."""
        if self._folder:
            with contextlib.suppress(OSError):
                on_root(self._comm, write_whole, self._folder.path / "solver.opts", options)
            on_root(self._comm, self._folder.write_summary, summary)

    def close(self) -> None:
        """Free the folder. From here on, the run writes nothing."""
        if self._folder:
            self._folder.unlock()
        self._folder = self.path = None


def _stored_tables(folder: Folder) -> dict[str, Any] | None:
    """Return the keys that the folder's run stored, and no default of a later release."""
    if stored := folder.stored_case():
        return stored.written.model_dump(exclude_unset=True, exclude_none=True)
    checkpoint = Checkpoint.newest(folder.path)
    return checkpoint.record["case"] if checkpoint else None


def find_resume_point(folder: Folder, case: Case) -> tuple[Checkpoint | None, dict[str, Any]]:
    """Return the checkpoint to resume from, and the summary if the run has nothing left to do."""
    stored, summary = folder.stored_case(), folder.stored_summary()
    if stored:
        _refuse_changes(folder, changes_since(stored, case))
    is_finished = bool(
        stored
        and summary.get("status") == "converged"
        and (summary.get("time") or 0.0) >= end_time(case) * (1 - 1e-9)
    )
    try:
        checkpoint = Checkpoint.newest(folder.path)
    except InputError:
        if not is_finished:
            raise
        checkpoint = None
    record = checkpoint.record if checkpoint else summary
    if (wanted := record.get("terms", [])) != sorted(case.terms) and record:
        raise InputError(
            f"{folder.path}: cannot resume, because the run had terms from Python for "
            f"{', '.join(wanted) or 'no equation'}, and now has them for "
            f"{', '.join(sorted(case.terms)) or 'none'}. Resume with the same `terms`"
        )
    if "mesh_digest" in record and mesh_has_changed(case, record["mesh_digest"]):
        _refuse_changes(
            folder, ["mesh.file (its content differs, or that of a file that it reads)"]
        )
    if checkpoint:
        _refuse_changes(folder, [] if stored else changes_since(checkpoint.case, case))
    elif summary.get("status") == "converged" and not is_finished:
        raise InputError(f"{folder.path}: the finished run left no checkpoint to go on from")
    if checkpoint and stored and not measures_the_same(stored, case):
        return checkpoint, {}
    lacks_output = any(warning["kind"] == "output" for warning in summary.get("warnings", ()))
    return checkpoint, summary if is_finished and not (checkpoint and lacks_output) else {}


def _refuse_changes(folder: Folder, found: list[str]) -> None:
    if found:
        raise InputError(
            f"{folder.path}: cannot resume, because the case has changed: {'; '.join(found)}. "
            f"To use the old result as a first guess, give another --output and --start-from "
            f"{folder.path}"
        )
