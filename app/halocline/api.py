"""Solving from Python."""

from collections.abc import Callable, Mapping
from typing import Any

from halocline.case.case import Case
from halocline.case.user_terms import TermFunction
from halocline.run.result import Result
from halocline.run.simulation import Place, Simulation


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
