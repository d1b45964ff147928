"""One steady solve."""

from halocline.methods import guess
from halocline.methods.method import Method, State, Step


class Steady(Method[State]):
    state_type = State

    @property
    def is_done(self) -> bool:
        return self.state.steps > 0

    def advance(self) -> Step:
        if self.state.is_seeded:
            solution = self.state.state.copy()
            outcome = self.solver.solve(solution)
        else:
            solution, outcome = guess.solve_from_cold(self.solver, self.state.state)
        if not outcome.converged:
            advice = "a [continuation] table that starts from a milder value of a parameter"
            raise self.solver.failure(
                "the steady solve", outcome, advice, guess.ADVICE, "a [time] table"
            )
        self.state.state, self.state.steps = solution, 1
        return Step(outcome)
