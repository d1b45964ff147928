"""A run's output folder, if it has one, as all ranks see it."""

from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.drivers.request import Request
from halocline.drivers.restart import look_back
from halocline.parallel import on_root
from halocline.results.checkpoint import Checkpoint
from halocline.results.folder import Folder
from halocline.results.log import Log
from halocline.storage import write_whole


class Workspace:
    def __init__(self, case: Case, request: Request, comm: MPI.Comm, log: Log) -> None:
        self._case, self._request, self._comm, self._log = case, request, comm, log
        self.path = request.output
        self._folder = Folder(self.path) if self.path else None
        self._has_begun = False

    def open(self) -> tuple[Checkpoint | None, dict[str, Any]]:
        """What there is to resume: a checkpoint, and the summary of a run that has finished."""
        folder, request = self._folder, self._request
        if not folder:
            return None, {}
        on_root(self._comm, folder.lock)
        on_root(self._comm, folder.refuse_to_destroy, request.resume or request.overwrite)
        return on_root(self._comm, look_back, folder, self._case) if request.resume else (None, {})

    def begin(self) -> None:
        """Nothing is written or removed until the case has proved sound."""
        if self._folder and not self._has_begun:
            on_root(self._comm, self._folder.begin, self._case, not self._request.resume)
            self._log.attach(self._folder.path / "run.log")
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
