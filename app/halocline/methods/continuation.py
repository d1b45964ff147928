"""Continuation: natural steps with a secant predictor, until an arclength path takes over."""

import math
from typing import Any

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra import eigensolver
from halocline.errors import InputError
from halocline.formulations.problem import Problem
from halocline.methods import arclength, guess
from halocline.methods.axis import Axis
from halocline.methods.globalisation import (
    EASY_ITERATIONS,
    FinalSolve,
    GlobalisationState,
    follow_pattern,
)
from halocline.methods.method import Method, Step
from halocline.methods.onset import OnsetSearch
from halocline.methods.path import PASSING_TOLERANCE, Path, PathState
from halocline.methods.rest import has_lost_pattern
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.methods.turbulent_start import march_to_steady_state

FIRST_STEP = math.log(10)
FIRST_ARC_STEP = 0.05
SMALLEST_STEP = 1e-3
SMALLEST_UNRESOLVED_STEP = 0.03
"""Shorter steps do not help a mesh that is too coarse."""
SMALLEST_COARSE_STEP = 0.3


class Continuation(Method[PathState]):
    """Follows a steady solution through the listed values of a parameter."""

    state_type = PathState

    def __init__(self, problem: Problem, solver: Solver, state: PathState) -> None:
        super().__init__(problem, solver, state)
        self._path = Path(problem, solver, state)
        self._arc = arclength.Arclength(self._path)
        if self._path.settings.stability or self._path.seeks_onset:
            eigensolver.check_options(problem.comm, 1, problem.case.origin)

    @property
    def _must_switch(self) -> bool:
        return self._path.seeks_onset and self.state.growth_rate > 0

    @property
    @override
    def is_done(self) -> bool:
        return self._path.is_at_end and not (self._must_switch or self.state.is_outdated)

    @override
    def replace_state(self, state: PETSc.Vec) -> None:
        raise InputError("set_fields: a continuation takes fields only before its first step")

    @override
    def advance(self) -> Step | None:
        path, state = self._path, self.state
        if not state.steps:
            return self._start()
        if state.is_outdated:
            return self._solve_in_place()
        if state.tangent is None:
            path.set_value(state.value)
            if self._must_switch:
                search = OnsetSearch(self.problem, self.solver, path.name, path.spectrum)
                return self._arc.start_along_mode(search.find(state.state))
            if path.settings.method == "natural" or state.previous is None or path.seeks_onset:
                return self._step()
            self._arc.start_along_branch()
        return self._arc.advance()

    def _solve_in_place(self) -> Step:
        """Find the branch again at the present value, after another parameter has changed."""
        path, state = self._path, self.state
        path.set_value(state.value)
        solution, behind = state.state.copy(), (state.previous, state.previous_value)
        outcome = self.solver.solve(solution, has_poor_guess=True)
        if not outcome.converged:
            what = f"the solve with new parameters, at {path.name} = {state.value:g},"
            raise self.solver.failure(what, outcome, "a smaller change")
        shifted = behind[0] and behind[0] + (solution - state.state)
        step = path.accept(solution, state.value, outcome)
        state.previous, state.previous_value, state.is_outdated = shifted, behind[1], False
        return step

    def _start(self) -> Step | None:
        path, state, value = self._path, self.state, self._path.values[0]
        self.solver.say(f"Continuation: {path.name} = {value:.6g}")
        path.set_value(value)
        if self.problem.turbulence:
            progress = GlobalisationState(state.state, starts_from_result=bool(state.values))
            while not (found := march_to_steady_state(self.solver, progress)):
                pass
            solution, outcome = found
        elif state.values:
            solution = state.state.copy()
            outcome = self.solver.solve(
                solution, give_up_after=ITERATION_LIMIT, has_poor_guess=True
            )
        else:
            solution, outcome = guess.solve_from_cold(self.solver, state.state, has_poor_guess=True)
            if (
                outcome.converged
                and not path.seeks_onset
                and has_lost_pattern(self.solver, solution)
            ):
                solution, outcome = self._with_pattern() or (solution, outcome)
        if not outcome.converged and state.values and state.fallback:
            self.solver.say("  that is too poor a first guess; taking an earlier one")
            state.state, state.fallback = state.fallback, None
            state.values = [state.fallback_value, *state.values[1:]]
            return None
        if not outcome.converged and state.values:
            self.solver.say(
                "  that result is too poor a first guess; following the case's own path"
            )
            state.state, state.values = self.problem.initial_state(), None
            return None
        if not outcome.converged:
            what = f"the first solve, at {path.name} = {value:g},"
            milder = "a milder first entry in continuation.values"
            raise self.solver.failure(what, outcome, milder, guess.ADVICE)
        step = path.accept(solution, value, outcome)
        state.reached, state.fallback = 1, None
        state.size = FIRST_ARC_STEP if path.settings.method == "arclength" else FIRST_STEP
        return step

    def _with_pattern(self) -> FinalSolve:
        """Return the solution that the first guess grows into, if it settles."""
        progress = GlobalisationState(self.state.state)
        while not (found := follow_pattern(self.solver, progress)):
            pass
        return found if found[1].converged else None

    def _step(self) -> Step | None:
        path, state = self._path, self.state
        goal = path.values[state.reached]
        axis = Axis.through([path.values[state.reached - 1], goal])
        here = axis.position(state.value)
        distance = axis.position(goal) - here
        arrives = abs(distance) <= 1.05 * state.size
        stride = distance if arrives else math.copysign(state.size, distance)
        value = goal if arrives else axis.value(here + stride)

        self.solver.say(f"Continuation: {path.name} = {value:.6g}")
        path.set_value(value)
        solution, before = state.state.copy(), state.previous_value
        if before is not None and (before * axis.sign > 0 or not axis.sign):
            ratio = stride / (here - axis.position(before))
            solution.axpby(-ratio, 1 + ratio, state.previous)
        tolerance = 0.0 if arrives else PASSING_TOLERANCE
        outcome = self.solver.solve(solution, tolerance, ITERATION_LIMIT, has_poor_guess=True)
        if outcome.converged:
            step = path.accept(solution, value, outcome)
            growth = 1.5 if outcome.iterations <= EASY_ITERATIONS else 1.0
            state.reached, state.size = (
                state.reached + arrives,
                min(state.size * growth, FIRST_STEP),
            )
            return step
        state.size = abs(stride) / 2
        span = min(1.0, abs(axis.position(goal) - axis.position(path.values[state.reached - 1])))
        smallest = SMALLEST_COARSE_STEP if state.is_coarse_stage else SMALLEST_UNRESOLVED_STEP
        if state.size < smallest * span:
            cause = path.resolution_hint()
            if cause or state.size < SMALLEST_STEP * span:
                what = f"continuation beyond {path.name} = {state.value:g}"
                folds = 'continuation.method = "arclength", if the branch folds here'
                raise self.solver.failure(what, outcome, folds, "a [time] table", cause=cause)
        self.solver.say(f"  no convergence ({outcome.reason}); halving the step")
        return None

    @override
    def finish(self) -> None:
        if self._path.seeks_onset:
            self.solver.say(
                "The first branch is stable all the way, so there is nothing to switch to."
            )
        self._path.set_value(self.state.value)

    @override
    def findings(self) -> dict[str, Any]:
        found = {"onset": self.state.onset, "folds": self.state.folds or None}
        branch = {key: value for key, value in found.items() if value is not None}
        return {"continuation": branch} if branch else {}
