"""The nonlinear solver as a method sees it: with the case's settings, and words for failure."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from petsc4py import PETSc

from halocline.algebra.fixed_point import FixedPointSolver
from halocline.algebra.newton import NonlinearSolver, Outcome
from halocline.case.case import Case
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure.turbulent_range import advice_on_failure
from halocline.methods.phase import PhaseConditions
from halocline.model.scales.types import FLOW

ITERATION_LIMIT = 12
"""Newton steps for a solve that could be tried again from nearer."""
STALLED = 1e-9
"""A solve that fails though its residual fell to this share has met round-off."""
MOST_RESCALINGS = 6


class Solver:
    """The nonlinear solver of a problem, with its options from PETSc's database.

    Args:
        problem: The equations.
        say: Takes each line of progress.
    """

    def __init__(self, problem: Problem, say: Callable[[str], None] = lambda _: None) -> None:
        self.problem, self.say = problem, say
        self._settings = problem.case.spec.solver
        self._is_picard = self._settings.nonlinear == "picard"
        searched = [problem.flow.velocity] * problem.model.follows_strain_rate
        searched += [problem.transports[name].scalar for name in problem.model.melting]
        kind = FixedPointSolver if self._is_picard else NonlinearSolver
        self.nonlinear = kind(problem.system, problem.rest_state(), self.monitor, searched)
        if problem.closure and problem.closure_transports:
            self.nonlinear.clip_step = partial(problem.closure.clip_step, problem.system.slices)
        problem.on_rescale.append(self.nonlinear.linear.forget_weights)
        self.nonlinear.on_release.append(problem.on_rescale.clear)
        self.phases = PhaseConditions(problem)
        self.options_for: Callable[[Case, str, list[str]], AbstractContextManager[None]]
        self.options_for = lambda *_: nullcontext()
        """Puts the options of another case and its presets into the database for a while."""
        self.helper: Any = None
        """What a strategy keeps from one of its steps to the next, and can make again."""
        self.prefers_coupled = False
        """Whether such another case, too, should take `coupled` in the place of `iterative`."""

    @property
    def is_under_way(self) -> bool:
        """Tell whether the next solve goes on from an iterate of its own, whatever it is given."""
        return False

    def solve(
        self,
        state: PETSc.Vec,
        tolerance: float = 0.0,
        give_up_after: int = 0,
        has_poor_guess: bool = False,
    ) -> Outcome:
        """Solve in place for the method's next solution."""
        tolerance = max(tolerance, self._settings.tolerance)
        return self._solve(state, tolerance, give_up_after, has_poor_guess)

    def solve_auxiliary(self, state: PETSc.Vec, give_up_after: int) -> Outcome:
        """Solve for something that is no step, and is simply repeated after a stop."""
        return self._solve(state, self._settings.tolerance, give_up_after, False)

    def _solve(
        self, state: PETSc.Vec, tolerance: float, give_up_after: int, has_poor_guess: bool
    ) -> Outcome:
        self.phases.hold(state)
        outcome = self.nonlinear.solve(state, tolerance, give_up_after, has_poor_guess)
        for _ in range(MOST_RESCALINGS):
            if outcome.interrupted or not self._rescale(state, outcome, tolerance):
                break
            self.say("  the scales do not fit the solution; solving again with new ones")
            again = self.nonlinear.solve(state, tolerance, give_up_after, has_poor_guess)
            outcome = again.after(outcome.iterations, outcome.linear_iterations)
        else:
            outcome = replace(outcome, converged=False, reason="a field is left unsolved")
        if outcome.converged and self.phases.travels(state):
            outcome = replace(
                outcome, converged=False, reason="the pattern travels along the period"
            )
        return self.examine(outcome)

    def _rescale(self, state: PETSc.Vec, outcome: Outcome, tolerance: float) -> bool:
        """Change the scales if they decided a solve's outcome. Tell whether they did."""
        problem = self.problem
        if not outcome.converged:
            # A solution that is far above its scale stalls at its own round-off.
            return self.nonlinear.convergence.reduction < STALLED and problem.update_scales(state)
        if problem.extend_tables(state):
            return True
        if tolerance > self._settings.tolerance:
            # A state that is only passed, as with a small share of the force, sets no scale.
            return False
        of_closure, scales = (
            [t.scalar for t in problem.closure_transports],
            problem.model.current_scales,
        )
        fields = [*problem.transports, *(None for _ in of_closure), FLOW]
        evolving = [*problem.evolving[1:], *of_closure, problem.evolving[0]]
        factors = self.nonlinear.convergence.unsolved_fields(state, evolving)
        if factors and value_range(problem.comm, problem.flow.speeds())[1] <= scales.noise_speed:
            # A field that only such a flow drives is round-off too, and has no size to take.
            for place in [place for place in factors if fields[place] != FLOW]:
                driven, still = (
                    self.nonlinear.convergence.sizes.loads(state, [evolving[place], *flow])[place]
                    for flow in ([], [problem.flow.velocity])
                )
                if still < 1e-3 * driven:
                    del factors[place]
        sizes = {n: scales.sizes[n] * factor for i, factor in factors.items() if (n := fields[i])}
        return problem.rescale(scales.resized(sizes))

    def examine(self, outcome: Outcome) -> Outcome:
        """See every solve's outcome before the method does."""
        return outcome

    def monitor(self, iteration: int, residual: float, linear: int) -> bool:
        """Report an iteration, and tell whether to interrupt the solve."""
        krylov = f"  {linear} Krylov iterations" if iteration and linear > 2 else ""
        name = self._settings.nonlinear.capitalize()
        self.say(f"  {name} {iteration:2}  residual {residual:.2e}{krylov}")
        return False

    def failure(
        self, what: str, outcome: Outcome, *advice: str, cause: str = ""
    ) -> ConvergenceError:
        """Return the error for a solve that has failed, with advice that fits the case."""
        tips = list(advice)
        if "LINEAR_SOLVE" in outcome.reason and self.nonlinear.linear.ksp.pc.getType() != "lu":
            tips.insert(0, "--solver direct, or a larger -ksp_max_it")
        if not self.problem.flow.is_divergence_free:
            tips.append('scheme.name = "divergence-free"')
        if self._is_picard:
            tips.insert(0, 'solver.nonlinear = "newton"')
        return ConvergenceError(
            f"{self.problem.case.origin}: {what} did not converge: {outcome.reason} after "
            f"{outcome.iterations} iterations, at residual {outcome.residual:.2e}. "
            f"{cause}Try {'; or '.join([*tips, 'a finer or graded mesh'])}."
            f"{advice_on_failure(self.problem)}"
        )
