"""The tables along walls."""

from __future__ import annotations

from typing import TYPE_CHECKING

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report, check_file_names
from halocline.keys.types import Table

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.results.recorder import Recorder


class Walls(Diagnostic):
    """The tables of `output.walls` are written."""

    class Keys(Table):
        walls: dict[str, str] = {}
        """Boundaries whose shear stress, pressure and fluxes are written to `wall-NAME.csv`."""

    @classmethod
    @override
    def check(cls, case: Case) -> None:
        check_file_names(case, "walls")

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        return [f"wall-{name}.csv" for name in case.spec.output.walls]

    @override
    def write(self, report: Report, recorder: Recorder) -> None:
        recorder.write_tables("wall", self.run.measurements.walls.profiles)
