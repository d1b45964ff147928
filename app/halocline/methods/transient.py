"""A time run: how long each step is, and whether it stands."""

import math
from collections.abc import Iterator
from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.resolution import leak_share
from halocline.methods.method import Method, Step
from halocline.methods.solver import Solver
from halocline.methods.steppers.base import Stepper, TimeState
from halocline.methods.steppers.imex import Imex
from halocline.methods.steppers.implicit import BackwardEuler, Bdf2
from halocline.methods.steppers.trail import Trail

STEPPERS: dict[str, type[Stepper]] = {"backward-euler": BackwardEuler, "bdf2": Bdf2, "imex": Imex}
MAX_CUTS = 10
"""Of a step that fails. Stability and accuracy may ask for more, down to `SHORTEST`."""
SHORTEST = 1e-12
"""As a share of the run."""
SUSPECT_STEP = 0.05
RUINOUS_LEAK = 0.25
INSTANT = 1e-6
RUNG = math.sqrt(2)
"""Error control takes its steps from a ladder, so that operators last, and round-off in an
estimate changes no step."""
SAFETY = 0.85


class TimeStepping(Method[TimeState]):
    state_type = TimeState

    def __init__(self, problem: Problem, solver: Solver, state: TimeState) -> None:
        super().__init__(problem, solver, state)
        case, settings = problem.case, problem.case.spec.time
        assert settings
        self._nominal, self._end = case.number(settings.step), case.number(settings.end)
        self._tolerance = settings.tolerance and case.number(settings.tolerance)
        self._stepper = STEPPERS[settings.method](problem, solver, state)
        self._is_imex = isinstance(self._stepper, Imex)
        self._failures = 0

    @property
    def is_done(self) -> bool:
        return self.state.time >= self._end

    @property
    def share_done(self) -> float:
        return self.state.time / self._end

    def advance(self) -> Step | None:
        own = self.state
        if not own.steps:
            outcome = None if self.problem.model.scales.capacity else self._find_first_flow()
            own.steps, own.allowed = 1, self._nominal
            return Step(outcome, {"time": 0.0, "dt": None}, frame=0.0)

        time, trail = self._next_time(), own.trail
        step = time - own.time
        self.solver.say(f"Step {own.steps}: t = {time:.6g}, dt = {step:.3g}")
        if self._tolerance or self._is_imex:
            self.problem.fit_weights_to_step(own.allowed)
        if self._tolerance and own.steps == 1:
            trail, solution, outcome, error = self._in_halves(trail, time)
        else:
            solution, outcome = self._stepper.attempt(trail, time, is_aside=False)
            error = self._error(trail, solution, step) if outcome.converged else 0.0
        if not outcome.converged:
            self._cut(step, outcome)
            return None
        if self._tolerance and error > self._tolerance:
            self._refuse(step, error, outcome)
            return None

        own.follow(trail.then(self.problem.limited(solution), time))
        own.steps, own.held, self._failures = own.steps + 1, own.held + 1, 0
        self._lengthen(step, error)
        place = {"time": time, "dt": step} | ({"error": error} if self._tolerance else {})
        frame, between = self._frames()
        return Step(outcome, place, frame, solution, between=between)

    def _next_time(self) -> float:
        own, nominal = self.state, self._nominal
        mark = self._end if self._tolerance else (own.marks + 1) * nominal
        goal = self._end if mark > self._end - 1e-9 * nominal else mark
        return goal if goal - own.time <= own.allowed * (1 + 1e-6) else own.time + own.allowed

    def _in_halves(self, trail: Trail, time: float) -> tuple[Trail, PETSc.Vec, Outcome, float]:
        """With no past to judge it by, the first step is compared with two of half its length."""
        stepper, middle = self._stepper, (trail.time + time) / 2
        whole, outcome = stepper.attempt(trail, time, is_aside=True)
        solution = whole
        if outcome.converged:
            solution, outcome = stepper.attempt(trail, middle, is_aside=True)
        if outcome.converged:
            trail = trail.then(self.problem.limited(solution), middle)
            solution, outcome = stepper.attempt(trail, time, is_aside=True)
        return trail, solution, outcome, stepper.norm.at(solution)(solution - whole)

    def _error(self, trail: Trail, solution: PETSc.Vec, step: float) -> float:
        """Milne's estimate. The limiter's own changes are no error of the step's."""
        if not self._tolerance:
            return 0.0
        stepper = self._stepper
        miss = self.problem.limited(solution) - trail.at(step, stepper.order + 1)
        ages = trail.ages[: stepper.order + 1]
        unevenness = len(ages) * step / (step + ages[-1])
        return stepper.error_constant * unevenness * stepper.norm.at(solution)(miss)

    def _rungs(self, error: float) -> int:
        """How far up the ladder the step could be, for this error."""
        assert self._tolerance
        room = SAFETY * (self._tolerance / max(error, 1e-300)) ** (1 / (self._stepper.order + 1))
        return math.floor(math.log(max(room, 1e-3), RUNG))

    def _refuse(self, step: float, error: float, outcome: Outcome) -> None:
        self.solver.say(f"  its error is {error:.1e}; shortening the step")
        self.state.allowed, self.state.held = step * RUNG ** max(self._rungs(error), -6), 0
        if self.state.allowed < SHORTEST * self._end:
            what = f"the step from t = {self.state.time:g}"
            cause = f"Its error stays at {error:.1e} however short it is. "
            raise self.solver.failure(what, outcome, "a larger time.tolerance", cause=cause)

    def _cut(self, step: float, outcome: Outcome) -> None:
        own, nominal = self.state, self._nominal
        is_free = self._tolerance or self._is_imex
        self._failures += 1
        usual = (own.last_step or nominal) if is_free else nominal
        cause = self._sign_of_blow_up() if step < SUSPECT_STEP * usual else ""
        is_limit = self._is_imex and "LINEAR_SOLVE" not in outcome.reason
        is_hopeless = (
            step < SHORTEST * self._end or (self._failures > MAX_CUTS and not is_limit)
            if is_free
            else step < nominal / 2**MAX_CUTS
        )
        if cause or is_hopeless:
            what = f"the step from t = {own.time:g}"
            raise self.solver.failure(what, outcome, "smoother data", cause=cause)
        trouble = outcome.reason if is_limit else f"no convergence ({outcome.reason})"
        self.solver.say(f"  {trouble}; halving the step")
        own.allowed, own.held = step / 2, 0

    def _lengthen(self, step: float, error: float) -> None:
        own, nominal = self.state, self._nominal
        if self._tolerance:
            # BDF2 is stable for steps that grow by up to 2.4.
            factor = RUNG ** min(self._rungs(error), 2)
            if factor > 1 and own.held > 1 and self._stepper.may_grow(factor):
                own.allowed, own.held = own.allowed * factor, 0
        elif not self._is_imex:
            own.allowed = min(nominal, 2 * step)
        elif own.allowed < nominal and self._stepper.may_grow(2):
            # Only where longer steps still meet the marks without a short one.
            pairs = (own.time - own.marks * nominal) / (2 * own.allowed)
            if abs(pairs - round(pairs)) < 1e-3:
                own.allowed = min(nominal, 2 * own.allowed)

    def _frames(self) -> tuple[float | None, Iterator[tuple[float, PETSc.Vec]]]:
        """Counts the marks that the step has passed. Frames fall on some of them: the step's own,
        and those within it, which are interpolated."""
        own, nominal, output = self.state, self._nominal, self.problem.case.spec.output
        passed, own.marks = own.marks, max(own.marks, math.floor(own.time / nominal + 1e-7))
        due = range((passed // output.every + 1) * output.every, own.marks + 1, output.every)
        times = [mark * nominal for mark in due] if output.paraview or output.is_animated else []
        is_own = bool(times) and times[-1] > own.time - 1e-7 * nominal
        trail = own.trail
        between = (
            (time, self.problem.limited(trail.at(time - own.time)))
            for time in times[: len(times) - is_own]
        )
        return own.time if is_own else None, between

    def _sign_of_blow_up(self) -> str:
        # The initial state need not fit the boundary values.
        if self.state.steps < 2:
            return ""
        self.problem.symbols.set_time(self.state.time)
        self.problem.system.load(self.state.state)
        if (share := leak_share(self.problem)) <= RUINOUS_LEAK:
            return ""
        return f"The run is blowing up: its divergence shows the velocity to be {share:.0%} wrong. "

    def _find_first_flow(self) -> Outcome:
        """With no capacity the flow follows from the scalars, which a very short step holds."""
        solution, rate = self.state.state.copy(), 1 / (INSTANT * self._nominal)
        self.problem.set_derivative(rate, -rate * solution)
        outcome = self.solver.solve(solution)
        if not outcome.converged:
            raise self.solver.failure("the flow at t = 0", outcome, "flow.initial")
        for unknown in self.problem.flow.unknowns:
            part = self.problem.system.slices[unknown]
            self.state.state.array[part] = solution.array_r[part]
        return outcome

    def finish(self) -> None:
        self.problem.symbols.set_time(self.state.time)

    def findings(self) -> dict[str, Any]:
        return {"time": self.state.time}
