"""A steady solve or a continuation that refines its mesh: on the way, and then to the tolerance."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc
from typing_extensions import override

from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.measure.goals import Goal
from halocline.measure.resolution import poor_resolution
from halocline.mesh.domain import Domain
from halocline.mesh.refining import refined_domain
from halocline.methods.accuracy.estimate import Estimate, Estimator, measured_at
from halocline.methods.accuracy.marking import halvings
from halocline.methods.continuation import Continuation
from halocline.methods.method import Method, Step
from halocline.methods.path import PathState
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.planning.plan import fits_in_memory

ON_THE_WAY = 0.03
"""The relative error that a state may have which is only a first guess for the next."""
BULKS = (0.5, 0.85)
"""The least and the most of the error whose cells are refined."""
ERROR_REMOVED = 0.75
"""The share of a cell's error that refining it takes away."""
AIM = 0.6
"""As a share of the error that is allowed."""
LEAST_GROWTH = 1.15
"""A mesh that a limit keeps smaller than this, beside the last, is not worth a solve."""
MOST_LEVELS = 40
MOST_FORCED_REFINEMENTS = 3
"""Refinements in a row for a solve that fails."""
MET = "met"


@dataclass
class Levels:
    """What an adaptive run adds to its method's state."""

    level: int = 0
    is_carried: bool = False
    """Whether the state is still that of the last mesh."""
    must_restart: bool = False
    forced_refinements: int = 0
    failures: int = 0
    """Attempts that have failed since the last success."""
    stop_reason: str = ""
    """`MET`, or the limit that ended the run."""
    last_error: float | None = None


@dataclass
class AdaptivePath(Levels, PathState):
    """The state of a continuation that refines its mesh."""


