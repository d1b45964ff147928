"""A time run: whether each step stands, and what is kept of it."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.newton import Outcome
from halocline.case.rules import used_names
from halocline.formulations.problem import Problem
from halocline.measure.budget import Account
from halocline.measure.resolution import relative_divergence_error
from halocline.methods.data_bounds import DataBounds
from halocline.methods.method import Method, Step, Stored
from halocline.methods.settling import Settling
from halocline.methods.solver import Solver
from halocline.methods.step_guard import StepGuard
from halocline.methods.step_length import NEAR_MARK, StepLength
from halocline.methods.steppers.base import Stepper
from halocline.methods.steppers.history import StepHistory
from halocline.methods.time_state import TimeState

MAX_CUTS = 10
"""Of a step that fails. Stability and accuracy may ask for more, down to `SHORTEST`."""
SHORTEST = 1e-12
"""As a share of the run."""
SUSPECT_STEP = 0.05
BLOW_UP_DIVERGENCE = 0.25
INSTANT = 1e-6
MOST_JUMPS = 30
PEAK_EVERY = 8
"""The default control notes the flow's peak only in every so many steps."""

MISSED_DATA = 0.5
"""Data that leave a straight line by this share of their range within a step are stepped over."""


@dataclass
class _ErrorState(Stored):
    peak_speed: float = 0.0
    """The largest rms speed so far, in a run with error control."""
    jumps: int = 0
    """How many instants in a row were let through, though their error did not fall."""
    missed_data_at: float | None = None
    """The start of the first fixed step that was too long for the data."""


