"""A steady solve that refines its mesh, for its solution or for its means over time."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc
from typing_extensions import override

from halocline.measure.measurements import Measurements
from halocline.measure.mesh_error import RoughEstimate
from halocline.mesh.refining import refined_domain
from halocline.methods.accuracy.adaptive import MET, Adaptive, Levels
from halocline.methods.globalisation import GlobalisationState, ramp_force
from halocline.methods.method import Step
from halocline.methods.solver import ITERATION_LIMIT
from halocline.methods.steady import Steady
from halocline.methods.time_means import WANTED


@dataclass
class AdaptiveGlobalisation(Levels, GlobalisationState):
    """The state of a steady solve that refines its mesh."""

    has_solution: bool = False
    is_rough: bool = False
    """Whether the ramp's last state is still to be solved in full, and judged."""


class AdaptiveSteady(Adaptive, Steady):
    """A steady solve that refines its mesh, during a ramp of the force and at its end."""

    state_type = AdaptiveGlobalisation

    @property
    def _is_ramping(self) -> bool:
        state = self.state
        is_ramp = self._strategies[state.strategy] is ramp_force and state.unlike_guess is None
        return is_ramp and state.reached is not None

    @property
    def _is_at_target(self) -> bool:
        return not self._is_ramping

    @property
    @override
    def _may_average(self) -> bool:
        """Means are known no better than `WANTED`, and only their fluxes have an estimate."""
        return super()._may_average and self._tolerance >= WANTED and not self._settings.goal

    @contextmanager
    @override
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        with super().changing_parameters(names):
            yield
        if self._means.has_begun:
            self._means.begin(None)
            self.state.is_carried, self.state.must_restart = False, True

    @override
    def advance(self) -> Step | None:
        state = self.state
        if not self._means.has_begun:
            return super().advance()
        if state.is_carried:
            self._means.begin(self._means.latest)
            state.is_carried = False
        return self._with_rough_estimate(step) if (step := self._average()) else None

    def _with_rough_estimate(self, step: Step) -> Step:
        """Judge the mesh by the flow at one instant, since the means are smoother.

        What it must resolve moves about, so all cells are refined alike.
        """
        problem, domain, limit = self.problem, None, MET
        problem.system.load(self._means.latest)
        measurements = problem.shared(Measurements)
        measured = measurements.measure()
        estimate = RoughEstimate(problem, measurements.nodal.update(), measured)
        self._note(error := estimate.worst(estimate.errors())[1])
        if error > self._tolerance:
            marks = np.ones(problem.domain.mesh.cell_set.size, dtype=int)
            finer = refined_domain(problem.case, problem.domain, marks)
            domain = None if (limit := self._limit_against(finer)) else finer
        self.state.stop_reason = limit
        return self._on_level(step, error, domain)

    def _attempt(self) -> Step | None:
        state = self.state
        if state.must_restart:
            state.take_next_strategy()
            state.strategy, state.must_restart, state.has_solution = 0, False, False
        if state.is_rough:
            return self._solved_in_full()
        before, was_ramping = state.reached, self._is_ramping
        self.problem.model.force_share.assign(1.0)
        if step := Steady.advance(self):
            state.has_solution = True
        elif self._means.has_begun:
            state.failures = 0
            return None
        elif self._is_ramping and state.reached is not before:
            # While the ramp goes well, the mesh is good enough for first guesses.
            state.is_rough, state.failures = state.failures > 0, 0
            return None
        state.failures += was_ramping
        return step

    def _solved_in_full(self) -> Step:
        """Solve the ramp's last state in full, or its error would count as the mesh's."""
        state, place = self.state, self._load_last_solution() or {}
        solution = state.state.copy()
        outcome = self.solver.solve(solution, give_up_after=ITERATION_LIMIT)
        state.is_rough = False
        if not outcome.converged:
            return Step(None, place)
        state.state = state.reached = solution
        return Step(outcome, place)

    def _load_last_solution(self) -> dict[str, Any] | None:
        state = self.state
        share = float(np.exp(state.position)) if self._is_ramping else 1.0
        self.problem.model.force_share.assign(share)
        if self._is_ramping:
            state.state = state.reached
            return {"adapt.force_share": share}
        return {} if state.has_solution else None

    def _accept_on_new_mesh(self, solution: PETSc.Vec) -> None:
        state = self.state
        if self._is_ramping:
            state.behind = state.behind and state.behind + (solution - state.state)
            state.reached = solution
        state.state = solution
