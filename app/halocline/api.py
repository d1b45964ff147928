"""Solving from Python."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.load import load_case
from halocline.case.plain_data import plain_data
from halocline.case.user_terms import TermFunction, Terms
from halocline.options.parsing import table_words
from halocline.run.result import Result
from halocline.run.simulation import Place, Simulation
from halocline.run.stop import StopRequest


def solve(
    case: Case | Place,
    *,
    output: Place | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: Result | Place | None = None,
    stability: bool = False,
    onset: str | None = None,
    wall_seconds: float | None = None,
    quiet: bool = False,
    comm: Any = None,
    estimate: bool = False,
    sensitivity: bool = False,
    goal: str | None = None,
    callback: Callable[[Simulation], object] | None = None,
    terms: Mapping[str, TermFunction] | None = None,
) -> Result:
    """Run a case to its end, and return its result.

    The arguments are those of `Simulation`.

    Raises:
        InputError: For a case, a mesh or an argument that cannot be used.
        ConvergenceError: If no solution is found.
        Stopped: On a signal or at the end of the wall time. All three are raised on every rank.
    """
    with Simulation(**locals()) as simulation:
        return simulation.run()


def _study(
    case: Case | Place,
    over: Mapping[str, Any],
    output: Place | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    options: Mapping[str, Any] | None = None,
    wall_seconds: float | None = None,
    quiet: bool = False,
    comm: Any = None,
    terms: Mapping[str, TermFunction] | None = None,
) -> tuple[Case, dict[str, Any], Any]:
    from halocline.studies.study import Settings

    chosen = case if isinstance(case, Case) else load_case(case)
    chosen = replace(chosen, terms=Terms.checked(terms, chosen.spec.scalars))
    words, folder = (
        table_words(plain_data(options or {}), "options"),
        Path(output) if output else None,
    )
    values = {key: list(v) if isinstance(v, range) else v for key, v in over.items()}
    stop = StopRequest(wall_seconds)
    return (
        chosen,
        plain_data(values),
        Settings(folder, overwrite, workers, words, quiet, stop, comm),
    )


def sweep(case: Case | Place, over: Mapping[str, Any], **settings: Any) -> Any:
    """Solve a case for every combination of some values, and return a pandas DataFrame.

    Args:
        case: A case, the path of a case file, or the name of a shipped case.
        over: A list of values for each dotted key, as in `{"parameters.S": [0.004, 0.006]}`.
        **settings: `output`, `overwrite`, `options`, `wall_seconds`, `quiet`, `comm` and `terms`,
            as for `Simulation`; and `workers`, the number of runs at a time. A study goes on from
            what its `output` holds.
    """
    import pandas

    from halocline.studies.sweep import run_sweep

    return pandas.DataFrame(run_sweep(*_study(case, over, **settings)))


def optimise(
    case: Case | Place,
    over: Mapping[str, Any],
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Find the best values of some keys, and return the study's summary, which has them in `best`.

    Args:
        case: As for `sweep`.
        over: The low and the high end for each dotted key.
        minimise: An entry of a run's summary, or an expression in those and the parameters.
        maximise: The same, to be made greatest.
        **settings: As for `sweep`.
    """
    from halocline.studies.optimise import run_optimise

    chosen, ranges, how = _study(case, over, **settings)
    return run_optimise(chosen, ranges, minimise, maximise, how)


def calibrate(
    case: Case | Place, over: Mapping[str, Any], *, data: Place, **settings: Any
) -> dict[str, Any]:
    """Fit some keys to a log, and return the study's summary, with `best` and `uncertainty`.

    Args:
        case: As for `sweep`.
        over: The low and the high end for each dotted key.
        data: A CSV file whose columns are named as in `history.csv`.
        **settings: As for `sweep`.
    """
    from halocline.studies.calibrate import run_calibrate

    chosen, ranges, how = _study(case, over, **settings)
    return run_calibrate(chosen, ranges, Path(data), how)
