"""A solver that a run can stop, or checkpoint, between two Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.methods.solver import Solver
from halocline.run.control import RunControl


@dataclass
class Unfinished:
    """A solve under way, and the nonlinear and linear iterations that it has taken."""

    iterate: PETSc.Vec
    spent: list[int]


SLOW_KRYLOV = 100
"""Iterations per Newton step from which the next preset is the faster."""


class FallBack(Exception):
    """The linear solver is not up to this case, and the next preset should take over."""


class StoppableSolver(Solver):
    """A solver that goes on from an interrupted iterate, and may give way to another preset."""

    def __init__(
        self,
        problem: Problem,
        say: Callable[[str], None],
        control: RunControl,
        unfinished: Unfinished | None,
    ) -> None:
        super().__init__(problem, say)
        self._control, self.unfinished = control, unfinished
        self.may_fall_back = self._is_slow = False

    @property
    @override
    def is_under_way(self) -> bool:
        return self.unfinished is not None

    def solve(
        self,
        state: PETSc.Vec,
        tolerance: float = 0.0,
        give_up_after: int = 0,
        has_poor_guess: bool = False,
    ) -> Outcome:
        """Take up the solve that a checkpoint interrupted, if there is one."""
        before = [0, 0]
        if self.unfinished:
            self.unfinished.iterate.copy(state)
            before = self.unfinished.spent
        self.unfinished = Unfinished(state, before)
        outcome = super().solve(state, tolerance, give_up_after, has_poor_guess)
        if outcome.interrupted:
            self._control.stop_if_asked()
        self.unfinished = None
        return outcome.after(*before)

    @override
    def solve_auxiliary(self, state: PETSc.Vec, give_up_after: int) -> Outcome:
        with self._control.doing_what_a_stop_loses():
            outcome = super().solve_auxiliary(state, give_up_after)
            self._control.stop_if_asked()
        return outcome

    @override
    def examine(self, outcome: Outcome) -> Outcome:
        if self.may_fall_back and "LINEAR_SOLVE" in outcome.reason:
            self.unfinished = None
            raise FallBack("does not converge")
        if self._is_slow and not outcome.converged:
            raise FallBack(f"takes over {SLOW_KRYLOV} iterations")
        return outcome

    @override
    def monitor(self, iteration: int, residual: float, linear: int) -> bool:
        super().monitor(iteration, residual, linear)
        if self.unfinished and iteration:
            steps, krylov = self.unfinished.spent
            self.unfinished.spent = [steps + 1, krylov + linear]
            self._control.checkpoint_within_solve()
        self._is_slow |= self.may_fall_back and linear > SLOW_KRYLOV
        return self._control.wants_stop() or self._is_slow