class Adaptive(Method[Any]):
    """Adds mesh refinement to the method that follows it in a list of bases."""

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
        """Make one attempt of the method's own, and also report a solution that it only passes."""

    @abstractmethod
    def _load_last_solution(self) -> dict[str, Any] | None:
        """Make the last solution the state and the problem's, and return its place."""

    @abstractmethod
    def _accept_on_new_mesh(self, solution: PETSc.Vec) -> None:
        """Take the solution at that place on a new mesh."""

    @property
    @abstractmethod
    def _is_at_target(self) -> bool: ...

    @property
    @override
    def is_done(self) -> bool:
        return bool(self.state.stop_reason)

    @contextmanager
    @override
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        yield
        # The state is then only a first guess, just as one from another mesh is.
        if self.state.steps:
            self.state.stop_reason, self.state.is_carried, self.estimate = "", True, None

    @override
    def advance(self) -> Step | None:
        state = self.state
        try:
            step = self._solve_again() if state.is_carried else self._attempt()
        except ConvergenceError:
            if not (refined := self._refine_after_failure()):
                raise
            return refined
        if step is None:
            return self._refine_after_failure() if state.failures >= 2 else None
        state.failures = 0
        return self._with_estimate(step)

    def _solve_again(self) -> Step | None:
        state, place = self.state, self._load_last_solution()
        if place is not None:
            solution = state.state.copy()
            outcome = self.solver.solve(solution, give_up_after=2 * ITERATION_LIMIT)
            if outcome.converged:
                self._accept_on_new_mesh(solution)
                state.is_carried = False
                return Step(outcome, place)
            self.solver.say(f"  no convergence ({outcome.reason}); starting again on this mesh")
        state.is_carried, state.must_restart = False, True
        state.state = self.problem.initial_state()
        return None

    def _with_estimate(self, step: Step) -> Step:
        state, is_at_target = self.state, self._is_at_target
        allowed = self._tolerance if is_at_target else max(self._tolerance, ON_THE_WAY)
        self.solver.say("Estimating the error")
        # The last shares are only shown, which is not worth a transpose of large blocks.
        wants_adjoint = is_at_target and not self.problem.flow.has_node_blocks
        estimate = self._estimator.at(state.state, enough=-1.0 if wants_adjoint else allowed)
        error, domain, stop_reason = estimate.relative, None, MET
        self._note(error)
        if error is None or error > allowed:
            domain, stop_reason = self._finer(estimate, allowed)
        if is_at_target and not domain:
            state.stop_reason, self.estimate = stop_reason, estimate
        state.forced_refinements *= bool(domain)
        return self._on_level(step, error, domain)

    def _note(self, error: float | None) -> None:
        state = self.state
        state.last_error = error
        shown = "cannot be estimated" if error is None else f"is about {error:.2g}"
        self.solver.say(
            f"Level {state.level}, {state.state.size:,} unknowns: the relative error {shown}"
        )

    def _refine_after_failure(self) -> Step | None:
        """Return a finer mesh for a method that is stuck, if the mesh may be why."""
        state, place = self.state, self._load_last_solution()
        state.failures = 0
        if place is None or state.forced_refinements >= MOST_FORCED_REFINEMENTS:
            return None
        self.problem.system.load(state.state)
        estimate = self._estimator.at(state.state)
        is_accurate = estimate.relative is not None and estimate.relative < ON_THE_WAY / 100
        if is_accurate and not poor_resolution(self.problem, is_suspect=True):
            return None
        if not (domain := self._finer(estimate, 0.0)[0]):
            return None
        self.solver.say("The mesh may be too coarse to go on; refining it")
        state.forced_refinements += 1
        return self._on_level(Step(None, place), estimate.relative, domain)

    def _on_level(self, step: Step, error: float | None, domain: Domain | None) -> Step:
        state = self.state
        columns = {
            "adapt.level": state.level,
            "adapt.unknowns": state.state.size,
            "adapt.error": error,
        }
        state.level, state.is_carried = state.level + bool(domain), bool(domain)
        return replace(step, place=step.place | columns, next_domain=domain)

    def _finer(self, estimate: Estimate, allowed: float) -> tuple[Domain | None, str]:
        """Return the next mesh, or the limit that forbids one."""
        problem, old, limit = self.problem, self.problem.domain, f"{MOST_LEVELS} levels"
        wanted = np.clip(
            (1 - AIM * allowed / (estimate.relative or np.inf)) / ERROR_REMOVED, *BULKS
        )
        for bulk in (wanted, wanted / 2, wanted / 5) if self.state.level < MOST_LEVELS else ():
            marks = halvings(problem.comm, estimate.shares, bulk, old.dimension)
            new = refined_domain(problem.case, old, marks)
            # The estimate is a solve one degree up.
            richer = ((problem.flow.degree + 2.5) / (problem.flow.degree + 1.5)) ** old.dimension
            if reached := self._limit_against(new, richer):
                limit = reached
            elif bulk == wanted or new.cells > LEAST_GROWTH * old.cells:
                return new, ""
        return None, limit

    def _limit_against(self, new: Domain, richer: float = 1.0) -> str:
        """Return any limit that forbids a mesh, whose largest solve is so many times its own."""
        problem = self.problem
        unknowns = round(self.state.state.size * new.cells / problem.domain.cells)
        if unknowns > self._settings.max_unknowns:
            return f"adapt.max_unknowns = {self._settings.max_unknowns:,}"
        fits = fits_in_memory(problem.case, new.dimension, round(unknowns * richer), problem.comm)
        return "" if fits else "the memory"

    @override
    def warnings(self) -> Iterator[tuple[str, str]]:
        yield from super().warnings()
        if (limit := self.state.stop_reason) not in ("", MET):
            error = self.state.last_error
            reached = "is not known" if error is None else f"is about {error:.2g}"
            words = (
                f"adapt.tolerance = {self._tolerance:g} is not met: the relative error {reached}"
            )
            yield "accuracy", f"{words}, and refining stopped at {limit}"

    @override
    def findings(self) -> dict[str, Any]:
        state = self.state
        found = {
            "level": state.level,
            "tolerance": self._tolerance,
            "is_met": state.stop_reason == MET,
        }
        return super().findings() | {"adapt": found}


class AdaptiveContinuation(Adaptive, Continuation):
    """A continuation that refines its mesh, on the way and at its end."""

    state_type = AdaptivePath

    @property
    def _is_at_target(self) -> bool:
        return self._path.is_at_end and not self._must_switch

    def _attempt(self) -> Step | None:
        state = self.state
        if not state.must_restart:
            step = Continuation.advance(self)
            state.failures += bool(state.steps)
            return step
        state.values, state.tangent, state.branch, state.folds = None, None, 0, []
        step = self._start()
        state.previous, state.previous_value, state.must_restart = None, None, False
        return step

    def _load_last_solution(self) -> dict[str, Any] | None:
        state = self.state
        if not state.steps or state.must_restart:
            return None
        self._path.set_value(state.value)
        return {self._path.name: state.value} | (
            {"branch": state.branch} if self._path.settings.switch else {}
        )

    def _accept_on_new_mesh(self, solution: PETSc.Vec) -> None:
        state = self.state
        state.previous = state.previous and state.previous + (solution - state.state)
        state.state, state.steps = solution, state.steps + 1
