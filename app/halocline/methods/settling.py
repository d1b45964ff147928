"""The end of a time run whose fields have stopped changing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from halocline.formulations.problem import Problem
from halocline.methods.instability import Undecided, growing_mode
from halocline.methods.method import Stored
from halocline.methods.rest import describe_instability
from halocline.methods.solver import Solver
from halocline.methods.steppers.base import Stepper
from halocline.methods.time_state import TimeState

CHECK_EVERY = 5
LONGEST_LIFE = 10
"""In lengths of the run."""
DISTURBANCE = 1e-3
"""The share of the fields by which an unstable state is disturbed."""


@dataclass
class _State(Stored):
    is_steady: bool = False
    last_change: float = 0.0
    """Whether the run has settled, and the distance that was last measured."""
    last_rate: float = 0.0
    rate_measured_at: float = 0.0
    disturbance: PETSc.Vec | None = None
    """The growing mode to add to an unstable state."""
    is_leaving: bool = False
    """Whether the run has yet to get away from that state."""


class Settling:
    """Applies `time.until_steady`."""

    def __init__(
        self, problem: Problem, solver: Solver, stepper: Stepper, state: TimeState
    ) -> None:
        settings = problem.case.spec.time
        assert settings
        self._problem, self._stepper, self._run = problem, stepper, state
        self._state = state.part(_State)
        self._solver, self._is_undecided = solver, False
        self._wanted = problem.case.number(settings.until_steady or 0.0)
        # A resumed run may ask for more.
        self._state.is_steady &= self._state.last_change < self._wanted

    def take_disturbance(self) -> PETSc.Vec | None:
        """Return what is to be added to the state before the next step, once."""
        found, self._state.disturbance = self._state.disturbance, None
        return found

    @property
    def has_ended(self) -> bool:
        """Tell whether the run has settled, with the parameters that it now has."""
        return self._state.is_steady and not self._run.is_outdated

    def _crossing_time(self) -> float:
        """Return the time that the flow or diffusion takes to cross, for the slowest field."""
        norm, model = self._stepper.norm, self._problem.model
        scalars = model.scales.scalars.values()
        speed, length = norm.rms_speed(self._run.state), self._problem.domain.length
        rates = [
            (s.advection * speed + s.mean_diffusivity / length) / s.capacity / length
            for s in scalars
            if s.capacity
        ]
        if capacity := model.scales.capacity:
            rates.append((speed / length + model.scales.least_resistance) / capacity)
        return 1 / min(filter(None, rates), default=1 / model.sampler.duration)

    def _distance_left(self) -> float:
        """Return how far the fields still have to go, if their rate goes on decaying as it has."""
        state, duration = self._state, self._problem.model.sampler.duration
        change = self._stepper.norm.at(self._run.state)(self._run.state - self._run.previous)
        before, then = state.last_rate, state.rate_measured_at
        state.last_rate, state.rate_measured_at = (
            change / (self._run.last_step or 0.0),
            self._run.time,
        )
        is_decaying = 0 < state.last_rate < before
        lifetime = (
            (self._run.time - then) / math.log(before / state.last_rate)
            if is_decaying
            else math.inf
        )
        # A fast mode may hide a slower one, and round-off does not decay at all.
        return state.last_rate * max(min(lifetime, LONGEST_LIFE * duration), self._crossing_time())

    def examine(self) -> None:
        """Measure the distance left after some accepted steps. An unstable state is no rest."""
        state = self._state
        state.is_steady = False
        if not self._wanted or self._run.steps % CHECK_EVERY:
            return
        rate, before, state.last_change = state.last_rate, state.last_change, self._distance_left()
        is_small = max(state.last_change, before) < self._wanted and state.last_rate <= rate
        state.is_leaving &= state.last_change < self._wanted
        if (is_small or not state.last_change) and not state.is_leaving:
            is_constant = self._problem.events.are_constant_after(self._run.time)
            state.is_steady = is_constant and not self._leaves_unstable()

    def _leaves_unstable(self) -> bool:
        """Have the next step start from a disturbed state, if this one is unstable."""
        state, problem = self._state, self._problem
        rate, past = float(problem.ddt.rate), {u: f.copy(True) for u, f in problem.ddt.past.items()}
        try:
            mode = growing_mode(self._solver, self._run.state)
        except Undecided:
            mode, self._is_undecided = None, True
        # The step is still to be measured, with its own time derivative.
        problem.ddt.rate.assign(rate)
        for unknown, function in past.items():
            problem.ddt.past[unknown].dat.data_wo[:] = function.dat.data_ro
        if mode:
            growth = mode.eigenvalue.real
            self._solver.say(f"  it is unstable, with the growth rate {growth:.4g}; disturbing it")
            state.disturbance, state.is_leaving = DISTURBANCE * mode.shape, True
        return bool(mode)

    def findings(self) -> dict[str, Any]:
        """Return its entries in the summary."""
        return {"is_steady": self._state.is_steady} if self._wanted else {}

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Yield a warning if the run ended before it settled."""
        state = self._state
        if self._is_undecided:
            yield "stability", describe_instability(math.nan)
        is_near = 0 < state.last_change < self._wanted and not state.is_leaving
        if self._wanted and not state.is_steady and not is_near:
            yield (
                "accuracy",
                f"the run has not settled by t = {self._run.time:g}: its distance was last "
                f"{state.last_change:.1e}, where time.until_steady asks for {self._wanted:g}",
            )
