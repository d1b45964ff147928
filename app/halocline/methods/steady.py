"""A steady solve: by Newton's method, and failing that by a slower way."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from halocline.case.case import leaves
from halocline.formulations.problem import Problem
from halocline.methods import guess
from halocline.methods.approach import (
    ApproachState,
    Arrival,
    follow_pattern,
    ramp_force,
    step_in_pseudo_time,
)
from halocline.methods.method import Method, Step
from halocline.methods.rest import has_lost_pattern
from halocline.methods.solver import PATIENCE, Solver

Way = Callable[[Solver, ApproachState], Arrival]


def _from_guess(solver: Solver, own: ApproachState) -> Arrival:
    solution = own.state.copy()
    return solution, solver.solve(solution)


def _from_cold(solver: Solver, own: ApproachState) -> Arrival:
    return guess.solve_from_cold(solver, own.state)


def _briefly_from_cold(solver: Solver, own: ApproachState) -> Arrival:
    solution = None if solver.is_under_way else guess.conductive_state(solver, own.state)
    solution = solution or own.state.copy()
    return solution, solver.solve(solution, patience=PATIENCE)


def _ways(problem: Problem, is_seeded: bool) -> list[Way]:
    spec, first = problem.case.spec, _from_guess if is_seeded else _from_cold
    if spec.solver.nonlinear == "picard":
        return [first]
    forces = [force for _, force, _ in problem.model.sampler.pieces(None, "force")]
    if spec.exact or not (any(leaves(forces)) or None in problem.model.user_terms):
        return [first, step_in_pseudo_time]
    initials = [spec.flow.initial, *(scalar.initial for scalar in spec.scalars.values())]
    if is_seeded or any(initial is not None for initial in initials):
        # A guess may choose among several solutions, and a ramp would forget it.
        return [first, step_in_pseudo_time, ramp_force]
    return [_briefly_from_cold, ramp_force, _from_guess, step_in_pseudo_time]


class Steady(Method[ApproachState]):
    state_type = ApproachState

    @property
    def _ways(self) -> list[Way]:
        return _ways(self.problem, self.state.is_seeded)

    @property
    def is_done(self) -> bool:
        return self.state.steps > 0 and not self.state.is_outdated

    @contextmanager
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        with super().changing_parameters(names):
            yield
        if (state := self.state).is_outdated:
            state.take_next_way()
            state.way, state.is_seeded = 0, True

    def advance(self) -> Step | None:
        own = self.state
        is_following = own.unlike_guess is not None
        if not (
            arrival := (follow_pattern if is_following else self._ways[own.way])(self.solver, own)
        ):
            return None
        solution, outcome = arrival
        if own.unlike_guess is not None and not outcome.converged:
            self.solver.say(f"  {outcome.reason}; going back to the first solution")
            solution = own.unlike_guess.copy()
            outcome = self.solver.solve_aside(solution, PATIENCE)
        is_first = outcome.converged and not (is_following or own.is_seeded)
        if is_first and has_lost_pattern(self.solver, solution):
            self.solver.say("  that solution has lost the pattern of the first guess")
            own.take_next_way()
            own.way, own.unlike_guess = own.way - 1, solution
            return None
        own.unlike_guess = None
        if outcome.converged:
            own.state, own.steps, own.is_outdated = solution, own.steps + 1, False
            own.reached = own.behind = None
            return Step(outcome)
        # No way mends a linear solver that fails from the first, or an option that ends Newton.
        is_futile = "stopped early" in outcome.reason or (
            "LINEAR_SOLVE" in outcome.reason and not outcome.iterations and not own.way
        )
        if is_futile or own.way + 1 == len(self._ways):
            advice = "a [continuation] table that starts from a milder value of a parameter"
            raise self.solver.failure(
                "the steady solve", outcome, advice, guess.ADVICE, "a [time] table"
            )
        self.solver.say(f"  no convergence ({outcome.reason}); trying another way")
        own.take_next_way()
        return None
