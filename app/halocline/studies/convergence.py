"""A table of errors and rates over a sequence of meshes."""

import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.files.storage import as_columns
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure.errors import discrete_fields, measure_errors
from halocline.measure.packing import carry
from halocline.mesh.elements import broken_family
from halocline.run.request import Request
from halocline.run.result import Result
from halocline.run.simulation import Simulation
from halocline.studies.extrapolation import extrapolate


def _largest_diameter(problem: Problem) -> float:
    corners = problem.domain.vertices[problem.domain.cell_vertices]
    edges = corners[:, :, None] - corners[:, None, :]
    return math.sqrt(value_range(problem.comm, (edges**2).sum(axis=3))[1])


def _fluxes(result: Result) -> dict[str, float]:
    """Return the boundary fluxes as columns or, with no scalar, the forces."""
    key = "flux" if result.summary["flux"] else "force"
    return as_columns({key: result.summary[key]})


def _add_limits(rows: list[dict[str, Any]], finest: Result | None) -> None:
    """Add each flux's order and limit to the rows.

    They come from three meshes, which end with the row's own or, given a reference, the next.
    """
    last = [{"h": _largest_diameter(finest.problem)} | _fluxes(finest)] if finest else []
    levels, keys = rows + last, [key for key in rows[0] if key.startswith(("flux.", "force."))]
    noise = 1e-9 * max((abs(levels[-1][key]) for key in keys), default=0.0)
    for end, row in enumerate(rows, start=1 + len(last)):
        for key in keys:
            sizes, values = ([level[name] for level in levels[:end]] for name in ("h", key))
            row[f"{key}_order"], row[f"{key}_limit"] = extrapolate(sizes, values, noise)


def convergence_table(
    cases: list[Case], finer: Case | None, request: Request, comm: MPI.Comm
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows, and the names of the errors in them.

    `finer` stands in for an exact solution.
    """
    request = replace(request, output=None)
    finest = _solved(finer, request, comm) if finer else None
    reference = finest and finest.problem
    rows: list[dict[str, Any]] = []
    for case in cases:
        result = _solved(case, request, comm)
        errors = result.summary.get("errors", {})
        if reference:
            degree = result.problem.flow.degree + 1
            carried = carry(
                discrete_fields(result.problem),
                degree,
                reference.domain.mesh,
                broken_family(reference.domain.mesh),
                degree,
            )
            errors = measure_errors(reference, carried)
        row = {
            "cells": case.spec.mesh.cells,
            "refine": case.spec.mesh.refine,
            "h": _largest_diameter(result.problem),
            "unknowns": result.summary["unknowns"],
            "iterations": result.summary["nonlinear_iterations"],
        }
        for name, error in errors.items():
            row[name], row[f"{name}_rate"] = error, None
            if rows and error > 0 and rows[-1].get(name, 0) > 0 and row["h"] != rows[-1]["h"]:
                row[f"{name}_rate"] = math.log(error / rows[-1][name]) / math.log(
                    row["h"] / rows[-1]["h"]
                )
        rows.append(row | _fluxes(result))
    _add_limits(rows, finest)
    return rows, [name for name in errors if all(name in row for row in rows)]


def _solved(case: Case, request: Request, comm: MPI.Comm) -> Result:
    with Simulation.of_request(case, request, comm) as simulation:
        return simulation.run()