class TimeStepping(Method[TimeState]):
    """Steps from t = 0 to the end, by the case's stepper."""

    state_type = TimeState

    def __init__(self, problem: Problem, solver: Solver, state: TimeState) -> None:
        super().__init__(problem, solver, state)
        settings = problem.case.spec.time
        assert settings
        kind: type[Stepper] = problem.case.spec.stepper.load()
        self._stepper = kind(problem, solver, state.part(kind.state_type))
        self._errors = state.part(_ErrorState)
        self._stepper.norm.peak_speed = self._errors.peak_speed
        self._settling = Settling(problem, solver, self._stepper, state)
        self._lengths = StepLength(problem, self._stepper, state)
        self._nominal, self._end = self._lengths.nominal, self._lengths.end
        self._tolerance = self._lengths.tolerance
        is_guarded = settings.tolerance is True
        self._guard = StepGuard(problem, solver, self._stepper, state) if is_guarded else None
        self._bounds = DataBounds(problem, state)
        self._last_limited: tuple[PETSc.Vec, PETSc.Vec] | None = None
        self._failures = 0

    @property
    @override
    def is_done(self) -> bool:
        return self.state.time >= self._end or self._settling.has_ended

    @property
    @override
    def share_done(self) -> float:
        return self.state.time / self._end

    @override
    def advance(self) -> Step | None:
        state, events = self.state, self.problem.events
        if not state.steps:
            self._bounds.update(0.0)
            state.state = self.problem.limited(state.state)
            outcome = None if self.problem.model.scales.capacity else self._find_first_flow()
            state.steps = 1
            self._lengths.start()
            self._open_budget()
            return Step(outcome, {"time": 0.0, "dt": None})
        self._open_budget()
        if (disturbance := self._settling.take_disturbance()) is not None:
            self._disturb(disturbance)
        if (events.is_switch(state.time) or state.is_outdated) and state.previous is not None:
            state.restart()
        state.is_outdated = False
        if self._guard:
            self._lengths.keep_below(self._guard.longest_step(self._nominal))
        time, is_controlled = self._lengths.next_time(), self._lengths.is_controlled
        step = time - state.time
        # Where the data bend sharply, the long steps before say nothing of a short one's error.
        if is_controlled and events.is_event(state.time) and 3 * step < (state.last_step or 0):
            state.restart()
        history, before = state.history, state.state
        self.solver.say(f"Step {state.steps}: t = {time:.6g}, dt = {step:.3g}")
        if len(events.times) or (step < 0.99 * self._nominal and self._has_max_step):
            self.problem.fit_weights_to_step(step)
        elif is_controlled or self._stepper.is_linear:
            self.problem.fit_weights_to_step(self._lengths.allowed)

        self._bounds.update(events.just_before(time))
        tolerance = self._guard.tolerance(step, self._end) if self._guard else self._tolerance
        history, solution, outcome, error = self._attempt(history, time, tolerance)
        if not outcome.converged:
            self._cut(step, outcome)
            return None
        if error > tolerance:
            # A state that does not fit its boundaries jumps, however short the step is.
            is_jump = state.previous is None and step < INSTANT * self._nominal
            if not (is_jump and self._errors.jumps < MOST_JUMPS):
                self._refuse(step, error, tolerance, outcome)
                return None
            state.is_outdated, self._errors.jumps = True, self._errors.jumps + 1
        else:
            self._errors.jumps = 0
        if not is_controlled and self._errors.missed_data_at is None:
            is_missed = events.unresolved_share(state.time, time) > MISSED_DATA
            self._errors.missed_data_at = state.time if is_missed else None
        state.restore_history(self._extended(history, solution, time))
        if self._tolerance or (self._guard and state.steps % PEAK_EVERY == 0):
            norm = self._stepper.norm
            self._errors.peak_speed = norm.peak_speed = max(
                self._errors.peak_speed, norm.rms_speed(solution)
            )
        state.steps, self._failures = state.steps + 1, 0
        self._stepper.state.operator_age += 1
        state.nominal_steps = max(state.nominal_steps, math.floor(time / self._nominal + NEAR_MARK))
        self._lengths.lengthen(step, error, tolerance, outcome.iterations)
        self._settling.examine()
        place = {"time": time, "dt": step} | ({"error": error} if self._tolerance else {})
        return Step(outcome, place, solved=solution, before=before)

    @property
    def _has_max_step(self) -> bool:
        settings = self.problem.case.spec.time
        return bool(settings and settings.max_step)

    def _extended(self, history: StepHistory, solution: PETSc.Vec, time: float) -> StepHistory:
        totals = self._stepper.totals_after(history, solution, self.budget)
        return history.then(self._limited(solution), time, totals)

    def _limited(self, solution: PETSc.Vec) -> PETSc.Vec:
        """Return a solution within its bounds, which its error and the history both need."""
        if self._last_limited is None or self._last_limited[0] is not solution:
            self._last_limited = solution, self.problem.limited(solution)
        return self._last_limited[1]

    def _disturb(self, disturbance: PETSc.Vec) -> None:
        """Start afresh from the state with a disturbance, which the budget does not count."""
        state, before = self.state, self._amounts()
        state.state, state.is_outdated = state.state + disturbance, True
        state.first_amounts = (state.first_amounts + self._amounts() - before).tolist()

    @override
    def replace_state(self, state: PETSc.Vec) -> None:
        self._open_budget()
        self._disturb(state - self.state.state)
        self._bounds.cover_state()
        given = self.state.given_ranges = dict(self.state.given_ranges or {})
        for name in self.problem.transports:
            ends = [*self.problem.scalar_range(name, state), *given.get(name, ())]
            given[name] = [min(ends), max(ends)]

    def _attempt(
        self, history: StepHistory, time: float, tolerance: float
    ) -> tuple[StepHistory, PETSc.Vec, Outcome, float]:
        """Return the history that a step ends on, its solution, its outcome and its error."""
        step, is_first = time - history.time, len(history.states) == 1
        is_auxiliary = bool(self._tolerance and is_first)
        self._stepper.is_cautious = self._lengths.is_cautious
        solution, outcome = self._stepper.attempt(history, time, is_auxiliary)
        error = 0.0
        if outcome.converged and self._guard:
            # A step that may grow needs more than to pass.
            enough = (
                tolerance if step > 0.99 * self._nominal else self._lengths.to_double(tolerance)
            )
            error = self._guard.error(history, self._limited(solution), step, enough)
        if outcome.converged and is_first and (self._tolerance or error > tolerance):
            return self._in_halves(history, time, solution)
        if outcome.converged and self._tolerance:
            error = self._error(history, solution, step)
        return history, solution, outcome, error

    def _in_halves(
        self, history: StepHistory, time: float, whole: PETSc.Vec
    ) -> tuple[StepHistory, PETSc.Vec, Outcome, float]:
        """Estimate the error of a step that has no past, by two of half its length."""
        stepper, middle = self._stepper, (history.time + time) / 2
        solution, outcome = stepper.attempt(history, middle, is_auxiliary=True)
        if outcome.converged:
            history = self._extended(history, solution, middle)
            solution, outcome = stepper.attempt(history, time, is_auxiliary=True)
        if self._guard:
            return history, solution, outcome, self._guard.size(solution - whole, solution)
        return history, solution, outcome, stepper.norm.at(solution)(solution - whole)

    def _error(self, history: StepHistory, solution: PETSc.Vec, step: float) -> float:
        """Return Milne's estimate. The limiter's own changes are no error of the step's."""
        stepper = self._stepper
        miss = self._limited(solution) - history.at(step, stepper.order + 1)
        ages = history.ages[: stepper.order + 1]
        unevenness = len(ages) * step / (step + ages[-1])
        return stepper.error_constant * unevenness * stepper.norm.at(solution)(miss)

    def _refuse(self, step: float, error: float, tolerance: float, outcome: Outcome) -> None:
        self.solver.say(f"  its error is {error:.1e}; shortening the step")
        self._lengths.shorten_for_error(step, error, tolerance)
        if self._lengths.allowed < SHORTEST * self._end:
            what = f"the step from t = {self.state.time:g}"
            cause = f"Its error stays at {error:.1e} however short it is. "
            raise self.solver.failure(what, outcome, "a larger time.tolerance", cause=cause)

    def _cut(self, step: float, outcome: Outcome) -> None:
        state, is_linear = self.state, self._stepper.is_linear
        is_free = self._lengths.is_controlled or is_linear or len(self.problem.events.times)
        self._failures += 1
        usual = (state.last_step or self._nominal) if is_free else self._nominal
        cause = self._sign_of_blow_up() if step < SUSPECT_STEP * usual else ""
        is_limit = is_linear and "LINEAR_SOLVE" not in outcome.reason
        is_hopeless = (
            step < SHORTEST * self._end or (self._failures > MAX_CUTS and not is_limit)
            if is_free or self._has_max_step
            else step < self._nominal / 2**MAX_CUTS
        )
        if cause or is_hopeless:
            what = f"the step from t = {state.time:g}"
            raise self.solver.failure(what, outcome, "smoother data", cause=cause)
        trouble = outcome.reason if is_limit else f"no convergence ({outcome.reason})"
        self._lengths.shorten_after_failure(step)
        cuts = {2.0: "halving the step", 4.0: "halving the step twice"}
        cut = cuts.get(round(step / self._lengths.allowed, 3), "going back to the shorter step")
        self.solver.say(f"  {trouble}; {cut}")

    def state_at(self, time: float) -> tuple[float, PETSc.Vec]:
        """Return a time within the last step and its state; near the end, that of the end."""
        state = self.state
        if time > state.time - NEAR_MARK * self._nominal:
            return state.time, state.state
        return time, self.problem.limited(state.history.at(time - state.time))

    def _sign_of_blow_up(self) -> str:
        # The initial state need not fit the boundary values.
        if self.state.steps < 2:
            return ""
        self.problem.symbols.set_time(self.state.time)
        self.problem.system.load(self.state.state)
        if (share := relative_divergence_error(self.problem)) <= BLOW_UP_DIVERGENCE:
            return ""
        return f"The run is blowing up: its divergence shows the velocity to be {share:.0%} wrong. "

    def _find_first_flow(self) -> Outcome:
        """Find the flow at t = 0, which with no capacity follows from the scalars."""
        solution, rate = self.state.state.copy(), 1 / (INSTANT * self._nominal)
        self.problem.set_derivative(rate, -rate * solution)
        with self.problem.discounting_levels(solution):
            outcome = self.solver.solve(solution)
        if not outcome.converged:
            raise self.solver.failure("the flow at t = 0", outcome, "flow.initial")
        for unknown in self.problem.flow.unknowns:
            part = self.problem.system.slices[unknown]
            self.state.state.array[part] = solution.array_r[part]
        return outcome

    def _amounts(self) -> np.ndarray:
        self.problem.system.load(self.state.state)
        return self.budget.amounts()

    def _open_budget(self) -> None:
        """Count from here, unless that has begun."""
        state = self.state
        if state.first_amounts is None:
            state.first_amounts, state.budget_start = self._amounts().tolist(), state.time
            state.totals = np.zeros(
                (len(state.history.states), len(self.budget.fields), 4)
            ).tolist()

    @contextmanager
    @override
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        # A new capacity changes what a state holds, though nothing was stored.
        is_storage = used_names(self.problem.case, lambda key: key.endswith(".capacity")) & {*names}
        before = self._amounts() if is_storage else 0.0
        with super().changing_parameters(names):
            yield
        if is_storage and self.state.first_amounts is not None:
            self.state.first_amounts = (
                self.state.first_amounts + self._amounts() - before
            ).tolist()

    @override
    def accounts(self) -> tuple[dict[str, Account], float]:
        self._open_budget()
        state = self.state
        stored = self._amounts() - state.first_amounts
        return self.budget.accounts(
            state.history.totals[0], stored
        ), state.time - state.budget_start

    @override
    def warnings(self) -> Iterator[tuple[str, str]]:
        yield from self._settling.warnings()
        if (time := self._errors.missed_data_at) is not None:
            yield (
                "accuracy",
                f"the data change much within the step from t = {time:g}, which does not see that. "
                "Take a shorter time.step, or leave out time.tolerance = false",
            )

    @override
    def finish(self) -> None:
        self.problem.symbols.set_time(self.problem.events.just_before(self.state.time))

    @override
    def findings(self) -> dict[str, Any]:
        return {"time": self.state.time} | self._settling.findings()
