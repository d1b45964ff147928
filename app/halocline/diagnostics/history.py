"""The history of a run, as a table and as plots."""

from __future__ import annotations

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
        spec, rows, title = self.case.spec, self.run.rows, self.title + report.remark
        if len(rows) <= bool(report.remark):
            return

        def plot(name: str, function: str, against: str) -> None:
            recorder.paint(name, f"plots:{function}", recorder.folder / name, rows, against, title)

        path = None if spec.time else spec.continuation
        if path and (path.switch or path.stability or path.method != "natural"):
            plot("bifurcation.png", "plot_branches", path.parameter)
        if self.output.picture and (spec.time or (path and len(rows) > 1)):
            plot("history.png", "plot_history", path.parameter if path else "time")
