"""The nonlinear solver as a method sees it: with the case's settings, and words for failure."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from petsc4py import PETSc

from halocline.algebra.newton import NonlinearSolver, Outcome
from halocline.case.case import Case
from halocline.case.features import has_latent_heat, uses_strain_rate
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.methods.phase import Phases

PATIENCE = 12
"""Newton steps for a solve that could be tried again from nearer."""


class Solver:
    """It takes its options from PETSc's database, and gives each line of progress to `say`."""

    def __init__(self, problem: Problem, say: Callable[[str], None] = lambda _: None) -> None:
        self.problem, self.say = problem, say
        self._settings = problem.case.spec.solver
        self._is_picard = self._settings.nonlinear == "picard"
        case = problem.case
        steep = [problem.flow.velocity] * uses_strain_rate(case)
        for name, own in problem.transports.items() if case.spec.time else ():
            steep += [own.scalar] * has_latent_heat(case, name)
        self.nonlinear = NonlinearSolver(
            problem.system, problem.rest_state(), self.watch, self._is_picard, steep
        )
        self.phases = Phases(problem)
        self.options_for: Callable[[Case, str, list[str]], AbstractContextManager[None]]
        self.options_for = lambda *_: nullcontext()
        """Puts the options of another case, preset and savings into the database for a while."""

    @property
    def is_under_way(self) -> bool:
        """Whether the next solve goes on from an iterate of its own, whatever it is given."""
        return False

    def solve(
        self, state: PETSc.Vec, tolerance: float = 0.0, patience: int = 0, is_far: bool = False
    ) -> Outcome:
        """Solves in place for the method's next solution."""
        tolerance = max(tolerance, self._settings.tolerance)
        return self._solve(state, tolerance, patience, is_far)

    def solve_aside(self, state: PETSc.Vec, patience: int) -> Outcome:
        """A solve on the way, which can simply be repeated if it is interrupted."""
        return self._solve(state, self._settings.tolerance, patience, False)

    def _solve(self, state: PETSc.Vec, tolerance: float, patience: int, is_far: bool) -> Outcome:
        self.phases.hold(state)
        outcome = self.nonlinear.solve(state, tolerance, patience, is_far)
        if outcome.converged and self.phases.travels(state):
            outcome = replace(
                outcome, converged=False, reason="the pattern travels along the period"
            )
        return self.examine(outcome)

    def examine(self, outcome: Outcome) -> Outcome:
        """Sees every solve's outcome before the method does."""
        return outcome

    def watch(self, iteration: int, residual: float, linear: int) -> bool:
        """Called at every iteration; True interrupts the solve."""
        krylov = f"  {linear} Krylov iterations" if iteration and linear > 2 else ""
        name = self._settings.nonlinear.capitalize()
        self.say(f"  {name} {iteration:2}  residual {residual:.2e}{krylov}")
        return False

    def failure(
        self, what: str, outcome: Outcome, *advice: str, cause: str = ""
    ) -> ConvergenceError:
        tips = list(advice)
        if "LINEAR_SOLVE" in outcome.reason and self.nonlinear.ksp.pc.getType() != "lu":
            tips.insert(0, "--solver direct, or a larger -ksp_max_it")
        if not self.problem.flow.is_divergence_free:
            tips.append('scheme.name = "divergence-free"')
        if self._is_picard:
            tips.insert(0, 'solver.nonlinear = "newton"')
        return ConvergenceError(
            f"{self.problem.case.origin}: {what} did not converge: {outcome.reason} after "
            f"{outcome.iterations} iterations, at residual {outcome.residual:.2e}. "
            f"{cause}Try {'; or '.join([*tips, 'a finer or graded mesh'])}."
        )
