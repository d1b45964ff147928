"""One steady solve."""

from halocline.methods.method import Method, State, Step


class Steady(Method[State]):
    state_type = State

    @property
    def is_done(self) -> bool:
        return self.state.steps > 0

    def advance(self) -> Step:
        solution = self.state.state.copy()
        outcome = self.solver.solve(solution)
        if not outcome.converged:
            advice = "a [continuation] table that starts from a milder value of a parameter"
            raise self.solver.failure("the steady solve", outcome, advice, "a [time] table")
        self.state.state, self.state.steps = solution, 1
        return Step(outcome)
