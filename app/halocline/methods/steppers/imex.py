"""BDF2 with one linear solve per field, whose operators are kept.

A step corrects the extrapolated state once, with the diagonal blocks of a Jacobian from an earlier
state. So diffusion, pressure and the advection of that state are implicit, and what has changed
since is explicit. From rest, this is the SBDF2 of Ascher, Ruuth and Wetton (1995), but for the
extrapolation: a linear one lets a neutral wave grow, and the mean of that and a quadratic one does
not, whichever part of the wave's frequency is explicit.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.newton import Outcome
from halocline.algebra.sweep import Sweep, SweepFailed
from halocline.formulations.problem import Problem
from halocline.measure.budget import Budget
from halocline.methods.solver import Solver
from halocline.methods.steppers.base import Stepper, StepperState
from halocline.methods.steppers.history import StepHistory

MOST_EXPLICIT = 1 / 5
"""Extrapolation is stable while the explicit terms are at most this share of the implicit ones."""
PROBE_EVERY = 10
LARGE_CORRECTION = 0.03
"""A step that ends this far from its extrapolation has its stability examined closely."""
CLOSE_ITERATIONS = 4
SHORTEST_LIFE = 8
"""Operators that go stale in fewer steps show the step to be too long."""
SETTLED = 20


@dataclass
class ImexState(StepperState):
    """The state of an IMEX stepper."""

    probe: PETSc.Vec | None = None
    explicit_share: float = 0.0
    """The mode in which the explicit terms weigh most, and their size over the implicit ones."""


class Imex(Stepper):
    """BDF2 with one linear solve per field, and a limit of stability that it estimates."""

    state_type = ImexState

    order, error_constant = 2, 4 / 11
    is_linear = True

    def __init__(self, problem: Problem, solver: Solver, state: ImexState) -> None:
        super().__init__(problem, solver, state)
        self._sweep = Sweep(problem.system, solver.nonlinear.timer)
        self._rate = 0.0
        """That of the operators; zero if they are not set up."""
        self._first_stages: list[tuple[float, PETSc.Vec]] = []
        self._said = ""
        self._refused_share = math.inf
        """The explicit share of the last attempt, if that was a first step that was unstable."""
        solver.nonlinear.on_release.append(self._sweep.release)
        problem.on_rescale.append(self._drop_operators)

    def _drop_operators(self) -> None:
        self.state.linearised = None

    @override
    def totals_after(self, history: StepHistory, solution: PETSc.Vec, budget: Budget) -> np.ndarray:
        if len(history.states) > 1:
            return super().totals_after(history, solution, budget)
        totals, before = [history.totals[0]], history.states[0]
        for time, stage in self._first_stages:
            self.problem.set_time(time)
            self.problem.set_derivative(self._rate, -self._rate * before)
            self.problem.system.load(before := stage)
            totals.append(totals[-1] + budget.rates() / self._rate)
        self._end_first_step(history, solution, history.time + 1.5 / self._rate)
        self._first_stages = []
        return np.asarray((totals[1] + totals[2]) / 2)

    @override
    def attempt(
        self, history: StepHistory, time: float, is_auxiliary: bool
    ) -> tuple[PETSc.Vec, Outcome]:
        state, step = self.state, time - history.time
        self._sweep.iterations = 0
        if len(history.states) == 1 or not math.isclose(step, history.ages[1], rel_tol=1e-6):
            state.linearised = None
        try:
            solution, is_stable = self._stable_step(history, time)
            if (
                not is_stable
                and state.operator_age >= SHORTEST_LIFE
                and not self._sweep.needs_no_matrices
            ):
                self.solver.say("  the flow has changed; setting the operators up again")
                state.linearised = None
                solution, is_stable = self._stable_step(history, time)
            elif self._has_jumped(history, solution, is_stable):
                self.solver.say("  the state has jumped; setting the operators up after the jump")
                state.linearised, state.linearised_at, self._rate = solution.copy(), time, 0.0
                solution, is_stable = self._stable_step(history, time)
        except SweepFailed as failure:
            outcome = Outcome(False, 1, self._sweep.iterations, math.inf, str(failure))
            self.solver.examine(outcome)
            return history.states[0], outcome
        reason = "" if is_stable else "beyond the stability limit"
        return solution, Outcome(is_stable, 1, self._sweep.iterations, self._sweep.residual, reason)

    def _has_jumped(self, history: StepHistory, solution: PETSc.Vec, is_stable: bool) -> bool:
        """Tell whether a first step is unstable, and no less so than the longer one before it.

        A scalar jumps at once to its boundary values, and so may the viscosity. A stress follows
        that with no inertia, so the operators from before the jump suit no step, however short.
        """
        is_refused = len(history.states) == 1 and not is_stable and math.isfinite(solution.norm())
        share, before = self.state.explicit_share, self._refused_share
        self._refused_share = share if is_refused else math.inf
        return is_refused and before <= share and not self._sweep.needs_no_matrices

    def may_grow(self, factor: float) -> bool:
        """Tell whether new operators are likely to last, since they cost many steps."""
        state = self.state
        is_clear = state.explicit_share * factor**2 < MOST_EXPLICIT
        return is_clear and (
            state.operator_age >= SETTLED
            or (state.operator_age > 1 and factor >= 2 and self._is_easy)
        )

    @property
    def _is_easy(self) -> bool:
        return self.state.explicit_share < MOST_EXPLICIT / 30

    def _set_up(self, rate: float) -> None:
        """Set the operators up for this coefficient of the time derivative."""
        self._rate = rate
        self.problem.symbols.set_time(self.state.linearised_at)
        self.problem.ddt.rate.assign(rate)
        self._sweep.linearise(self.state.linearised)
        if (words := self._sweep.words()) != self._said:
            self.solver.say(f"  each step solves {words}")
        self._said = words

    def _stable_step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, bool]:
        state, step = self.state, time - history.time
        if state.linearised is None:
            state.linearised, state.linearised_at, state.operator_age = (
                history.states[0],
                history.time,
                0,
            )
            self._rate = 0.0
        if not math.isclose(self._rate * step, 1.5, rel_tol=1e-6):
            self._set_up(1.5 / step)
        is_first = len(history.states) == 1
        solution, guess = (self._first_step if is_first else self._step)(history, time)
        correction = solution - guess
        if not math.isfinite(correction.norm()):
            return solution, False
        if state.operator_age < 2 or self.norm.exceeds(correction, solution, LARGE_CORRECTION):
            self._probe(solution, correction, CLOSE_ITERATIONS)
        elif state.operator_age % PROBE_EVERY == 0:
            self._probe(solution, correction, 1)
        return solution, state.explicit_share <= MOST_EXPLICIT

    def _step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Take a step as if all were even, and return its solution and its first guess.

        After a change of length, the state a step ago is interpolated.
        """
        step = 1.5 / self._rate
        before = history.weights(-step)
        past = [(0.5 * weight - 2 * (i == 0)) / step for i, weight in enumerate(before)]
        self.problem.set_time(time)
        self.problem.set_derivative(self._rate, history.combined(past))
        self.derivative = self._rate, past
        linear, quadratic = (history.weights(step, min(history.solved, count)) for count in (2, 3))
        pairs = itertools.zip_longest(linear, quadratic, fillvalue=0.0)
        guess = history.combined([(first + second) / 2 for first, second in pairs])
        return self._corrected(guess, history.solved < 3), guess

    def _corrected(self, guess: PETSc.Vec, is_rough: bool) -> PETSc.Vec:
        """Sweep once, or twice from a guess of low order, which would give a wave energy."""
        solution = self._sweep(guess)
        return self._sweep(solution) if is_rough else solution

    def _first_step(self, history: StepHistory, time: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Take the first step, which has no past.

        Backward Euler over two thirds of a step has the same operators. The step ends midway
        between two of those.
        """
        stage, self._first_stages = history.states[0], []
        # The second stage ends after the step, where the data may have switched.
        last = self.problem.events.next_after(history.time)
        for moment in (min(history.time + count / self._rate, last) for count in (1, 2)):
            self.problem.set_time(moment)
            self.problem.set_derivative(self._rate, -self._rate * stage)
            self._first_stages.append((moment, stage := self._corrected(stage, True)))
        solution = 0.5 * (self._first_stages[0][1] + stage)
        self._end_first_step(history, solution, time)
        return solution, history.states[0]

    def _end_first_step(self, history: StepHistory, solution: PETSc.Vec, time: float) -> None:
        self.problem.set_time(time)
        self.problem.system.impose(solution)
        slope = (solution - history.states[0]) * (1 / (time - history.time))
        self.problem.set_derivative(self._rate, slope - self._rate * solution)

    def _amplification(self, base: PETSc.Vec) -> Callable[[PETSc.Vec], PETSc.Vec]:
        return self._sweep.derivative(base)

    def _probe(self, base: PETSc.Vec, change: PETSc.Vec, count: int) -> None:
        """Estimate the explicit terms over the implicit ones, by power iteration.

        They are the eigenvalues of the correction's derivative: advection, buoyancy and changed
        coefficients alike. `change` is used up.
        """
        state, measure = self.state, self.norm.at(base)
        if not (size := measure(change)):
            return
        # What the solution does now is mixed in, so that the probe loses no mode for good.
        probe = change
        probe.scale((1.0 if state.probe is None else 0.1) / size)
        if state.probe is not None:
            probe.axpy(1, state.probe)
        state.probe = None
        gains, derivative = [], self._amplification(base)
        for _ in range(count):
            probe.scale(1 / measure(probe))
            gains.append(measure(derivative(probe)))
            if not 0 < gains[-1] < math.inf:
                state.explicit_share = min(gains[-1], 1.0)
                return
        # A complex pair, or one field that drives another, makes single gains swing.
        earlier = gains[-2] if count > 1 else state.explicit_share or gains[-1]
        probe.scale(1 / gains[-1])
        state.probe, state.explicit_share = probe, math.sqrt(gains[-1] * earlier)
