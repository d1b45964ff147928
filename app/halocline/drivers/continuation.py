"""Natural continuation: steps in the parameter, with a secant predictor."""

import math
from typing import Any

from halocline.algebra.newton import Outcome
from halocline.drivers.arclength import follow_arc, start_along_branch, start_along_mode
from halocline.drivers.axis import Axis
from halocline.drivers.onset import find_onset
from halocline.drivers.path import PASSING_TOLERANCE, Path
from halocline.drivers.session import Session

FIRST_STEP = math.log(10)
FIRST_ARC_STEP = 0.05
SMALLEST_STEP = 1e-4
PATIENCE = 12
EASY_ITERATIONS = 5


def continue_in_parameter(session: Session) -> None:
    path, numbers = Path(session), session.numbers
    if "value" not in numbers:
        path = _start(path)
    switch = path.switches
    while "tangent" not in session.vectors:
        path.set_value(numbers["value"])
        if switch and numbers["growth_rate"] > 0:
            start_along_mode(path, find_onset(session, path.name, path.spectrum))
        elif path.is_at_end:
            break
        elif path.settings.method == "arclength" and "previous" in session.vectors and not switch:
            start_along_branch(path)
        else:
            _step(path)
    if "tangent" in session.vectors:
        follow_arc(path)
    elif switch:
        session.log("The first branch is stable all the way, so there is nothing to switch to.")
    path.set_value(numbers["value"])


def _start(path: Path) -> Path:
    session, value = path.session, path.values[0]
    session.log(f"Continuation: {path.name} = {value:.6g}")
    path.set_value(value)
    state = session.vectors["state"].copy()
    outcome = session.solve(state, patience=PATIENCE if "values" in session.numbers else 0)
    if not outcome.converged and session.numbers.pop("values", None):
        session.log("  that result is too poor a first guess; following the case's own path")
        session.vectors["state"] = session.problem.initial_state()
        return _start(Path(session))
    if not outcome.converged:
        what = f"the first solve, at {path.name} = {value:g},"
        raise session.failure(what, outcome, "a milder first entry in continuation.values")
    size = FIRST_ARC_STEP if path.settings.method == "arclength" else FIRST_STEP
    path.accept(state, value, outcome, reached=1, size=size)
    return path


def _step(path: Path) -> None:
    session, numbers = path.session, path.session.numbers
    goal = path.values[numbers["reached"]]
    axis = Axis.through([path.values[numbers["reached"] - 1], goal])
    here = axis.position(numbers["value"])
    distance = axis.position(goal) - here
    arrives = abs(distance) <= 1.05 * numbers["size"]
    step = distance if arrives else math.copysign(numbers["size"], distance)
    value = goal if arrives else axis.value(here + step)
    session.log(f"Continuation: {path.name} = {value:.6g}")
    path.set_value(value)
    state = session.vectors["state"].copy()
    before = numbers["previous_value"]
    if "previous" in session.vectors and (before * axis.sign > 0 or not axis.sign):
        ratio = step / (here - axis.position(before))
        state.axpby(-ratio, 1 + ratio, session.vectors["previous"])
    outcome = session.solve(state, 0.0 if arrives else PASSING_TOLERANCE, PATIENCE)
    if outcome.converged:
        path.accept(state, value, outcome, **_next_step(numbers, outcome, arrives))
        return
    numbers["size"] = abs(step) / 2
    if numbers["size"] < SMALLEST_STEP:
        what = f"continuation beyond {path.name} = {numbers['value']:g}"
        advice = ('continuation.method = "arclength", if the branch folds here', "a [time] table")
        raise session.failure(what, outcome, *advice)
    session.log(f"  no convergence ({outcome.reason}); halving the step")


def _next_step(numbers: dict[str, Any], outcome: Outcome, arrived: bool) -> dict[str, Any]:
    growth = 1.5 if outcome.iterations <= EASY_ITERATIONS else 1.0
    size = min(numbers["size"] * growth, FIRST_STEP)
    return {"reached": numbers["reached"] + arrived, "size": size}
