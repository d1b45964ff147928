"""Profiles along straight lines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import Field
from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report, check_file_names
from halocline.keys.entries import Key
from halocline.keys.types import Table, Vector, Whole

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.results.recorder import Recorder


class Line(Table):
    """A profile along a straight line, written to `line-NAME.csv`."""

    start: Annotated[Vector, Key("L+")]
    """The first point."""
    end: Annotated[Vector, Key("L+")]
    """The last point."""
    points: Annotated[Whole, Field(ge=2, le=100_000)] = 201
    """How many points to sample."""


class Lines(Diagnostic):
    """The profiles of `output.lines` are written."""

    class Keys(Table):
        lines: dict[str, Line] = {}

    @classmethod
    @override
    def check(cls, case: Case) -> None:
        check_file_names(case, "lines")

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        return [f"line-{name}.csv" for name in case.spec.output.lines]

    @override
    def write(self, report: Report, recorder: Recorder) -> None:
        recorder.write_tables("line", self.run.measurements.samples.lines)
