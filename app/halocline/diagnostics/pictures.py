"""The pictures of the last state."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from halocline.diagnostics.base import FILE_NAME, Diagnostic, Report
from halocline.keys.types import Table

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.results.recorder import Recorder


def _slices(case: Case) -> dict[str, str]:
    """Return the file of each plane in 3D. A name that cannot be part of a file's is its number."""
    return {
        name: f"plane-{name if re.fullmatch(FILE_NAME, name) else f'#{number}'}.png"
        for number, (name, plane) in enumerate(case.spec.output.planes.items(), start=1)
        if len(plane.point) == 3
    }


class Pictures(Diagnostic):
    """The last state is drawn."""

    class Keys(Table):
        picture: bool = True
        """Whether to draw `fields.png` and `history.png`."""

    needs_fields = True

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        return ["fields.png", *_slices(case).values(), *["adaptation.png"] * bool(case.spec.adapt)]

    @override
    def draw(self, report: Report, recorder: Recorder) -> None:
        from halocline.results.drawing import draw_adaptation, draw_fields
        from halocline.results.raster import Cut
        from halocline.results.section import upright_axis

        def draw(name: str, function: Callable[..., None], *more: Any) -> None:
            recorder.attempt(name, function, recorder, name, self.problem, report.fields, *more)

        draw("fields.png", draw_fields, self.title + report.remark)
        for name, file in _slices(self.case).items():
            plane, title = self.output.planes[name], f"{self.title}: {name}{report.remark}"
            point, normal = map(self.case.numbers, (plane.point, plane.normal))
            cut = Cut.through(point, normal, upright_axis(self.case, 3))
            draw(file, draw_fields, title, cut)
        if self.case.spec.adapt and not report.remark:
            draw("adaptation.png", draw_adaptation, self.run.rows, self.title)
