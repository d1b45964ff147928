"""A run's output folder, if it has one, as all ranks see it."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.errors import HaloclineError
from halocline.files.storage import write_whole
from halocline.host.parallel import on_root
from halocline.results.checkpoint import Checkpoint
from halocline.results.folder import Folder
from halocline.results.log import Log
from halocline.run.restart import look_back


class Workspace:
    def __init__(self, case: Case, path: Path | None, comm: MPI.Comm, log: Log) -> None:
        self._case, self.path, self._comm, self.log = case, path, comm, log
        self._resumes = False
        self._folder = Folder(self.path) if self.path else None
        self._has_begun = False

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        if isinstance(error, HaloclineError):
            self.log.keep(str(error))
        self.close()

    def open(
        self, resume: bool, overwrite: bool = False
    ) -> tuple[Checkpoint | None, dict[str, Any]]:
        """What there is to resume: a checkpoint, and the summary of a run that has finished."""
        folder, self._resumes = self._folder, resume
        if not folder:
            return None, {}
        on_root(self._comm, folder.lock)
        on_root(self._comm, folder.refuse_to_destroy, resume or overwrite)
        return on_root(self._comm, look_back, folder, self._case) if resume else (None, {})

    def begin(self) -> None:
        """Nothing is written or removed until the case has proved sound."""
        if self._folder and not self._has_begun:
            on_root(self._comm, self._folder.begin, self._case, not self._resumes)
            self.log.attach(self._folder.path / "run.log")
            self._has_begun = True

    def conclude(self, summary: dict[str, Any], options: str) -> None:
        if self._folder:
            on_root(self._comm, write_whole, self._folder.path / "solver.opts", options)
            on_root(self._comm, self._folder.write_summary, summary)

    def close(self) -> None:
        """From here on, the run writes nothing."""
        if self._folder:
            self._folder.unlock()
        self._folder = self.path = None
