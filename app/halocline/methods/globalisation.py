"""Globalisation of Newton's method: a ramp of the force, or steps in pseudo-time."""

import math
from dataclasses import dataclass, replace

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.host.parallel import total
from halocline.methods import guess
from halocline.methods.method import State
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.methods.spectrum import Spectrum

ROUGH = 1e-4
"""The tolerance for states on the way."""
DECADE = math.log(10)
LEAST_SHARE = 1e-9
LEAST_STRIDE = 0.05
EASY_ITERATIONS = 5
MOST_PSEUDO_STEPS = 150
MOST_PSEUDO_CUTS = 12
PSEUDO_ITERATION_LIMIT = 6
PATTERN_CHANGE = 0.3
DISTURBANCE, GROWING_STEPS = 0.1, 6
"""A growing mode starts at this share of the fields, and keeps its own step so many times."""


@dataclass
class GlobalisationState(State):
    """The state of a steady solve, and of the strategy that it is trying."""

    strategy: int = 0
    """How many strategies have been tried in vain."""
    reached: PETSc.Vec | None = None
    behind: PETSc.Vec | None = None
    """The last two states of this strategy."""
    position: float = 0.0
    last_stride: float = 0.0
    stride: float = 0.0
    """For the force, in the logarithm of its share. In pseudo-time, the step."""
    tries: int = 0
    cuts: int = 0
    lagged_until: int = 0
    linear_iterations: int = 0
    """With a closure, the step up to which it is lagged, and the Krylov iterations so far."""
    calmest: float = 0.0
    restless_steps: int = 0
    """With a closure, the least change that a long step has made, and the long steps since."""
    braking: float = 0.0
    """How far a step is kept under the time of overturning: fully, after one has failed."""
    is_on_linear_elements: bool = False
    """Whether the steps are still those of the stabilised scheme's first guess."""
    unlike_guess: PETSc.Vec | None = None
    """A solution that has lost the first guess's pattern, kept while that pattern is followed."""
    has_left_pattern: bool = False
    """Whether the solution is such a one, because the pattern came to no steady state."""
    left_behind: list[float] | None = None
    """The growth rates of the unstable solutions whose modes have been followed."""
    is_undecided: bool = False
    """Whether the solution is top-heavy, and its stability could not be found."""

    def take_next_strategy(self) -> None:
        """Give up the present strategy, and forget its states."""
        self.strategy, self.reached, self.behind = self.strategy + 1, None, None
        self.position = self.last_stride = self.stride = self.braking = 0.0
        self.tries = self.cuts = self.lagged_until = self.linear_iterations = 0
        self.calmest, self.restless_steps = 0.0, 0


FinalSolve = tuple[PETSc.Vec, Outcome] | None
"""The last solve of a strategy, which may have failed; None while there is further to go."""


def ramp_force(solver: Solver, state: GlobalisationState) -> FinalSolve:
    """Take one step of a continuation in a factor on the force, with a secant predictor."""
    if state.reached is None:
        return _start_ramp(solver, state)
    stride = -state.position if -state.position <= 1.05 * state.stride else state.stride
    solution = state.reached.copy()
    if state.behind is not None:
        ratio = stride / state.last_stride
        solution.axpby(-ratio, 1 + ratio, state.behind)
    outcome = _solve_with_share(solver, solution, state.position + stride)
    if not outcome.converged:
        state.stride = stride / 2
        return (solution, outcome) if state.stride < LEAST_STRIDE else None
    state.behind, state.reached, state.last_stride = state.reached, solution, stride
    state.position += stride
    state.stride = min(stride * (1.5 if outcome.iterations <= EASY_ITERATIONS else 1), DECADE)
    return None if state.position else (solution, outcome)


def _start_ramp(solver: Solver, state: GlobalisationState) -> FinalSolve:
    position = state.position - (1 + state.tries) * DECADE
    solution = None if solver.is_under_way else guess.conductive_state(solver, state.state)
    solution = solution or state.state.copy()
    outcome = _solve_with_share(solver, solution, position)
    state.position, state.tries = position, state.tries + 1
    if outcome.converged:
        state.reached, state.stride = solution, DECADE / 2
    return (
        (solution, outcome) if not outcome.converged and position < math.log(LEAST_SHARE) else None
    )


