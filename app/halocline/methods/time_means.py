"""The means of a flow that has no stable steady state, by steps in true time until they are known.

A step is BDF2, with one linear solve from the extrapolated state. The means leave out the first
third of the time. Their uncertainty is by the method of batch means.
"""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.budget import GROSS, Budget
from halocline.measure.goals import Goal, as_tree, numbers
from halocline.measure.measurements import Measurements
from halocline.measure.quantity import Path
from halocline.methods.data_bounds import keep_steady_state_to_data
from halocline.methods.method import State, Stored
from halocline.methods.solver import Solver
from halocline.methods.steppers.norm import ChangeNorm

AIMED_TURN, SHARP_TURN = 0.25, 0.4
"""The correction over the step's whole change. In an oscillation it is the step's phase angle."""
NEGLIGIBLE, LARGEST_CHANGE = 0.01, 0.3
BATCHES, STUDENT = 8, 2.365
"""With the 97.5% point of Student's distribution for that many."""
WANTED = 0.02
"""The 95% half-width of the fluxes and of the rms speed at which the means are known."""
KEPT_STEPS = 4
"""So many steps have one length and one Jacobian, unless their corrections grow."""
LEAST_CROSSINGS, LEAST_STEPS, MOST_STEPS, EXAMINED_EVERY = 20, 200, 6000, 50
LEVELLINGS, LEVELLED_EVERY = 3, 1.5
"""So often, and so many crossing times apart, the scalars of an open domain skip their drift."""
SHORTEST = 1e-6
"""A step, in units of the time that the flow takes to cross the domain."""


@dataclass
class _State(Stored):
    latest: PETSc.Vec | None = None
    earlier: PETSc.Vec | None = None
    mean_state: PETSc.Vec | None = None
    """Weighted by the square of the time, which fades the start out."""
    next_length: float = 0.0
    fitted_length: float = 0.0
    """The step that the stabilisation is fitted to. It seldom grows, as each change is a jolt."""
    sample_times: list[float] | None = None
    samples: list[list[float]] | None = None
    """At each of those times, every measured number and then the budget's rates."""
    krylov_iterations: int = 0
    levelled_at: list[float] | None = None


def _leaves(tree: Any) -> list[float]:
    if isinstance(tree, dict | list):
        branches = tree.values() if isinstance(tree, dict) else tree
        return [leaf for branch in branches for leaf in _leaves(branch)]
    return [math.nan if tree is None else tree]


def _with_leaves(tree: Any, values: list[float]) -> Any:
    """Return a tree of the same shape, and use up as many of the values."""
    if isinstance(tree, dict):
        return {key: _with_leaves(branch, values) for key, branch in tree.items()}
    if isinstance(tree, list):
        return [_with_leaves(branch, values) for branch in tree]
    return None if math.isnan(value := values.pop(0)) else value


