"""The statistics of the history over a stretch of time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report, check_stretch
from halocline.keys.entries import Key
from halocline.keys.types import Table, Vector

if TYPE_CHECKING:
    from halocline.case.case import Case


class Window(Diagnostic):
    """The summary gets the means, extremes and periods over `output.window`."""

    class Keys(Table):
        window: Annotated[Vector | None, Key("T", per_axis=False)] = None
        """`[start, end]`: the summary of a time run gets the means, extremes and periods over this
        stretch."""

    @classmethod
    @override
    def is_wanted(cls, case: Case) -> bool:
        return bool(case.spec.time and case.spec.output.window)

    @classmethod
    @override
    def check(cls, case: Case) -> None:
        check_stretch(case, "window")

    @override
    def finish(self, report: Report) -> None:
        from halocline.measure.window import over_window

        run, (start, end) = self.run, self.case.numbers(self.output.window)
        if start < run.rows[-1]["time"]:
            report.findings["window"] = over_window(run.rows, run.in_history, start, end)
