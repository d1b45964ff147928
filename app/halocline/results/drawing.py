"""Pictures of a problem's fields: all ranks gather the pixels, and rank 0 draws them."""

from typing import Any

import firedrake as fd

from halocline.formulations.problem import Problem
from halocline.results.raster import PIXELS, Cut, Frame
from halocline.results.recorder import Recorder
from halocline.results.section import Section, View, upright_axis


def _gathered(
    problem: Problem, fields: dict[str, fd.Function], cut: Cut | None
) -> tuple[View, Frame, Any, int]:
    """Return the arguments of `figure_of_view`, which are whole on rank 0."""
    section, d = Section(problem, fields["velocity"], cut=cut), problem.domain.dimension
    view, skin = section.view(fields), None
    if d == 3 and not cut:
        from halocline.results.skin import skin_of

        skin = skin_of(problem, fields[next(iter(problem.transports), "pressure")])
    return view, section.raster.frame, skin, upright_axis(problem.case, d)


def figure_of_fields(problem: Problem, fields: dict[str, fd.Function], title: str) -> Any:
    """Return the figure of the scalars and the flow on rank 0, and None on the others."""
    shown = _gathered(problem, fields, None)
    if problem.comm.rank:
        return None
    from halocline.results.picture import figure_of_view
    from halocline.results.plots import add_title

    add_title(figure := figure_of_view(*shown), title + shown[1].note)
    return figure


def draw_fields(
    recorder: Recorder,
    name: str,
    problem: Problem,
    fields: dict[str, fd.Function],
    title: str,
    cut: Cut | None = None,
) -> None:
    """Write the picture of the scalars and the flow, or of one slice alone."""
    shown = _gathered(problem, fields, cut)
    recorder.paint(
        name, "picture:write_view", recorder.folder / name, title + shown[1].note, *shown
    )


def draw_adaptation(
    recorder: Recorder,
    name: str,
    problem: Problem,
    fields: dict[str, fd.Function],
    rows: list[dict[str, Any]],
    title: str,
) -> None:
    """Write the picture of the last mesh, and of the error on each level."""
    raster = Section(problem, fields["velocity"], 8 * PIXELS).raster
    assert problem.case.spec.adapt
    tolerance = problem.case.number(problem.case.spec.adapt.tolerance)
    shown = raster.cell_numbers(), raster.frame, rows, tolerance, title + raster.frame.note
    recorder.paint(name, "picture:draw_levels", recorder.folder / name, *shown)
