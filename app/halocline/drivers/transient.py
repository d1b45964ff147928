"""Time stepping: backward Euler and variable-step BDF2."""

from petsc4py import PETSc

from halocline.case.changes import end_time
from halocline.drivers.session import Session

MAX_CUTS = 10
PATIENCE = 12


def step_in_time(session: Session) -> None:
    case, numbers, vectors = session.case, session.numbers, session.vectors
    assert case.spec.time
    nominal, end = case.number(case.spec.time.step), end_time(case)
    if "time" not in numbers:
        # `marks` counts whole nominal steps: a cut step always returns to that grid.
        numbers.update(time=0.0, marks=0, allowed=nominal, last_step=None)
        session.accept({"time": 0.0, "dt": None}, None, frame=True)
    numbers["finished"] = False
    while numbers["time"] < end:
        mark = (numbers["marks"] + 1) * nominal
        goal = end if mark > end - 1e-9 * nominal else mark
        is_last_piece = goal - numbers["time"] <= numbers["allowed"] * (1 + 1e-6)
        time = goal if is_last_piece else numbers["time"] + numbers["allowed"]
        step = time - numbers["time"]
        session.log(f"Step {len(session.progress.rows)}: t = {time:.6g}, dt = {step:.3g}")
        session.problem.symbols.time.assign(time)
        session.problem.data.check_net_inflow()
        state = _prepare_step(session, step)
        outcome = session.solve(state, patience=PATIENCE)
        if not outcome.converged:
            if step < nominal / 2**MAX_CUTS:
                raise session.failure(
                    f"the step from t = {numbers['time']:g}", outcome, "smoother data"
                )
            session.log(f"  no convergence ({outcome.reason}); halving the step")
            numbers["allowed"] = step / 2
            continue
        on_mark = time > mark - 1e-9 * nominal
        vectors["previous"], vectors["state"] = vectors["state"], state
        numbers.update(
            time=time, last_step=step, allowed=min(nominal, 2 * step), finished=time >= end
        )
        numbers["marks"] += on_mark
        is_frame = on_mark and numbers["marks"] % case.spec.output.every == 0
        session.accept({"time": time, "dt": step}, outcome, frame=is_frame)
    numbers["finished"] = True
    session.problem.symbols.time.assign(numbers["time"])


def _prepare_step(session: Session, step: float) -> PETSc.Vec:
    """Sets the time derivative's coefficients, and returns the extrapolated first guess."""
    problem, now, last_step = (
        session.problem,
        session.vectors["state"],
        session.numbers["last_step"],
    )
    assert session.case.spec.time
    before = session.vectors.get("previous", now)
    ratio = step / last_step if last_step else 0.0
    # With a ratio of zero, BDF2 is backward Euler.
    w = ratio if session.case.spec.time.method == "bdf2" else 0.0
    problem.ddt.rate.assign((1 + 2 * w) / (1 + w) / step)
    for unknown, past in problem.ddt.past.items():
        part = problem.system.slices[unknown]
        values = (w**2 / (1 + w) * before.array_r[part] - (1 + w) * now.array_r[part]) / step
        unknown.set_values(values, past)
    guess = now.copy()
    # The initial state has no stress or flux, and may not fit the boundary values.
    if len(session.progress.rows) > 2:
        guess.axpby(-ratio, 1 + ratio, before)
    return guess
