"""The way from rest to a steady flow for the stabilised scheme: one linear solve a step.

Where the solver is iterative, the steps are first taken with linear elements on the same mesh.
"""

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.methods.globalisation import FinalSolve, GlobalisationState
from halocline.methods.linear_elements import LinearElements, is_worth_coarsening
from halocline.methods.solver import ITERATION_LIMIT, Solver

AIMED_CHANGE, LARGEST_CHANGE, SETTLED = 0.6, 1.5, 0.25
SCALAR_CAUTION = 4
"""A scalar's change counts so many times: most of it lies in thin layers."""
SLOWEST = 0.02
"""A flow counts as at least this share of the speed that its data suggest."""
LONG, LONGEST, SHORTEST = 10.0, 30.0, 1e-6
"""Steps, in units of the time that the flow takes to cross the domain. With the stabilisation
lagged, still longer ones can cycle."""
MOST_LINEAR_STEPS, MOST_STEPS, MOST_FINAL_SOLVES = 40, 120, 3


def _change(problem: Problem, state: PETSc.Vec, step: PETSc.Vec) -> float:
    """Return the largest relative change that a step makes in a field, from the nodal values."""
    parts, scales = (
        [problem.system.slices[u] for u in problem.evolving],
        problem.model.current_scales,
    )
    entries = [state.array_r[parts[0]], *(step.array_r[part] for part in parts)]
    sums = [problem.flow.velocity.space.node_set.size, *(values @ values for values in entries)]
    nodes, *squares = total(problem.comm, np.array(sums))
    speed, *changes = np.sqrt(np.array(squares) / nodes)
    spreads = problem.spreads_in(state) / SCALAR_CAUTION
    return float(np.max(np.divide(changes, [speed + SLOWEST * scales.top_speed, *spreads])))


def _step(
    solver: Solver, start: PETSc.Vec, state: GlobalisationState
) -> tuple[PETSc.Vec, Outcome, float]:
    """Return the state after one linearised step, its linear solve's outcome, and its change."""
    problem = solver.problem
    crossing = problem.domain.length / problem.model.scales.top_speed
    with problem.in_pseudo_time(start, state.stride * crossing, True, state.braking):
        step, outcome = solver.nonlinear.newton_step(start)
    return start - step, outcome, _change(problem, start, step) if outcome.converged else math.inf


def _finish(solver: Solver, state: GlobalisationState) -> FinalSolve:
    assert state.reached is not None
    solver.say("Pseudo-time: trying for the steady state")
    solution = state.reached.copy()
    outcome = solver.solve(solution, give_up_after=ITERATION_LIMIT, has_poor_guess=True)
    state.position, state.stride, state.cuts = 0.0, LONG / 10, state.cuts + 1
    if outcome.converged:
        return solution, outcome.after(state.tries, state.linear_iterations)
    if state.cuts == MOST_FINAL_SOLVES:
        return solution, replace(outcome, reason="no steady flow that Newton's method finds")
    solver.say(f"  no convergence ({outcome.reason}); going on in pseudo-time")
    return None


def march_from_rest(solver: Solver, state: GlobalisationState) -> FinalSolve:
    """Take one step in pseudo-time, or try for the steady state once the steps change little."""
    if state.reached is None:
        state.reached, state.stride = state.state.copy(), 1.0
        state.is_on_linear_elements = is_worth_coarsening(solver)
    if state.position:
        return _finish(solver, state)
    if is_linear := state.is_on_linear_elements:
        linear = LinearElements.of(solver)
        reached, outcome, change = _step(linear.own_solver, linear.prolong(state.reached), state)
        reached = linear.restrict(reached)
    else:
        reached, outcome, change = _step(solver, state.reached, state)

    solver.say(
        f"Pseudo-time: step {state.tries + 1}{' (linear elements)' * is_linear}, of "
        f"{state.stride:.3g} crossing times; change {change:.1e}{outcome.krylov_in_words}"
    )
    state.tries += 1
    state.linear_iterations += outcome.linear_iterations
    is_settled = change < SETTLED / 4**state.cuts and state.stride >= LONG
    # The first step also makes the flow fit its boundaries, however short it is.
    if change < (math.inf if state.tries == 1 else LARGEST_CHANGE):
        state.reached = reached
        state.stride *= float(np.clip(AIMED_CHANGE / (change + 1e-30), 0.5, 3))
        state.stride = min(state.stride, LONGEST)
        state.braking *= min(change / SETTLED, 1.0)
    else:
        state.stride, state.braking = state.stride / 4, 1.0
    if is_linear and (is_settled or state.tries == MOST_LINEAR_STEPS or state.stride < SHORTEST):
        state.is_on_linear_elements, state.stride = False, max(state.stride, 1.0)
    else:
        state.position = float(is_settled)
    if state.tries < MOST_STEPS and state.stride >= SHORTEST:
        return None
    is_sound = state.stride > 1e3 * SHORTEST
    reason = "no steady flow in pseudo-time" if is_sound else outcome.reason or "the steps collapse"
    return state.reached, replace(outcome, converged=False, iterations=state.tries, reason=reason)
