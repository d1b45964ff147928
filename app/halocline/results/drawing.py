"""Pictures of a problem's fields: all ranks gather the pixels, and rank 0 draws them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root
from halocline.results.raster import PIXELS, Cut
from halocline.results.section import Section, upright_axis


def _drawing(
    problem: Problem, fields: dict[str, fd.Function], cut: Cut | None
) -> tuple[Callable[[], Any], str]:
    """Gather a picture. Return what makes its figure on rank 0, and the end of its title."""
    section, d = Section(problem, fields["velocity"], cut=cut), problem.domain.dimension
    view, skin = section.view(fields), None
    if d == 3 and not cut:
        from halocline.results.skin import skin_of

        skin = skin_of(problem, fields[next(iter(problem.transports), "pressure")])

    def figure() -> Any:
        from halocline.results.picture import figure_of_view

        return figure_of_view(view, section.raster, skin, upright_axis(problem.case, d))

    return figure, section.raster.note


def figure_of_fields(problem: Problem, fields: dict[str, fd.Function], title: str) -> Any:
    """Return the figure of the scalars and the flow on rank 0, and None on the others."""
    make, note = _drawing(problem, fields, None)
    if problem.comm.rank:
        return None
    from halocline.results.plots import add_title

    add_title(figure := make(), title + note)
    return figure


def draw_fields(
    path: Path, problem: Problem, fields: dict[str, fd.Function], title: str, cut: Cut | None = None
) -> None:
    """Write the picture of the scalars and the flow, or of one slice alone."""
    make, note = _drawing(problem, fields, cut)

    def draw() -> None:
        from halocline.results.plots import save

        save(make(), path, title + note)

    on_root(problem.comm, draw)


def draw_adaptation(
    path: Path,
    problem: Problem,
    fields: dict[str, fd.Function],
    rows: list[dict[str, Any]],
    title: str,
) -> None:
    """Write the picture of the last mesh, and of the error on each level."""
    raster = Section(problem, fields["velocity"], 4 * PIXELS).raster
    cells, settings = raster.cell_numbers(), problem.case.spec.adapt
    assert settings

    def draw() -> None:
        from halocline.results.picture import draw_levels

        tolerance = problem.case.number(settings.tolerance)
        draw_levels(path, cells, raster, rows, tolerance, title + raster.note)

    on_root(problem.comm, draw)
