"""Pictures of a problem's fields: all ranks gather the pixels, and rank 0 draws them."""

from pathlib import Path
from typing import Any

import firedrake as fd

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root
from halocline.results.raster import PIXELS
from halocline.results.section import Section


def figure_of_fields(problem: Problem, fields: dict[str, fd.Function], title: str) -> Any:
    """Return the figure of the scalars and the flow on rank 0, and None on the others."""
    section = Section(problem, fields["velocity"])
    view = section.view(fields)
    if problem.comm.rank:
        return None
    from halocline.results.picture import figure_of_view
    from halocline.results.plots import add_title

    figure = figure_of_view(view, section.raster)
    add_title(figure, title + section.raster.note)
    return figure


def draw_fields(path: Path, problem: Problem, fields: dict[str, fd.Function], title: str) -> None:
    """Write the picture of the scalars and the flow."""
    section = Section(problem, fields["velocity"])
    view = section.view(fields)

    def draw() -> None:
        from halocline.results.picture import draw_view

        draw_view(path, view, section.raster, title + section.raster.note)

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
