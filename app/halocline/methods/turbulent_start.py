"""The way to a turbulent steady state: one linear solve for each step in pseudo-time.

There are three stages. The flow first settles in the eddy viscosity of the first guess. Then the
closure's scalars move too, with its definitions lagged (Picard). Last, nothing is lagged (Newton).
Picard alone oscillates in a buoyant flow, and Newton alone fails in a jet.
"""

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.methods.cold_start import SCALAR_CAUTION
from halocline.methods.globalisation import FinalSolve, GlobalisationState
from halocline.methods.linear_elements import LinearElements, is_worth_coarsening
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.methods.steppers.norm import ChangeNorm

FROZEN_STEPS, LAGGED_STEPS, MOST_STEPS = 8, 22, 150
MOST_LINEAR_STEPS = 50
"""The stabilised scheme takes its first steps with linear elements."""
LONGEST_LAGGED, STEADY = 10.0, 1e3
"""Steps, in units of the time that the flow takes to cross half the domain's length."""
AIMED_CHANGE, LARGEST_CHANGE, SETTLED = 0.7, 1.5, 0.02
MOST_FINAL_SOLVES = 8
MOST_RESTLESS_STEPS = 30
"""After so many of the longest lagged steps that bring it no nearer to rest, a flow wanders."""
NEWTON_CAUTION = 2
"""A change counts so many times as much when nothing is lagged."""


def _change(solver: Solver, state: PETSc.Vec, step: PETSc.Vec) -> float:
    """Return the largest relative change that a step makes in any field."""
    problem, slices = solver.problem, solver.problem.system.slices
    norm = problem.shared(ChangeNorm)
    changes = [
        part.relative_change(state.array_r[slices[part.scalar]], step.array_r[slices[part.scalar]])
        for part in problem.closure_transports
    ]
    speed = norm.rms_speed(state) + 0.2 * problem.model.scales.speed
    scalars = SCALAR_CAUTION * norm.of_scalars(step, state)
    return float(np.max([norm.rms_speed(step) / speed, *changes, *scalars]))


def _linearised_step(
    solver: Solver, start: PETSc.Vec, length: float, is_frozen: bool, is_lagged: bool
) -> tuple[PETSc.Vec, Outcome]:
    problem, model = solver.problem, solver.problem.model
    assert problem.closure
    held = [part.scalar for part in problem.closure_transports if is_frozen]
    with (
        problem.in_pseudo_time(
            start, length * model.domain.length / 2 / model.scales.speed, is_lagged, is_lagged
        ),
        problem.closure.lagging(is_lagged, is_frozen),
    ):
        step, outcome = solver.nonlinear.newton_step(start, held)
    return step, solver.examine(outcome)


def march_to_steady_state(solver: Solver, state: GlobalisationState) -> FinalSolve:
    """Take one step in pseudo-time, or try for the steady state once the steps are long."""
    frozen_steps = 0 if state.starts_from_result else FROZEN_STEPS
    if state.reached is None:
        state.reached, state.stride = state.state.copy(), 1.0
        state.lagged_until = frozen_steps + LAGGED_STEPS
        state.is_on_linear_elements = is_worth_coarsening(solver) and not state.starts_from_result
    if state.position:
        solver.say("Pseudo-time: trying for the steady state")
        solution = state.reached.copy()
        outcome = solver.solve(solution, give_up_after=ITERATION_LIMIT)
        if outcome.converged:
            return solution, outcome.after(state.tries, state.linear_iterations)
        solver.say(f"  no convergence ({outcome.reason}); going on in pseudo-time")
        state.position, state.stride, state.cuts = 0.0, state.stride / 100, state.cuts + 1
        if state.cuts == MOST_FINAL_SOLVES:
            return solution, replace(
                outcome, reason="no steady mean flow that Newton's method finds"
            )
        return None

    linear = LinearElements.of(solver) if state.is_on_linear_elements else None
    is_frozen, is_lagged = (
        state.tries < frozen_steps,
        state.tries < state.lagged_until or bool(linear),
    )
    length = min(state.stride, LONGEST_LAGGED) if is_lagged and not is_frozen else state.stride
    if state.tries == frozen_steps:
        length = min(length, 1.0)
    taking = linear.own_solver if linear else solver
    start = linear.prolong(state.reached) if linear else state.reached
    step, outcome = _linearised_step(taking, start, length, is_frozen, is_lagged)
    change = _change(taking, start, step) if outcome.converged else math.inf
    stage = "the flow alone" if is_frozen else "Picard" if is_lagged else "Newton"
    stage += ", linear elements" * bool(linear)

    solver.say(
        f"Pseudo-time: step {state.tries + 1} ({stage}), of {length:.3g} crossing times; "
        f"change {change:.1e}{outcome.krylov_in_words}"
    )
    state.tries += 1
    state.linear_iterations += outcome.linear_iterations
    change *= 1 if is_lagged else NEWTON_CAUTION
    # The first step also makes the flow fit its boundaries, however short it is.
    if change < (math.inf if state.tries == 1 else LARGEST_CHANGE):
        if taking.nonlinear.clip_step:
            taking.nonlinear.clip_step(start, step)
        state.reached = linear.restrict(start - step) if linear else start - step
        growth = np.clip(AIMED_CHANGE / (change + 1e-30), 0.5, 2 if change > SETTLED else 5)
        state.stride = length * float(growth)
        if not is_frozen and length >= LONGEST_LAGGED and change < SETTLED:
            state.lagged_until, state.position = 0, float(length >= STEADY)
    else:
        state.stride, state.lagged_until = length / 4, state.tries + LAGGED_STEPS
    if is_lagged and length >= LONGEST_LAGGED and not is_frozen:
        is_calmer = change < 0.7 * state.calmest or not state.calmest
        state.calmest = change if is_calmer else state.calmest
        state.restless_steps = 0 if is_calmer else state.restless_steps + 1
    if linear and (state.tries >= MOST_LINEAR_STEPS or not state.lagged_until):
        state.calmest, state.restless_steps = 0.0, 0
        state.is_on_linear_elements, state.stride = False, 1.0
        state.lagged_until = state.tries + LAGGED_STEPS
    has_hope = state.tries < MOST_STEPS and state.restless_steps < MOST_RESTLESS_STEPS
    if has_hope and state.stride > 1e-9:
        return None
    reason = "no steady mean flow in pseudo-time" if outcome.converged else outcome.reason
    return state.reached, replace(outcome, converged=False, iterations=state.tries, reason=reason)
