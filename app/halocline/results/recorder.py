"""A run's checkpoints, and the writing of its other files, whose failure ends nothing else."""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from halocline.files.storage import write_csv
from halocline.formulations.problem import Problem
from halocline.host.machine import all_arrive
from halocline.host.parallel import on_root, side_channel
from halocline.host.timing import stage
from halocline.results.checkpoint import (
    KEPT,
    NotWritten,
    Progress,
    checkpoint_size,
    journals_in,
    write_checkpoint,
)
from halocline.results.log import Log
from halocline.results.painter import Painter, paint

LONGEST_LAG_SECONDS = 30
_RESERVE = ".room-for-summary"


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full"
    return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"


class Recorder:
    """The writer of a run's checkpoints, through which its diagnostics write too.

    `progress` gives what a checkpoint written at this moment should hold.
    """

    def __init__(
        self,
        folder: Path,
        problem: Problem,
        progress: Callable[[], Progress],
        log: Log,
        painter: Painter | None = None,
    ) -> None:
        self.folder, self._problem, self._progress, self._log = folder, problem, progress, log
        self._output, self._comm = problem.case.spec.output, problem.comm
        self._saved_at, self._painter, self._being_painted = time.monotonic(), painter, ""
        self._journals = journals_in(folder / "checkpoint")
        self._for_failing = side_channel(self._comm) if self._comm.size > 1 else None

        self.failures: dict[str, str] = {}
        """The cause for each output that could not be written. It is not tried again."""

    def attempt(self, name: str, write: Callable[..., object], *arguments: Any) -> None:
        """Write one output on all ranks. Its failure is noted, and ends nothing else."""
        if name in self.failures:
            return
        try:
            write(*arguments)
        except Exception as error:
            # A rank that has failed alone cannot go on in step with the others.
            if self._for_failing and not all_arrive(self._for_failing, LONGEST_LAG_SECONDS):
                raise
            self.failures[name] = self._comm.bcast(_cause(error))
            self._log.keep(f"{name} is not written: {self.failures[name]}")

    def attempt_on_root(self, name: str, write: Callable[..., object], *arguments: Any) -> None:
        """Write one output from rank 0, as `attempt` does."""
        self.attempt(name, on_root, self._comm, write, *arguments)

    @property
    def has_painter(self) -> bool:
        """Tell whether another process draws its pictures."""
        return self._painter is not None

    def paint(self, name: str, function: str, *arguments: Any) -> None:
        """Draw one picture on rank 0 as `paint` does, or have the painter begin on it."""
        self.wait_for_pictures()
        if not self._painter:
            self.attempt_on_root(name, paint, function, *arguments)
        elif name not in self.failures:
            self._painter.begin(function, *arguments)
            self._being_painted = name

    def wait_for_pictures(self) -> None:
        """Return once every picture is written, or has failed."""
        name, self._being_painted = self._being_painted, ""
        if name and self._painter:
            self.attempt(name, self._painter.finish)

    def describe_failures(self) -> str:
        """Return what is missing from the folder, and why; empty if nothing is."""
        causes = dict.fromkeys(self.failures.values())
        return "; ".join(
            f"{', '.join(name for name, why in self.failures.items() if why == cause)} could not "
            f"be written whole: {cause}"
            for cause in causes
        )

    @property
    def spare(self) -> float:
        """Return the bytes that other output leaves free, for the checkpoints and the summary."""
        return (KEPT + 0.2) * checkpoint_size(self._problem, self._progress())

    def checkpoint(self) -> None:
        """Write a checkpoint now."""
        with stage("checkpoint"):
            folder = self.folder / "checkpoint"
            write_checkpoint(folder, self._problem, self._progress(), self._journals)
        self._saved_at = time.monotonic()

    def checkpoint_if_due(self, least_seconds: float = 0.0, is_last: bool = False) -> None:
        """Write a checkpoint if it is time for one, and only warn if that fails."""
        waited = self._comm.bcast(time.monotonic() - self._saved_at)
        is_due = is_last or waited >= max(least_seconds, self._output.checkpoint_seconds)
        if self._output.checkpoint and is_due:
            try:
                self.checkpoint()
            except NotWritten as error:
                self._log.warn(str(error))

    def write_tables(self, kind: str, tables: Callable[[], Mapping[str, list[Any]]]) -> None:
        """Write `KIND-NAME.csv` for each of some tables, whose rows are on rank 0."""

        def write() -> None:
            for name, rows in tables().items():
                on_root(self._comm, write_csv, self.folder / f"{kind}-{name}.csv", rows)

        self.attempt(f"{kind}-*.csv", write)

    @contextlib.contextmanager
    def holding_room_for_summary(self) -> Iterator[None]:
        """Hold room on the disk for the summary, while the last files are written."""
        path = self.folder / _RESERVE
        with contextlib.suppress(OSError):
            on_root(self._comm, lambda: path.write_bytes(os.urandom(2**17)))
        try:
            yield
        finally:
            if self._comm.rank == 0:
                path.unlink(missing_ok=True)