def _solve_with_share(solver: Solver, state: PETSc.Vec, position: float) -> Outcome:
    share = solver.problem.model.force_share
    solver.say(f"Ramping the force: {math.exp(position):.3g} of it")
    share.assign(math.exp(position))
    try:
        return solver.solve(state, ROUGH if position else 0.0, ITERATION_LIMIT, has_poor_guess=True)
    finally:
        share.assign(1.0)


def _try_steady(solver: Solver, state: GlobalisationState, stage: str) -> FinalSolve:
    solver.say(f"{stage}: trying for the steady state")
    solution = (state.reached or state.state).copy()
    outcome = solver.solve(solution, give_up_after=ITERATION_LIMIT, has_poor_guess=True)
    state.position = 0.0
    return (solution, outcome) if outcome.converged else None


def _pseudo_step(solver: Solver, start: PETSc.Vec, step: float) -> tuple[PETSc.Vec, Outcome]:
    with solver.problem.in_pseudo_time(start, step):
        solution = start.copy()
        return solution, solver.solve(solution, ROUGH, PSEUDO_ITERATION_LIMIT, has_poor_guess=True)


def _if_spent(
    state: GlobalisationState, solution: PETSc.Vec, outcome: Outcome, reason: str
) -> FinalSolve:
    if state.tries < MOST_PSEUDO_STEPS and state.cuts < MOST_PSEUDO_CUTS:
        return None
    return solution, replace(outcome, converged=False, iterations=state.tries, reason=reason)


def step_in_pseudo_time(solver: Solver, state: GlobalisationState) -> FinalSolve:
    """Take a rough backward Euler step, which is longer after each easy one.

    Once a step changes little, Newton's method is tried on the steady equations.
    """
    model = solver.problem.model
    crossing = model.domain.length / model.current_scales.top_speed
    start, step = state.reached or state.state, state.stride or crossing
    if state.position:
        return _try_steady(solver, state, "Pseudo-time")

    solver.say(f"Pseudo-time: step {state.tries + 1}, of {step:.3g}")
    solution, outcome = _pseudo_step(solver, start, step)
    state.tries += 1
    if outcome.converged:
        growth = 4 if outcome.iterations <= 2 else 2 if outcome.iterations <= 4 else 1
        state.reached, state.stride = solution, growth * step
        state.position = float(outcome.iterations <= 2 and step > 10 * crossing)
    else:
        state.stride, state.cuts = step / 4, state.cuts + 1
    return _if_spent(state, solution, outcome, "no steady state in pseudo-time")


def follow_pattern(solver: Solver, state: GlobalisationState) -> FinalSolve:
    """Take one step in pseudo-time that is short enough to let an unstable pattern grow.

    Backward Euler damps a mode whose growth rate exceeds 2 over the step. So each step is to change
    the velocity by a fixed share, which makes it long only once the flow has settled.
    """
    problem, start = solver.problem, state.reached or state.state
    if state.position:
        return _try_steady(solver, state, "Following the guess")
    if not state.stride:
        problem.system.load(start)
        state.stride = state.last_stride = 0.5 / Spectrum(problem, solver).natural_rate()
    solver.say(f"Following the guess in pseudo-time: step {state.tries + 1}, of {state.stride:.3g}")
    solution, outcome = _pseudo_step(solver, start, state.stride)
    state.tries += 1
    change, size = (
        math.sqrt(
            total(
                problem.comm, (v.array_r[problem.system.slices[problem.flow.velocity]] ** 2).sum()
            )
        )
        for v in (solution - start, solution)
    )
    share = change / size if size and state.reached is not None else PATTERN_CHANGE
    if outcome.converged and share < 3 * PATTERN_CHANGE:
        state.position = float(
            share < PATTERN_CHANGE / 20 and state.stride > 30 * state.last_stride
        )
        state.reached = solution
        most = 1 if state.left_behind and state.tries < GROWING_STEPS else 2
        state.stride *= min(max(PATTERN_CHANGE / max(share, 1e-9), 0.5), most)
    else:
        state.stride, state.cuts = state.stride / 4, state.cuts + 1
    return _if_spent(state, solution, outcome, "no steady state with the guess's pattern")