def batch_means(times: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean over the last two thirds of the time, and its 95% half-width."""
    areas = np.diff(times)[:, None] * (samples[1:] + samples[:-1]) / 2
    integrals = np.vstack([np.zeros(samples.shape[1]), np.cumsum(areas, axis=0)])
    ends = np.linspace(times[0] + (times[-1] - times[0]) / 3, times[-1], BATCHES + 1)
    batches = np.diff([np.interp(ends, times, column) for column in integrals.T]) / np.diff(ends)
    return batches.mean(axis=1), STUDENT * batches.std(axis=1, ddof=1) / math.sqrt(BATCHES)


class TimeMeans:
    """Follows a steady case in time, and keeps what its means need."""

    def __init__(self, problem: Problem, solver: Solver, state: State) -> None:
        self._problem, self._solver, self._state = problem, solver, state.part(_State)

    @property
    def has_begun(self) -> bool:
        """Tell whether the search for a steady state has been given up."""
        return self._state.latest is not None

    def begin(self, start: PETSc.Vec | None) -> None:
        """Start from a state; with None, forget all steps."""
        vars(self._state).update(vars(_State(latest=start, mean_state=start)))

    def _crossing(self, state: PETSc.Vec) -> float:
        speed = self._problem.shared(ChangeNorm).rms_speed(state)
        return self._problem.domain.length / max(speed, 0.01 * self._problem.model.scales.speed)

    def _solved(self, length: float, is_kept: bool) -> tuple[PETSc.Vec, PETSc.Vec, Outcome]:
        """Return the extrapolated state, the solution, and the linear solve's outcome."""
        problem, state, times = self._problem, self._state, self._state.sample_times or []
        assert state.latest is not None
        ratio = length / (times[-1] - times[-2]) if len(times) > 1 else 0.0
        earlier = state.latest if state.earlier is None else state.earlier
        guess = (1 + ratio) * state.latest - ratio * earlier
        past = (ratio**2 / (1 + ratio) * earlier - (1 + ratio) * state.latest) * (1 / length)
        problem.set_derivative((1 + 2 * ratio) / (1 + ratio) / length, past)
        # A closure is too far from linear to extrapolate, so it is that of the last state.
        for part in problem.closure_transports:
            entries = problem.system.slices[part.scalar]
            guess.array[entries] = state.latest.array_r[entries]
        with problem.closure.lagging(True, False) if problem.closure else nullcontext():
            # The closure rules the residual, so a rough solve would not conserve volume.
            step, outcome = self._solver.nonlinear.newton_step(guess, (), False, is_kept)
        if clip := self._solver.nonlinear.clip_step:
            clip(guess, step)
        return guess, guess - step, self._solver.examine(outcome)

    def _step(self, length: float, is_kept: bool, budget: Budget) -> tuple[Outcome, float]:
        """Try a step. Return its outcome and its phase angle, infinite if it fails."""
        problem, state = self._problem, self._state
        assert state.latest is not None
        steps = len(state.sample_times or ())
        guess, solution, outcome = self._solved(length, is_kept)
        state.krylov_iterations += outcome.linear_iterations
        problem.shared(ChangeNorm).closure_weight = 0.0
        norm = problem.shared(ChangeNorm).at(state.latest)
        change, correction = norm(solution - state.latest), norm(solution - guess)
        if not (outcome.converged and change < (LARGEST_CHANGE if steps else math.inf)):
            return outcome, math.inf
        turn = correction / (change + NEGLIGIBLE) if steps > 2 else AIMED_TURN
        if is_kept and turn > SHARP_TURN:
            return outcome, turn
        self._take(solution, length, budget)
        return outcome, turn

    def advance(self, budget: Budget) -> Outcome | None:
        """Try some steps with one Jacobian. Return an outcome once the means are known, or fail."""
        problem, state = self._problem, self._state
        assert state.latest is not None
        crossing, before = self._crossing(state.latest), len(state.sample_times or ())
        length = state.next_length or 0.01 * crossing
        if not state.fitted_length < length < 8 * state.fitted_length:
            state.fitted_length = length
        keep_steady_state_to_data(problem)
        with problem.with_pseudo_capacities(problem.transports):
            try:
                problem.fit_weights_to_step(state.fitted_length)
                for age in range(KEPT_STEPS if before > 2 else 1):
                    outcome, turn = self._step(length, age > 0, budget)
                    if turn > SHARP_TURN:
                        break
            finally:
                problem.set_derivative(0.0, None)
                problem.fit_weights_to_step(math.inf)
        growth = np.clip(AIMED_TURN / (turn + 1e-30), 0.7, 1.4) if turn < math.inf else 0.4
        state.next_length = min(length * float(growth), crossing / 2)
        self._level(budget, crossing)
        steps = len(state.sample_times or ())
        work = steps, state.krylov_iterations, outcome.residual
        if state.next_length < SHORTEST * crossing:
            return Outcome(False, *work, outcome.reason or "the steps in time shrink to nothing")
        if steps // EXAMINED_EVERY == before // EXAMINED_EVERY:
            return None
        assert state.sample_times
        crossings, share = state.sample_times[-1] / crossing, self.relative_uncertainty(budget)
        self._solver.say(
            f"Averaging: step {steps}, after {crossings:.3g} crossing times; "
            f"the means are known to {share:.1%}"
        )
        # A slow drift can hide in a short record, but not in one whose batches agree closely.
        is_long = crossings > LEAST_CROSSINGS * max(share / WANTED, 0.4) and steps >= LEAST_STEPS
        is_known = share < WANTED and is_long
        return Outcome(True, *work, "") if is_known or steps >= MOST_STEPS else None

    def _level(self, budget: Budget, crossing: float) -> None:
        """Shift each scalar by as much as would carry off what it has lately been storing.

        A room's air is changed only in many crossing times, so its level would drift for long.
        """
        problem, state = self._problem, self._state
        marks, times = state.levelled_at or [0.0], np.array(state.sample_times or [0.0])
        is_due = len(marks) <= LEVELLINGS and times[-1] > marks[-1] + LEVELLED_EVERY * crossing
        if problem.model.is_closed or not is_due:
            return
        assert state.samples and state.latest is not None and state.earlier is not None
        state.levelled_at, is_late = [*marks, float(times[-1])], times >= marks[-1]
        samples = np.array(state.samples)[is_late, -4 * len(budget.fields) :]
        rates = batch_means(times[is_late], samples)[0].reshape(-1, 4)

        def gains(at: PETSc.Vec) -> np.ndarray:
            problem.system.load(at)
            return budget.gains(budget.rates())

        before = gains(state.latest)
        for row, (name, transport) in enumerate(problem.transports.items(), 1):
            raised = 0 * state.latest
            part = raised.array[problem.system.slices[transport.scalar]]
            part[:] = problem.model.current_scales.scalars[name].spread
            part[[] if transport.scalar.held is None else transport.scalar.held] = 0
            loss = before[row] - gains(state.latest + raised)[row]
            stored = budget.gains(rates)[row]
            if transport.is_conservative and loss > 2 * abs(stored):
                shift = raised * float(stored / loss)
                state.latest, state.earlier = state.latest + shift, state.earlier + shift

    def _take(self, solution: PETSc.Vec, length: float, budget: Budget) -> None:
        problem, state = self._problem, self._state
        before = state.sample_times[-1] if state.sample_times else 0.0
        problem.system.load(solution)
        rates = budget.rates().ravel().tolist()
        state.samples = [*(state.samples or ()), _leaves(self._measured(solution)) + rates]
        state.sample_times = [*(state.sample_times or ()), before + length]
        assert state.mean_state is not None
        kept = (before / (before + length)) ** 3
        state.mean_state = kept * state.mean_state + (1 - kept) * solution
        state.earlier, state.latest = state.latest, solution

    def _measured(self, loaded: PETSc.Vec | None = None) -> dict[str, Any]:
        problem = self._problem
        limited = problem.limited(loaded) if loaded is not None and problem.bounds else None
        return problem.shared(Measurements).measure(limited=limited)

    @property
    def latest(self) -> PETSc.Vec:
        """Return the state after the last step."""
        return self._state.latest

    @property
    def mean_state(self) -> PETSc.Vec:
        """Return the mean of the states so far."""
        return self._state.mean_state

    def statistics(self) -> tuple[dict[str, Any], dict[Path, float], np.ndarray]:
        """Return the measured means, their half-widths by path, and the budget's mean rates."""
        state, shape = self._state, self._measured()
        columns = batch_means(np.array(state.sample_times), np.array(state.samples))
        means, widths = (column.tolist() for column in columns)
        measured, uncertain = _with_leaves(shape, means), _with_leaves(shape, widths)
        return measured, dict(numbers(uncertain)), np.reshape(means, (-1, 4))

    def relative_uncertainty(self, budget: Budget) -> float:
        """Return the largest relative half-width of the default goal and of the rms speed.

        The share of a scalar's supply that is still being stored counts as one too.
        """
        measured, widths, rates = self.statistics()
        goals = (Goal(self._problem, name) for name in (None, "velocity.rms"))
        rows = zip(
            budget.gains(rates)[1:],
            rates[1:, GROSS],
            self._problem.transports.values(),
            strict=False,
        )
        drifts = (
            abs(gain) / (gross / 2) for gain, gross, part in rows if part.is_conservative and gross
        )
        return float(
            max(*(goal.worst(dict(numbers(measured)), widths)[1] for goal in goals), *drifts)
        )

    def findings(self) -> dict[str, Any]:
        """Return its entries in the summary."""
        assert self._state.sample_times
        averaged = 2 * self._state.sample_times[-1] / 3
        return {"uncertainty": as_tree(self.statistics()[1]), "averaged_time": averaged}
