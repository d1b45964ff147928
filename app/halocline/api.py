"""Solving from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.load import load_case, vary
from halocline.case.rules import check_free_parameter
from halocline.host import runtime
from halocline.options import flags
from halocline.options.parsing import case_options, from_table
from halocline.run.request import Request, Result
from halocline.run.stop import StopRequest

Place = str | os.PathLike[str]


def steady_case(case: Case, onset: str | None) -> Case:
    """The case as a stability analysis solves it: steady, and with the true Jacobian."""
    if onset:
        check_free_parameter(case, onset, "--onset")
    return vary(case, {"time": None, "solver.nonlinear": "newton"})


def solve(
    case: Case | Place,
    *,
    output: Place | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: Place | None = None,
    stability: bool = False,
    onset: str | None = None,
    wall_seconds: float | None = None,
    quiet: bool = False,
    comm: Any = None,
    estimate: bool = False,
    sensitivity: bool = False,
    goal: str | None = None,
) -> Result:
    """Solves a case, a case file or a shipped case. Nothing is written without `output`.

    Raises InputError, ConvergenceError or Stopped, on every rank of `comm`.
    """
    chosen = case if isinstance(case, Case) else load_case(case)
    if solver:
        chosen = vary(chosen, {"solver.preset": solver})
    if stability or onset:
        chosen = steady_case(chosen, onset)
    request = Request(
        output=Path(output) if output else None,
        resume=resume,
        overwrite=overwrite,
        start_from=Path(start_from) if start_from else None,
        options=from_table(options or {}, "options"),
        stability=stability or bool(onset),
        onset=onset,
        stop=StopRequest(wall_seconds),
        quiet=quiet,
        estimate=estimate,
        sensitivity=sensitivity,
        goal=goal,
    )
    runtime.start_with(flags.of_the_process(case_options(chosen) | request.options))
    from mpi4py import MPI

    from halocline.run.run import run_case

    return run_case(chosen, request, comm or MPI.COMM_WORLD)
