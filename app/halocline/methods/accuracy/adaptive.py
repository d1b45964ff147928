"""A steady solve or a continuation that refines its mesh: on the way, and then to the tolerance."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.measure.goals import Goal
from halocline.measure.resolution import poor_resolution
from halocline.mesh.domain import Domain
from halocline.mesh.refining import refined_domain
from halocline.methods.accuracy.estimate import Estimate, Estimator, measured_at
from halocline.methods.accuracy.marking import halvings
from halocline.methods.approach import ApproachState, ramp_force
from halocline.methods.continuation import Continuation
from halocline.methods.method import Method, Step
from halocline.methods.path import PathState
from halocline.methods.solver import PATIENCE, Solver
from halocline.methods.steady import Steady
from halocline.planning.plan import fits_in_memory

ON_THE_WAY = 0.03
"""The relative error that a state may have which is only a first guess for the next."""
BULKS = (0.5, 0.85)
"""The least and the most of the blame whose cells are refined."""
CURED = 0.75
"""The share of a cell's error that refining it takes away."""
AIM = 0.6
"""As a share of the error that is allowed."""
LEAST_GROWTH = 1.15
"""A mesh that a limit keeps smaller than this, beside the last, is not worth a solve."""
MOST_LEVELS = 40
MOST_RESCUES = 3
"""Refinements in a row for a solve that fails."""
MET = "met"


@dataclass
class Levels:
    level: int = 0
    is_carried: bool = False
    """Whether the state is still that of the last mesh."""
    must_restart: bool = False
    rescues: int = 0
    refusals: int = 0
    """Attempts that have failed since the last success."""
    verdict: str = ""
    """`MET`, or the limit that ended the run."""


@dataclass
class AdaptiveApproach(Levels, ApproachState):
    has_solution: bool = False
    is_rough: bool = False
    """Whether the ramp's last state is still to be solved in full, and judged."""


@dataclass
class AdaptivePath(Levels, PathState):
    pass


class Adaptive(Method[Any]):
    """To be put before a method in the list of bases."""

    def __init__(self, problem: Problem, solver: Solver, state: Any) -> None:
        super().__init__(problem, solver, state)
        assert problem.case.spec.adapt
        self._settings = problem.case.spec.adapt
        self._tolerance = problem.case.number(self._settings.tolerance)
        goal = Goal(problem, self._settings.goal)
        if self._settings.goal and not state.steps:
            goal.groups(measured_at(problem, state.state))
        self._estimator = Estimator(problem, solver, goal)
        self.estimate: Estimate | None = None
        """That of the last state, once it is done."""

    @abstractmethod
    def _attempt(self) -> Step | None:
        """One of the method's own, which also reports the solutions that it only passes."""

    @abstractmethod
    def _waypoint(self) -> dict[str, Any] | None:
        """Makes the last solution the state and the problem's, and tells its place."""

    @abstractmethod
    def _settle(self, solution: PETSc.Vec) -> None:
        """Takes the solution at that place on a new mesh."""

    @property
    @abstractmethod
    def _has_arrived(self) -> bool: ...

    @property
    def is_done(self) -> bool:
        return bool(self.state.verdict)

    @contextmanager
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        yield
        # The state is then only a first guess, just as one from another mesh is.
        if self.state.steps:
            self.state.verdict, self.state.is_carried, self.estimate = "", True, None

    def advance(self) -> Step | None:
        own = self.state
        try:
            step = self._solve_again() if own.is_carried else self._attempt()
        except ConvergenceError:
            if not (rescue := self._rescue()):
                raise
            return rescue
        if step is None:
            return self._rescue() if own.refusals >= 2 else None
        own.refusals = 0
        return self._judged(step)

    def _solve_again(self) -> Step | None:
        own, place = self.state, self._waypoint()
        if place is not None:
            solution = own.state.copy()
            outcome = self.solver.solve(solution, patience=2 * PATIENCE)
            if outcome.converged:
                self._settle(solution)
                own.is_carried = False
                return Step(outcome, place)
            self.solver.say(f"  no convergence ({outcome.reason}); starting again on this mesh")
        own.is_carried, own.must_restart = False, True
        own.state = self.problem.initial_state()
        return None

    def _judged(self, step: Step) -> Step:
        own, has_arrived = self.state, self._has_arrived
        allowed = self._tolerance if has_arrived else max(self._tolerance, ON_THE_WAY)
        self.solver.say("Estimating the error")
        estimate = self._estimator.at(own.state, enough=-1.0 if has_arrived else allowed)
        error, domain, verdict = estimate.relative, None, MET
        shown = "cannot be estimated" if error is None else f"is about {error:.2g}"
        self.solver.say(
            f"Level {own.level}, {own.state.size:,} unknowns: the relative error {shown}"
        )
        if error is None or error > allowed:
            domain, verdict = self._finer(estimate, allowed)
        if has_arrived and not domain:
            own.verdict, self.estimate = verdict, estimate
        own.rescues *= bool(domain)
        return self._on_level(step, error, domain)

    def _rescue(self) -> Step | None:
        """A finer mesh for a method that is stuck, if the mesh may be why."""
        own, place = self.state, self._waypoint()
        own.refusals = 0
        if place is None or own.rescues >= MOST_RESCUES:
            return None
        self.problem.system.load(own.state)
        estimate = self._estimator.at(own.state)
        is_accurate = estimate.relative is not None and estimate.relative < ON_THE_WAY / 100
        if is_accurate and not poor_resolution(self.problem, is_suspect=True):
            return None
        if not (domain := self._finer(estimate, 0.0)[0]):
            return None
        self.solver.say("The mesh may be too coarse to go on; refining it")
        own.rescues += 1
        return self._on_level(Step(None, place), estimate.relative, domain)

    def _on_level(self, step: Step, error: float | None, domain: Domain | None) -> Step:
        own = self.state
        columns = {"adapt.level": own.level, "adapt.unknowns": own.state.size, "adapt.error": error}
        own.level, own.is_carried = own.level + bool(domain), bool(domain)
        return replace(step, place=step.place | columns, next_domain=domain)

    def _finer(self, estimate: Estimate, allowed: float) -> tuple[Domain | None, str]:
        """The next mesh, or the limit that forbids one."""
        problem, old, limit = self.problem, self.problem.domain, f"{MOST_LEVELS} levels"
        wanted = np.clip((1 - AIM * allowed / (estimate.relative or np.inf)) / CURED, *BULKS)
        for bulk in (wanted, wanted / 2, wanted / 5) if self.state.level < MOST_LEVELS else ():
            marks = halvings(problem.comm, estimate.shares, bulk, old.dimension)
            new = refined_domain(problem.case, old, marks)
            unknowns = round(self.state.state.size * new.cells / old.cells)
            # The estimate is a solve one degree up.
            degree, d = problem.flow.degree, old.dimension
            richer = round(unknowns * ((degree + 2.5) / (degree + 1.5)) ** d)
            if unknowns > self._settings.max_unknowns:
                limit = f"adapt.max_unknowns = {self._settings.max_unknowns:,}"
            elif not fits_in_memory(problem.case, d, richer, problem.comm):
                limit = "the memory"
            elif bulk == wanted or new.cells > LEAST_GROWTH * old.cells:
                return new, ""
        return None, limit

    def findings(self) -> dict[str, Any]:
        own = self.state
        found = {"level": own.level, "tolerance": self._tolerance, "is_met": own.verdict == MET}
        return super().findings() | {"adapt": found}


