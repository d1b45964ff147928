"""Time stepping: backward Euler and variable-step BDF2."""

from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.resolution import leak_share
from halocline.methods.method import Method, State, Step
from halocline.methods.solver import PATIENCE, Solver

MAX_CUTS = 10
SUSPECT_STEP = 0.05
RUINOUS_LEAK = 0.25
INSTANT = 1e-6


@dataclass
class TimeState(State):
    time: float = 0.0
    marks: int = 0
    """Whole nominal steps so far: a cut step always returns to that grid."""
    allowed: float = 0.0
    """The longest that the next step may be."""
    last_step: float | None = None
    previous: PETSc.Vec | None = None


class TimeStepping(Method[TimeState]):
    state_type = TimeState

    def __init__(self, problem: Problem, solver: Solver, state: TimeState) -> None:
        super().__init__(problem, solver, state)
        case, settings = problem.case, problem.case.spec.time
        assert settings
        self._nominal, self._end = case.number(settings.step), case.number(settings.end)
        self._is_bdf2 = settings.method == "bdf2"

    @property
    def is_done(self) -> bool:
        return self.state.time >= self._end

    def advance(self) -> Step | None:
        own, nominal = self.state, self._nominal
        if not own.steps:
            outcome = None if self.problem.model.scales.capacity else self._find_first_flow()
            own.steps, own.allowed = 1, nominal
            return Step(outcome, {"time": 0.0, "dt": None}, frame=0.0)

        mark = (own.marks + 1) * nominal
        goal = self._end if mark > self._end - 1e-9 * nominal else mark
        time = goal if goal - own.time <= own.allowed * (1 + 1e-6) else own.time + own.allowed
        step = time - own.time
        self.solver.say(f"Step {own.steps}: t = {time:.6g}, dt = {step:.3g}")
        self.problem.symbols.time.assign(time)
        self.problem.data.check_net_inflow()
        solution = self._prepare(step)
        outcome = self.solver.solve(solution, patience=PATIENCE)
        if not outcome.converged:
            cause = self._sign_of_blow_up() if step < SUSPECT_STEP * nominal else ""
            if cause or step < nominal / 2**MAX_CUTS:
                what = f"the step from t = {own.time:g}"
                raise self.solver.failure(what, outcome, "smoother data", cause=cause)
            self.solver.say(f"  no convergence ({outcome.reason}); halving the step")
            own.allowed = step / 2
            return None

        on_mark = time > mark - 1e-9 * nominal
        own.previous, own.state = own.state, self.problem.limited(solution)
        own.time, own.last_step, own.allowed = time, step, min(nominal, 2 * step)
        own.marks += on_mark
        own.steps += 1
        is_frame = on_mark and own.marks % self.problem.case.spec.output.every == 0
        return Step(outcome, {"time": time, "dt": step}, time if is_frame else None, solution)

    def _sign_of_blow_up(self) -> str:
        # The initial state need not fit the boundary values.
        if self.state.steps < 2:
            return ""
        self.problem.symbols.time.assign(self.state.time)
        self.problem.system.load(self.state.state)
        if (share := leak_share(self.problem)) <= RUINOUS_LEAK:
            return ""
        return f"The run is blowing up: its divergence shows the velocity to be {share:.0%} wrong. "

    def _find_first_flow(self) -> Outcome:
        """With no capacity the flow follows from the scalars, which a very short step holds."""
        solution = self._prepare(INSTANT * self._nominal)
        outcome = self.solver.solve(solution)
        if not outcome.converged:
            raise self.solver.failure("the flow at t = 0", outcome, "flow.initial")
        for unknown in self.problem.flow.unknowns:
            part = self.problem.system.slices[unknown]
            self.state.state.array[part] = solution.array_r[part]
        return outcome

    def _prepare(self, step: float) -> PETSc.Vec:
        """Sets the time derivative's coefficients, and returns the extrapolated first guess."""
        problem, own, now = self.problem, self.state, self.state.state
        before = now if own.previous is None else own.previous
        ratio = step / own.last_step if own.last_step else 0.0
        # With a ratio of zero, BDF2 is backward Euler.
        w = ratio if self._is_bdf2 else 0.0
        problem.ddt.rate.assign((1 + 2 * w) / (1 + w) / step)
        for unknown, past in problem.ddt.past.items():
            part = problem.system.slices[unknown]
            values = (w**2 / (1 + w) * before.array_r[part] - (1 + w) * now.array_r[part]) / step
            unknown.set_values(values, past)
        guess = now.copy()
        # The initial state has no stress or flux, and may not fit the boundary values.
        if own.steps > 2:
            guess.axpby(-ratio, 1 + ratio, before)
        return guess

    def finish(self) -> None:
        self.problem.symbols.time.assign(self.state.time)

    def findings(self) -> dict[str, Any]:
        return {"time": self.state.time}
