"""The default control of the error in time, which shortens `time.step` only where it must."""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np
from petsc4py import PETSc

from halocline.expressions.parsing import names, parse
from halocline.formulations.problem import Problem
from halocline.methods.instability import (
    LEAST_RAYLEIGH,
    Layering,
    Undecided,
    growing_mode,
    is_at_rest,
    is_buoyant,
)
from halocline.methods.method import Stored
from halocline.methods.solver import Solver
from halocline.methods.steppers.base import Stepper
from halocline.methods.steppers.history import StepHistory
from halocline.methods.time_state import TimeState
from halocline.model.enthalpy import law_of
from halocline.model.model import Model

TOLERANCE = {1: 1e-4, 2: 5e-4}
"""By order, the error of a step with which a few of the flow's own times add up to about 1%."""
SMOOTH_START, SUDDEN_START = 10, 40
"""The first steps may be so many times worse. What sudden boundary data spoil soon fades."""
STARTING_STEPS = 3
SLOWEST_AT_START = 0.3
"""Meanwhile a flow from rest is judged by this share of the speed that it is heading for."""
OF_CLOSURE = 0.25
"""A closure's scalars reach the results only through the eddy viscosity, and count for less."""
BENT = 2e-3
"""Data that leave a straight line by this share of their range give errors that stay."""
CHANGE_BOUND = 0.15
"""A first step's error is at most about this share of all that it changes."""
MOST_GROWTH = 0.15
"""Of a disturbance in one step. A long implicit step would damp it, with no sign of an error."""
LATENT_PEAK, OF_MELTING = 3, 20
"""With a capacity that peaks at this many times its usual value, a step may be so many times worse.

A front jolts each node that it passes. A step conserves the enthalpy, so that does not add up.
"""
LAYERING_CHANGE = 0.2
"""Stability is examined again once the Rayleigh number has changed by this share."""


def _has_latent_heat(model: Model, name: str) -> bool:
    scales, known = model.scales.scalars[name], {**model.scales.typical, **model.case.parameters}
    values = scales.typical + scales.spread * np.linspace(-1, 1, 20_001)
    for _, source, _ in model.sampler.pieces(name, "capacity"):
        if name in names(law := parse(source)) and names(law) <= {"pi", *known}:
            capacities = law_of(law, name, known)(values)
            if capacities.max() > LATENT_PEAK * np.median(capacities):
                return True
    return False


@dataclass
class _State(Stored):
    growth_rate: float = 0.0
    examined_rayleigh: float = 0.0
    """That of a top-heavy fluid at rest, and the Rayleigh number at which it was found."""


class StepGuard:
    """Judges the steps of a run whose `time.tolerance` is left out."""

    def __init__(
        self, problem: Problem, solver: Solver, stepper: Stepper, state: TimeState
    ) -> None:
        self._problem, self._solver, self._stepper, self._run = problem, solver, stepper, state
        self._state = state.part(_State)
        # IMEX's buoyancy is explicit, and its stability limit keeps the step short enough.
        may_damp = is_buoyant(problem) and not (stepper.is_linear or problem.turbulence)
        self._layering = Layering(problem) if may_damp else None
        model, stepper.norm.closure_weight = problem.model, OF_CLOSURE
        conditions = chain(model.assignment.flow, *model.assignment.scalars.values())
        self._is_forced = any(c.is_forcing for c in conditions)
        melts = any(_has_latent_heat(model, name) for name in problem.case.written.scalars)
        self._least_leniency = OF_MELTING if melts else 1

    @property
    def _fading(self) -> float:
        """Return 1 in the first steps after a start or a switch, and then less and less."""
        return min(STARTING_STEPS / max(self._run.steps - self._run.restarted_at, 1), 1) ** 2

    def tolerance(self, step: float, end: float) -> float:
        """Return the error that the next step may have."""
        most, time = SUDDEN_START if self._is_forced else SMOOTH_START, self._run.time
        if (
            self._fading * most > 1
            and self._problem.events.unresolved_share(time, time + step) > BENT
        ):
            most = 1
        # With few steps left, there is no time for an early error to fade.
        leniency = min(most * self._fading, ((end - time) / step / STARTING_STEPS) ** 2)
        return TOLERANCE[self._stepper.order] * max(leniency, self._least_leniency)

    def size(self, change: PETSc.Vec, solution: PETSc.Vec) -> float:
        """Return the size of a change of the solution."""
        heading_for = SLOWEST_AT_START * self._fading * self._problem.model.scales.transient_speed
        return self._stepper.norm.at(solution, heading_for)(change)

    def error(self, history: StepHistory, solution: PETSc.Vec, step: float, enough: float) -> float:
        """Return a step's error by Milne's estimate. A rough one serves if it is below `enough`."""
        stepper, found = self._stepper, math.inf
        most = min(stepper.order + 1, len(history.states))
        # The first state need not fit its boundaries, so it is also tried without.
        for points in sorted({most, min(most, history.solved)}):
            miss = history.at(step, points)
            miss.aypx(-1, solution)
            share = stepper.error_constant * points * step / (step + history.ages[points - 1])
            share = min(share, CHANGE_BOUND) if points == 1 else share
            rough = 2 * share * stepper.norm.at_nodes(miss, solution)
            found = min(found, rough if rough < enough else share * self.size(miss, solution))
            if found < enough:
                break
        return found

    def longest_step(self, step: float) -> float:
        """Return the longest step that lets a disturbance of a top-heavy fluid at rest grow."""
        problem, state = self._problem, self._state
        if self._layering is None:
            return math.inf
        problem.system.load(self._run.state)
        if (
            not is_at_rest(problem)
            or (rayleigh := self._layering.rayleigh_number()) < LEAST_RAYLEIGH
        ):
            state.growth_rate = state.examined_rayleigh = 0.0
        elif abs(rayleigh - state.examined_rayleigh) > LAYERING_CHANGE * rayleigh:
            state.examined_rayleigh, state.growth_rate = rayleigh, self._growth_rate(step)
        return MOST_GROWTH / state.growth_rate if state.growth_rate else math.inf

    def _growth_rate(self, step: float) -> float:
        assert self._layering
        if (fastest := self._layering.fastest_growth()) * step < MOST_GROWTH:
            return 0.0
        try:
            mode = growing_mode(self._solver, self._run.state, in_motion_too=False)
        except Undecided:
            return fastest
        return abs(mode.eigenvalue) if mode else 0.0
