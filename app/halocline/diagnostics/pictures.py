"""The pictures of the last state."""

from __future__ import annotations

from typing import TYPE_CHECKING

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report
from halocline.keys.types import Table

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.results.recorder import Recorder


class Pictures(Diagnostic):
    """The last state is drawn."""

    class Keys(Table):
        picture: bool = True
        """Whether to draw `fields.png` and `history.png`."""

    needs_fields = True

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        return ["fields.png", *["adaptation.png"] * bool(case.spec.adapt)]

    @override
    def draw(self, report: Report, recorder: Recorder) -> None:
        from halocline.results.drawing import draw_adaptation, draw_fields

        path, drawn = recorder.folder / "fields.png", (self.problem, report.fields)
        recorder.attempt(path.name, draw_fields, path, *drawn, self.title + report.remark)
        if self.case.spec.adapt and not report.remark:
            path = path.with_name("adaptation.png")
            recorder.attempt(path.name, draw_adaptation, path, *drawn, self.run.rows, self.title)
