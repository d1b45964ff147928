"""One steady solve."""

from halocline.drivers.session import Session


def solve_steady(session: Session) -> None:
    if session.numbers.get("finished"):
        return
    state = session.vectors["state"].copy()
    outcome = session.solve(state)
    if not outcome.converged:
        advice = "a [continuation] table that starts from a milder value of a parameter"
        raise session.failure("the steady solve", outcome, advice, "a [time] table")
    session.vectors["state"], session.numbers["finished"] = state, True
    session.accept({}, outcome)
