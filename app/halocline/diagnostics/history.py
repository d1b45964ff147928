"""The history of a run, as a table and as plots."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report
from halocline.results.history import HistoryFile

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.methods.method import Step
    from halocline.results.checkpoint import Progress
    from halocline.results.recorder import Recorder


class History(Diagnostic):
    """A row for each step goes to `history.csv`."""

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        spec = case.spec
        plots = ["history.png"] * bool(spec.output.picture and (spec.time or spec.continuation))
        return plots + ["bifurcation.png"] * bool(spec.continuation and not spec.time)

    @override
    def restore(self, progress: Progress) -> None:
        if recorder := self.run.recorder:
            self._file = HistoryFile(recorder.folder / "history.csv", self.run.rows)
            recorder.attempt_on_root("history.csv", self._file.rewrite)

    @override
    def after_step(self, step: Step) -> None:
        if recorder := self.run.recorder:
            recorder.attempt_on_root("history.csv", self._file.add_last)

    @override
    def draw(self, report: Report, recorder: Recorder) -> None:
        if len(self.run.rows) > bool(report.remark):
            recorder.attempt_on_root("history.png", self._plot, recorder.folder, report.remark)

    def _plot(self, folder: Path, remark: str) -> None:
        spec, rows, title = self.case.spec, self.run.rows, self.title + remark
        path = None if spec.time else spec.continuation
        if path and (path.switch or path.stability or path.method != "natural"):
            from halocline.results.plots import plot_branches

            plot_branches(folder / "bifurcation.png", rows, path.parameter, title)
        if self.output.picture and (spec.time or (path and len(rows) > 1)):
            from halocline.results.plots import plot_history

            plot_history(folder / "history.png", rows, path.parameter if path else "time", title)
