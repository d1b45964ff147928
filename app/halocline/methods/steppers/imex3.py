"""BDF3 with quadratic extrapolation, and one linear solve per field (Karniadakis et al., 1991).

As in the step of second order, the extrapolated state is corrected once. On a box with constant
coefficients the operators have no advection, and cost nothing to change.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.unknown import Unknown
from halocline.measure.budget import Budget
from halocline.methods.steppers.base import Stepper
from halocline.methods.steppers.history import StepHistory, weighted_sum
from halocline.methods.steppers.imex import CLOSE_ITERATIONS, SETTLED, Imex, ImexState

ALWAYS_STABLE, WAVE_LIMIT = 1 / 7, 0.345
"""Shares of the explicit terms: below the first no mode grows, and above the second a wave does."""
SUSPECT_CORRECTION = 1e-3
"""An instability soon takes the correction past this, and so nothing smaller is examined."""
PROBE_EVERY, RENEW_EVERY = 20, 40
"""In steps. What is renewed is the preconditioner of a block that follows the state."""
FOLLOWING_ITERATIONS = 2
FORGIVE_EVERY, FORGIVEN = 40, 1.2
"""A share that once failed may have met a passing burst, so it is raised while the steps stand."""
ROUGH_SWEEPS = 3
"""From a guess of low order, so many sweeps come near enough to the implicit step."""


@dataclass
class Imex3State(ImexState):
    """The state of the IMEX stepper of third order."""

    probed_size: float = 0.0
    unstable_share: float = 0.0
    """The least correction since the probe was found, and the explicit share that failed."""


class Imex3(Imex):
    """With `spectral` it is of third order."""

    state_type = Imex3State
    primitive = "helmholtz"

    order, error_constant = 2, 2 / 11
    """Three states give an estimate of second order only, which errs on the safe side."""

    @override
    def totals_after(self, history: StepHistory, solution: PETSc.Vec, budget: Budget) -> np.ndarray:
        if len(history.states) > 1:
            return Stepper.totals_after(self, history, solution, budget)
        (end, whole), (middle, half), (_, last) = self._first_stages
        gains, start = [], (history.time, history.states[0])
        for (then, before), (now, after) in (
            (start, (end, whole)),
            (start, (middle, half)),
            ((middle, half), (end, last)),
        ):
            self._set_euler_step(then, before, now)
            self.problem.system.load(after)
            gains.append((now - then) * budget.rates())
        self._keep_slope(last, solution)
        self._first_stages = []
        return np.asarray(history.totals[0] + 2 * (gains[1] + gains[2]) - gains[0])

    @override
    def may_grow(self, factor: float) -> bool:
        is_due = (
            self._sweep.needs_no_matrices
            or self._sweep.follows_state
            or self.state.operator_age >= SETTLED
        )
        return is_due and not self.rules_out(factor)

    @override
    def rules_out(self, factor: float) -> bool:
        state = self.state
        return state.explicit_share * factor > 0.85 * min(state.unstable_share or 1.0, WAVE_LIMIT)

    def _use_rate(self, rate: float) -> None:
        """Set the operators up for this coefficient of the time derivative, unless they are."""
        if not math.isclose(rate, self._rate, rel_tol=1e-9):
            self._set_up(rate)

    @override
    def _stable_step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, bool]:
        state = self.state
        if state.linearised is None:
            state.linearised, state.linearised_at, state.operator_age = (
                history.states[0],
                history.time,
                0,
            )
            self._rate = 0.0
        elif self._sweep.needs_no_matrices:
            # These operators do not depend on the state, so an old one need not be kept.
            state.linearised = history.states[0]
        elif self._sweep.follows_state and state.operator_age % RENEW_EVERY == RENEW_EVERY - 1:
            state.linearised, state.linearised_at, self._rate = history.states[0], history.time, 0.0
        if state.operator_age % FORGIVE_EVERY == FORGIVE_EVERY - 1:
            state.unstable_share = min(FORGIVEN * state.unstable_share, WAVE_LIMIT)
        is_first = len(history.states) == 1
        solution, guess = (self._first_step if is_first else self._step)(history, time)
        guess.aypx(-1, solution)
        if not math.isfinite(size := self.norm.at_nodes(guess, solution)):
            return solution, False
        has_grown = size > max(SUSPECT_CORRECTION, 2 * state.probed_size)
        may_lengthen = state.unstable_share or self.problem.case.spec.time.given_tolerance  # type: ignore[union-attr]
        is_due = state.operator_age % PROBE_EVERY == 1 and (
            may_lengthen or size > SUSPECT_CORRECTION
        )
        if has_grown or is_due:
            # A probe that was found before needs only to follow the flow.
            count = CLOSE_ITERATIONS if has_grown or state.probe is None else FOLLOWING_ITERATIONS
            self._probe(solution, self._without_pressure(guess), count)
            # A start from a state that does not fit its boundaries is rough, but not unstable.
            limit = ALWAYS_STABLE if has_grown and history.solved == 3 else WAVE_LIMIT
            if size > SUSPECT_CORRECTION and state.explicit_share > limit:
                state.unstable_share = state.explicit_share
                return solution, False
            state.probed_size = size
        state.probed_size = min(state.probed_size, size)
        return solution, True

    @property
    def _with_a_past(self) -> list[Unknown]:
        return self.problem.evolving[0 if self.problem.model.scales.capacity else 1 :]

    def _without_pressure(self, change: PETSc.Vec) -> PETSc.Vec:
        for unknown, part in self.problem.system.slices.items():
            if unknown not in self.problem.evolving:
                change.array[part] = 0
        return change

    @override
    def _amplification(self, base: PETSc.Vec) -> Callable[[PETSc.Vec], PETSc.Vec]:
        derivative = self._sweep.derivative(base)
        return lambda change: self._without_pressure(derivative(change))

    def _swept(self, guess: PETSc.Vec, count: int) -> PETSc.Vec:
        for _ in range(count):
            guess = self._sweep(guess)
        return guess

    @override
    def _step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        step = time - history.time
        gaps = [step + age for age in history.ages]
        rate = sum(1 / gap for gap in gaps)
        past = [-weight / gap for weight, gap in zip(history.weights(step), gaps, strict=True)]
        self._use_rate(rate)
        self.problem.set_time(time)
        self._set_derivative(rate, past, history.states)
        self.derivative = rate, past
        guess = history.at(step, history.solved)
        # A rough solve is stable only from a straight line through what has no time derivative.
        line = history.weights(step, min(history.solved, 2))
        for unknown, part in self.problem.system.slices.items():
            if unknown not in self._with_a_past:
                pairs = zip(line, history.states, strict=False)
                guess.array[part] = sum(weight * state.array_r[part] for weight, state in pairs)
        return self._swept(guess, 1 if history.solved == 3 else ROUGH_SWEEPS), guess

    def _set_derivative(
        self, rate: float, weights: list[float], states: Sequence[PETSc.Vec]
    ) -> None:
        self.problem.set_derivative(rate, past := weighted_sum(weights, states))
        past.destroy()

    def _set_euler_step(self, start: float, state: PETSc.Vec, end: float) -> None:
        self.problem.set_time(end)
        self._set_derivative(1 / (end - start), [-1 / (end - start)], [state])

    def _euler_step(self, start: float, state: PETSc.Vec, end: float) -> PETSc.Vec:
        self._use_rate(1 / (end - start))
        self._set_euler_step(start, state, end)
        return self._swept(state, ROUGH_SWEEPS)

    @override
    def _first_step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Take the first step by Richardson extrapolation, from backward Euler and its halves."""
        start, middle, first = history.time, (history.time + time) / 2, history.states[0]
        whole = self._euler_step(start, first, time)
        half = self._euler_step(start, first, middle)
        last = self._euler_step(middle, half, time)
        self._first_stages = [(time, whole), (middle, half), (time, last)]
        solution = weighted_sum([2, -1], [last, whole])
        self._keep_slope(last, solution)
        return solution, whole.copy()

    def _keep_slope(self, last: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Give the first step's solution the time derivative of its last stage."""
        half = self._first_stages[1][1]
        rate = self._rate
        self._set_derivative(rate, [rate, -rate, -rate], [last, half, solution])
