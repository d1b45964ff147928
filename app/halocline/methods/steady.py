"""A steady solve: by Newton's method, and failing that by a slower strategy."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc
from typing_extensions import override

from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.keys.entries import leaves
from halocline.measure.budget import CROSSED, SUPPLIED, Account
from halocline.methods import guess
from halocline.methods.cold_start import march_from_rest
from halocline.methods.globalisation import (
    DISTURBANCE,
    FinalSolve,
    GlobalisationState,
    follow_pattern,
    ramp_force,
    step_in_pseudo_time,
)
from halocline.methods.instability import Undecided, growing_mode
from halocline.methods.method import Method, Step
from halocline.methods.rest import describe_instability, has_lost_pattern
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.methods.time_means import WANTED, TimeMeans
from halocline.methods.turbulent_start import march_to_steady_state
from halocline.planning.convection import STRONG_PECLET, peclet_number

WANDERS = "no steady mean flow", "no steady flow"
"""How a march gives up whose steps stay sound, and never settle."""
STALLED_KRYLOV = 100
"""A linear solve that fails after so many iterations had a hard matrix, not bad options."""

MOST_MODES = 4
"""So many unstable solutions are left, one after another."""
Strategy = Callable[[Solver, GlobalisationState], FinalSolve]


def _from_guess(solver: Solver, state: GlobalisationState) -> FinalSolve:
    solution = state.state.copy()
    return solution, solver.solve(solution)


def _from_cold(solver: Solver, state: GlobalisationState) -> FinalSolve:
    return guess.solve_from_cold(solver, state.state)


def _briefly_from_cold(solver: Solver, state: GlobalisationState) -> FinalSolve:
    solution = None if solver.is_under_way else guess.conductive_state(solver, state.state)
    solution = solution or state.state.copy()
    return solution, solver.solve(solution, give_up_after=ITERATION_LIMIT)


def _is_cooled_by_flow_alone(problem: Problem) -> bool:
    """Tell whether a buoyant scalar is supplied, and only the flow that it drives takes it away.

    A weaker force then gives a hotter state, so no ramp has an easy start.
    """
    model, buoyant = problem.model, problem.model.sampler.names_in_flow()
    if model.is_closed or model.assignment.is_driven:
        return False
    return any(
        name in buoyant and all(given.needs_flow or not given.holds_level for given in conditions)
        for name, conditions in model.assignment.scalars.items()
    )


def _strategies(problem: Problem, starts_from_result: bool) -> list[Strategy]:
    spec, first = problem.case.spec, _from_guess if starts_from_result else _from_cold
    if spec.turbulence:
        return [march_to_steady_state]
    if spec.solver.nonlinear == "picard":
        return [first]
    is_cold = not (starts_from_result or spec.exact or problem.case.has_initial_value)

    if is_cold and problem.flow.has_node_blocks and peclet_number(problem.model) > STRONG_PECLET:
        return [march_from_rest, ramp_force, step_in_pseudo_time]
    forces = [force for _, force, _ in problem.model.sampler.pieces(None, "force")]
    forces += [condition.shear for condition in problem.model.assignment.flow]
    if spec.exact or not (any(leaves(forces)) or None in problem.model.user_terms):
        return [first, step_in_pseudo_time]
    if starts_from_result or problem.case.has_initial_value:
        # A guess may choose among several solutions, and a ramp would forget it.
        return [first, step_in_pseudo_time, ramp_force]
    if _is_cooled_by_flow_alone(problem):
        return [step_in_pseudo_time, _briefly_from_cold, ramp_force, _from_guess]
    return [_briefly_from_cold, ramp_force, _from_guess, step_in_pseudo_time]


class Steady(Method[GlobalisationState]):
    """Finds a steady state, trying one strategy after another."""

    state_type = GlobalisationState
    seeks_stable_state = True

    def __init__(self, problem: Problem, solver: Solver, state: GlobalisationState) -> None:
        super().__init__(problem, solver, state)
        self._means = TimeMeans(problem, solver, state)

    @property
    def _may_average(self) -> bool:
        """Tell whether means over time would answer the case. No analysis takes those."""
        spec = self.problem.case.spec
        is_analysed = spec.exact or not self.seeks_stable_state
        return not (is_analysed or spec.solver.nonlinear == "picard")

    def _average(self) -> Step | None:
        if not (outcome := self._means.advance(self.budget)):
            return None
        if not outcome.converged:
            raise self.solver.failure("the steady solve", outcome, guess.ADVICE, "a [time] table")
        state = self.state
        state.state, state.steps, state.is_outdated = self._means.mean_state, state.steps + 1, False
        return Step(outcome, measured=self._means.statistics()[0])

    @property
    def _strategies(self) -> list[Strategy]:
        return _strategies(self.problem, self.state.starts_from_result)

    @property
    @override
    def is_done(self) -> bool:
        return self.state.steps > 0 and not self.state.is_outdated

    @contextmanager
    @override
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        with super().changing_parameters(names):
            yield
        if (state := self.state).is_outdated:
            state.take_next_strategy()
            state.strategy, state.starts_from_result, state.left_behind = 0, True, None
            self._means.begin(None)

    @override
    def advance(self) -> Step | None:
        state = self.state
        if self._means.has_begun:
            return self._average()
        is_following = state.unlike_guess is not None
        if not (
            final := (follow_pattern if is_following else self._strategies[state.strategy])(
                self.solver, state
            )
        ):
            return None
        solution, outcome = final
        state.has_left_pattern = is_following and not outcome.converged
        if state.unlike_guess is not None and state.has_left_pattern:
            self.solver.say(f"  {outcome.reason}; going back to the first solution")
            solution = state.unlike_guess.copy()
            outcome = self.solver.solve_auxiliary(solution, ITERATION_LIMIT)
        is_first = outcome.converged and not (is_following or state.starts_from_result)
        if is_first and has_lost_pattern(self.solver, solution):
            self.solver.say("  that solution has lost the pattern of the first guess")
            state.take_next_strategy()
            state.strategy, state.unlike_guess = state.strategy - 1, solution
            return None
        if outcome.converged and self.seeks_stable_state and self._leaves_unstable(solution):
            return None
        state.unlike_guess = None
        if outcome.converged:
            state.state, state.steps, state.is_outdated = solution, state.steps + 1, False
            state.reached = state.behind = None
            return Step(outcome)
        # Nothing mends an option that ends Newton, or a linear solver that breaks down from the
        # first. One that only stalls may manage a weaker force.
        has_stalled = self.solver.nonlinear.linear.ksp.getIterationNumber() >= STALLED_KRYLOV
        is_broken = "LINEAR_SOLVE" in outcome.reason and not outcome.iterations
        is_broken &= not (has_stalled and ramp_force in self._strategies)
        is_futile = "stopped early" in outcome.reason or (is_broken and not state.strategy)
        if self._may_average and outcome.reason.startswith(WANDERS) and not is_following:
            self.solver.say(f"There is {outcome.reason}; following the flow in time, for its means")
            self._means.begin(state.reached)
            return None
        if is_futile or state.strategy + 1 == len(self._strategies):
            if self.problem.turbulence:
                advice = "a [time] table, since the mean flow may not be steady"
                raise self.solver.failure("the steady solve", outcome, advice)
            advice = "a [continuation] table that starts from a milder value of a parameter"
            raise self.solver.failure(
                "the steady solve", outcome, advice, guess.ADVICE, "a [time] table"
            )
        self.solver.say(f"  no convergence ({outcome.reason}); trying another way")
        state.take_next_strategy()
        return None

    def _leaves_unstable(self, solution: PETSc.Vec) -> bool:
        """Start to follow a solution's growing mode, and tell whether it has one."""
        state = self.state
        try:
            mode, state.is_undecided = growing_mode(self.solver, solution), False
        except Undecided:
            mode, state.is_undecided = None, True
        if not mode:
            return False
        growth, before = mode.eigenvalue.real, state.left_behind or []
        if len(before) == MOST_MODES or any(math.isclose(growth, g, rel_tol=1e-3) for g in before):
            if self._may_average:
                self.solver.say(
                    "No steady state is stable; following the flow in time, for its means"
                )
                self._means.begin(solution + DISTURBANCE * mode.shape)
                return True
            swings = f", with the period {math.tau / abs(mode.eigenvalue.imag or 1):.3g}"
            raise ConvergenceError(
                f"{self.problem.case.origin}: no stable steady state was found: on the last one, a "
                f"disturbance grows at the rate {growth:.3g}{swings * bool(mode.eigenvalue.imag)}, "
                "and the flow does not settle after it. Add a [time] table to follow the flow; "
                "`halocline stability` gives the unstable state"
            )
        self.solver.say(f"  it is unstable, with the growth rate {growth:.4g}; following that mode")
        state.take_next_strategy()
        state.strategy, state.unlike_guess = state.strategy - 1, solution
        state.reached, state.left_behind = solution + DISTURBANCE * mode.shape, [*before, growth]
        state.stride = state.last_stride = 0.5 / abs(mode.eigenvalue)
        return True

    @property
    @override
    def gives_means(self) -> bool:
        return self._means.has_begun and self.is_done

    @override
    def findings(self) -> dict[str, Any]:
        return {"is_steady": False, **self._means.findings()} if self.gives_means else {}

    @override
    def accounts(self) -> tuple[dict[str, Account], float]:
        if not self.gives_means:
            return super().accounts()
        # What the mean fluxes leave over has been stored.
        rates = self._means.statistics()[2]
        return self.budget.accounts(rates, rates[:, SUPPLIED] - rates[:, CROSSED]), 0.0

    @override
    def warnings(self) -> Iterator[tuple[str, str]]:
        if self.gives_means and (share := self._means.relative_uncertainty(self.budget)) >= WANTED:
            yield "accuracy", f"the means over time are known only to {share:.1%}"
        elif self.state.is_undecided:
            yield "stability", describe_instability(math.nan)
        elif self.state.has_left_pattern and not self.seeks_stable_state:
            yield (
                "stability",
                "the pattern of the initial value came to no steady state, and this solution lacks "
                "it, so it may be unstable. A [time] table follows the pattern",
            )
