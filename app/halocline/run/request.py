"""What a caller asks of a run."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.load import load_case, vary
from halocline.case.plain_data import plain_data
from halocline.case.rules import check_free_parameter
from halocline.case.turbulence_rules import refuse_with_closure
from halocline.case.user_terms import TermFunction, Terms
from halocline.errors import InputError
from halocline.host import runtime
from halocline.options import flags
from halocline.options.parsing import Options, case_words, parse_options, plain_options, table_words
from halocline.run.result import Result
from halocline.run.stop import StopRequest


@dataclass(frozen=True)
class Request:
    """The arguments of a run, as `Simulation` describes them."""

    output: Path | None = None
    resume: bool = False
    overwrite: bool = False
    start_from: Path | Result | None = None
    options: Options = field(default_factory=dict)
    stability: bool = False
    onset: str | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    quiet: bool = False
    shows_warnings: bool = True
    owns_process: bool = False
    """Whether every option in PETSc's database is meant for this run."""
    returns_fields: bool = True
    """Whether the caller reads the result's fields, which take much memory."""
    estimate: bool = False
    sensitivity: bool = False
    goal: str | None = None
    callback: Callable[[Any], object] | None = None
    is_coarse: bool = False
    """Whether the run is only the coarse stage of another's continuation."""
    set_up: Any = None
    """A finished run's problem to solve again, whose case differs in parameters alone."""
    started: float | None = None
    """When the run began, if its `stop` is older."""
    painter: Any = None
    """A process that draws its pictures."""
    takes_unstable: bool = False
    """Whether it is that of a stability analysis, which wants the state however unstable it is."""


def steady_case(case: Case, onset: str | None) -> Case:
    """Return the case as a stability analysis solves it: steady, and with the true Jacobian."""
    refuse_with_closure(case, "stability", "a stability analysis")

    if onset:
        check_free_parameter(case, onset, "--onset")
    return vary(case, {"time": None, "solver.nonlinear": "newton"})


def prepare(
    case: Case | str | os.PathLike[str],
    solver: str | None,
    options: Mapping[str, Any] | None,
    terms: Mapping[str, TermFunction] | None,
    wall_seconds: float | None,
    comm: Any,
    **others: Any,
) -> tuple[Case, Request]:
    """Turn a Python caller's arguments into a case and a request, and start Firedrake for them."""
    chosen = case if isinstance(case, Case) else load_case(case)
    if solver:
        chosen = vary(chosen, {"solver.preset": solver})
    if others["stability"]:
        chosen = steady_case(chosen, others["onset"])
    if others["callback"] is not None and not callable(others["callback"]):
        raise InputError("callback: should be a function that takes the simulation")
    for key in ("output", "start_from"):
        if not isinstance(others[key], Result):
            others[key] = Path(others[key]) if others[key] else None
    words = table_words(plain_data(options or {}), "options")
    stop = StopRequest(wall_seconds)
    runtime.start_with(flags.of_the_process(plain_options(case_words(chosen) + words)), comm=comm)
    request = Request(options=parse_options(words, "options"), stop=stop, **others)
    return replace(chosen, terms=Terms.checked(terms, chosen.spec.scalars)), request
