"""The report of a run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report
from halocline.keys.types import Table

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.results.recorder import Recorder

NAME = "report.html"


class ReportPage(Diagnostic):
    """The results go to `report.html`."""

    class Keys(Table):
        report: bool = True
        """Whether to write `report.html`. Its pictures and its 3D view need `picture`."""

    _figure: dict[str, Any] | None = None

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        return [NAME]

    def _gather_view(self, report: Report) -> None:
        from halocline.results.report.view import figure_of

        self._figure = figure_of(self.problem, report.fields)

    @override
    def write(self, report: Report, recorder: Recorder) -> None:
        if self.output.picture and self.problem.domain.dimension == 3:
            recorder.attempt(f"the view in {NAME}", self._gather_view, report)

    @override
    def conclude(self, summary: dict[str, Any], recorder: Recorder) -> None:
        from halocline.results.report.of_run import write_report

        files = (name for other in self.run.diagnostics for name in other.files(self.case))
        pictures, domain = [name for name in files if name.endswith(".png")], self.problem.domain
        shown = domain, domain.cells, summary, self.run.rows, pictures, self._figure
        recorder.attempt_on_root(NAME, write_report, recorder.folder, self.case, *shown)
