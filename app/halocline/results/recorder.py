"""Everything that a run writes while it goes, and when it ends."""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import firedrake as fd

from halocline.case.features import AVERAGES
from halocline.files.storage import write_csv
from halocline.formulations.problem import Problem
from halocline.host.machine import all_arrive
from halocline.host.parallel import on_root, side_channel
from halocline.host.timing import stage
from halocline.results.animation import Animation
from halocline.results.checkpoint import (
    KEPT,
    NotWritten,
    Progress,
    checkpoint_size,
    journals_in,
    write_checkpoint,
)
from halocline.results.drawing import draw_adaptation, draw_fields
from halocline.results.history import History
from halocline.results.log import Log
from halocline.results.paraview import Series

LONGEST_LAG_SECONDS = 30
_RESERVE = ".room-for-summary"


def _reserve(path: Path) -> None:
    """Hold room on the disk for the summary, while the other files are written."""
    with contextlib.suppress(OSError):
        path.write_bytes(os.urandom(2**17))


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full"
    return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"


class Recorder:
    """The writer of a run's history, frames, checkpoints and pictures.

    `progress` gives what a checkpoint written at this moment should hold.
    """

    def __init__(
        self, folder: Path, problem: Problem, progress: Callable[[], Progress], log: Log
    ) -> None:
        self.folder, self._problem, self._progress, self._log = folder, problem, progress, log
        self._output, self._comm = problem.case.spec.output, problem.comm
        self._rows, self._frames = progress().rows, progress().frames
        self._history = History(folder / "history.csv", self._rows)
        self._series = Series(folder / "fields.pvd", self._frames, self._comm)
        is_animated = problem.case.spec.time and self._output.is_animated
        self._animation = Animation(folder, problem) if is_animated else None
        self._saved_at = time.monotonic()
        self._journals = journals_in(folder / "checkpoint")
        self._for_failing = side_channel(self._comm) if self._comm.size > 1 else None
        self._title = problem.case.spec.title or problem.case.name
        self.failures: dict[str, str] = {}
        """The cause for each output that could not be written. It is not tried again."""
        self.attempt("history.csv", on_root, self._comm, self._history.rewrite)
        self.attempt("fields.pvd", self._series.write_index)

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

    def describe_failures(self) -> str:
        """Return what is missing from the folder, and why; empty if nothing is."""
        causes = dict.fromkeys(self.failures.values())
        return "; ".join(
            f"{', '.join(name for name, why in self.failures.items() if why == cause)} could not "
            f"be written whole: {cause}"
            for cause in causes
        )

    @property
    def _spare(self) -> float:
        """Return the bytes that other output leaves free, for the checkpoints and the summary."""
        return (KEPT + 0.2) * checkpoint_size(self._problem, self._progress())

    def add_row(self) -> None:
        """Append the history's last row to its file."""
        self.attempt("history.csv", on_root, self._comm, self._history.add_last)

    def wants_frame(self, moment: float) -> bool:
        """Tell whether a frame at this time would be written."""
        has_series = self._output.paraview and "fields.pvd" not in self.failures
        return has_series or bool(self._animation and self._animation.wants(moment))

    def add_frame(self, fields: dict[str, fd.Function], moment: float) -> None:
        """Write the fields to the ParaView series and to the animation."""
        frames, spare = self._frames, self._spare
        if self._output.paraview and not (frames and frames[-1][0] == moment):
            self.attempt("fields.pvd", self._series.write, fields.values(), moment, spare)
        if self._animation:
            self.attempt("animation.html", self._animation.add, fields, moment, spare)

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

    def draw(self, fields: dict[str, fd.Function], remark: str = "") -> None:
        """Draw the fields and the history, with a remark after the title."""
        title = self._title + remark
        if self._output.picture:
            path = self.folder / "fields.png"
            self.attempt(path.name, draw_fields, path, self._problem, fields, title)
        if len(self._rows) > 1 or (self._rows and not remark):
            self.attempt("history.png", on_root, self._comm, self._plot, title)

    def finish(
        self,
        fields: dict[str, fd.Function],
        lines: Callable[[], dict[str, list[dict[str, Any]]]],
        moment: float,
        profile: list[dict[str, Any]] | None = None,
    ) -> None:
        """Write the last frame, the last checkpoint, the profiles and the pictures."""
        case, folder = self._problem.case, self.folder
        if not case.spec.time:
            # A steady run that is taken up again may have more fields to show.
            del self._frames[:]
        averages = {name: fields[name] for name in fields if name.endswith(AVERAGES)}
        averages = averages if case.spec.time and self._output.average else {}
        # Every frame of a series has the same fields.
        self.add_frame({name: f for name, f in fields.items() if name not in averages}, moment)
        self.checkpoint_if_due(is_last=True)
        on_root(self._comm, _reserve, folder / _RESERVE)
        try:
            if averages and self._output.paraview:
                series = Series(folder / "average.pvd", [], self._comm)
                self.attempt("average.pvd", series.write, averages.values(), moment)
            if profile:
                path = folder / "profile.csv"
                self.attempt(path.name, on_root, self._comm, write_csv, path, profile)
            self.write_tables("line", lines)
            if self._animation:
                self.attempt("animation.html", self._animation.finish, fields, self._title)
            self.draw(fields)
            if self._output.picture and case.spec.adapt:
                path = folder / "adaptation.png"
                drawn = self._problem, fields, self._rows, self._title
                self.attempt(path.name, draw_adaptation, path, *drawn)
        finally:
            if self._comm.rank == 0:
                (folder / _RESERVE).unlink(missing_ok=True)

    def _plot(self, title: str) -> None:
        spec, rows = self._problem.case.spec, self._rows
        path = None if spec.time else spec.continuation
        if path and (path.switch or path.stability or path.method != "natural"):
            from halocline.results.plots import plot_branches

            plot_branches(self.folder / "bifurcation.png", rows, path.parameter, title)
        if self._output.picture and (spec.time or (path and len(rows) > 1)):
            from halocline.results.plots import plot_history

            plot_history(
                self.folder / "history.png", rows, path.parameter if path else "time", title
            )