class AdaptiveSteady(Adaptive, Steady):
    state_type = AdaptiveApproach

    @property
    def _is_ramping(self) -> bool:
        state = self.state
        is_ramp = self._ways[state.way] is ramp_force and state.unlike_guess is None
        return is_ramp and state.reached is not None

    @property
    def _has_arrived(self) -> bool:
        return not self._is_ramping

    def _attempt(self) -> Step | None:
        own = self.state
        if own.must_restart:
            own.take_next_way()
            own.way, own.must_restart, own.has_solution = 0, False, False
        if own.is_rough:
            return self._polished()
        before, was_ramping = own.reached, self._is_ramping
        self.problem.model.force_share.assign(1.0)
        if step := Steady.advance(self):
            own.has_solution = True
        elif self._is_ramping and own.reached is not before:
            # While the ramp goes well, the mesh is good enough for first guesses.
            own.is_rough, own.refusals = own.refusals > 0, 0
            return None
        own.refusals += was_ramping
        return step

    def _polished(self) -> Step:
        """The ramp solves roughly, and the estimate would blame the mesh for that."""
        own, place = self.state, self._waypoint() or {}
        solution = own.state.copy()
        outcome = self.solver.solve(solution, patience=PATIENCE)
        own.is_rough = False
        if not outcome.converged:
            return Step(None, place)
        own.state = own.reached = solution
        return Step(outcome, place)

    def _waypoint(self) -> dict[str, Any] | None:
        own = self.state
        share = float(np.exp(own.position)) if self._is_ramping else 1.0
        self.problem.model.force_share.assign(share)
        if self._is_ramping:
            own.state = own.reached
            return {"adapt.force_share": share}
        return {} if own.has_solution else None

    def _settle(self, solution: PETSc.Vec) -> None:
        own = self.state
        if self._is_ramping:
            own.behind = own.behind and own.behind + (solution - own.state)
            own.reached = solution
        own.state = solution


class AdaptiveContinuation(Adaptive, Continuation):
    state_type = AdaptivePath

    @property
    def _has_arrived(self) -> bool:
        return self._path.is_at_end and not self._must_switch

    def _attempt(self) -> Step | None:
        own = self.state
        if not own.must_restart:
            step = Continuation.advance(self)
            own.refusals += bool(own.steps)
            return step
        own.values, own.tangent, own.branch, own.folds = None, None, 0, []
        step = self._start()
        own.previous, own.previous_value, own.must_restart = None, None, False
        return step

    def _waypoint(self) -> dict[str, Any] | None:
        own = self.state
        if not own.steps or own.must_restart:
            return None
        self._path.set_value(own.value)
        return {self._path.name: own.value} | (
            {"branch": own.branch} if self._path.settings.switch else {}
        )

    def _settle(self, solution: PETSc.Vec) -> None:
        own = self.state
        own.previous = own.previous and own.previous + (solution - own.state)
        own.state, own.steps = solution, own.steps + 1
