"""A continuation path, whichever method takes its steps."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.errors import ConvergenceError
from halocline.expressions.parsing import ExpressionError
from halocline.formulations.problem import Problem
from halocline.measure.resolution import poor_resolution
from halocline.methods.method import State, Step
from halocline.methods.solver import Solver
from halocline.methods.spectrum import Spectrum

PASSING_TOLERANCE = 1e-7
"""For states that are only passed on the way to a listed value."""


@dataclass
class PathState(State):
    """The state of a continuation."""

    values: list[float] | None = None
    """In place of the listed values, for a path that starts from another run's result."""
    value: float = 0.0
    reached: int = 0
    """How many of the listed values lie behind."""
    size: float = 0.0
    """Of the next step."""
    previous: PETSc.Vec | None = None
    previous_value: float | None = None
    tangent: PETSc.Vec | None = None
    """With `rise`, its part in the parameter: the direction of the next arclength step."""
    rise: float = 0.0
    growth_rate: float = 0.0
    branch: int = 0
    onset: float | None = None
    folds: list[float] = field(default_factory=list)
    is_coarse_stage: bool = False
    """Whether a finer mesh takes over, from as far as this one gets with ease."""
    fallback: PETSc.Vec | None = None
    fallback_value: float = 0.0
    """An earlier state of the coarse mesh, in case its last is too poor a first guess."""


class Path:
    """The parameter, the listed values and the accepted steps of a continuation."""

    def __init__(self, problem: Problem, solver: Solver, state: PathState) -> None:
        assert problem.case.spec.continuation
        self.problem, self.solver, self.state = problem, solver, state
        self.settings = problem.case.spec.continuation
        self.name = self.settings.parameter

    @property
    def values(self) -> list[float]:
        """Return the values to pass through, with no repeats."""
        listed = self.state.values or self.problem.case.numbers(self.settings.values)
        return [value for value, _ in itertools.groupby(listed)]

    @property
    def seeks_onset(self) -> bool:
        """Tell whether it is still to switch branches.

        A path that starts from another run's result is on its branch already.
        """
        return self.settings.switch and not self.state.values and not self.state.branch

    @cached_property
    def spectrum(self) -> Spectrum:
        """Return the eigenproblem of its states."""
        return Spectrum(self.problem, self.solver)

    @property
    def is_at_end(self) -> bool:
        """Tell whether the last value has been reached."""
        return self.state.reached == len(self.values)

    def set_value(self, value: float) -> None:
        """Give the parameter a value, and check the data for it."""
        try:
            self.problem.symbols.set_parameter(self.name, value)
        except ExpressionError as error:
            cause = f"at {self.name} = {value:g} an expression has no value: {error}"
            raise self.problem.case.error("continuation.values", cause) from None
        self.problem.data.check_net_inflow()

    def resolution_hint(self) -> str:
        """Return a sentence that names the mesh, if the last accepted state is not resolved."""
        self.set_value(self.state.value)
        self.problem.system.load(self.state.state)
        sign = poor_resolution(self.problem, is_suspect=True)
        return f"The mesh is the likely cause: {sign}. " if sign else ""

    def accept(self, solution: PETSc.Vec, value: float, outcome: Outcome | None) -> Step:
        """Make a solution the path's last, and return its step."""
        state, most = self.state, self.settings.max_steps
        if state.steps >= most:
            raise ConvergenceError(
                f"{self.problem.case.origin}: continuation.max_steps: {most} steps reached only "
                f"{self.name} = {value:g}. Try more steps, or values closer together"
            )
        place: dict[str, Any] = {self.name: value}
        # Past the switch, the growth rate is found only if the case asks for it.
        if self.settings.stability or self.seeks_onset:
            leading = self.spectrum.leading(solution).eigenvalue
            place |= {"growth_rate": leading.real, "frequency": abs(leading.imag)}
            state.growth_rate = leading.real
            self.solver.say(f"  leading growth rate {leading.real:.6g}")
        if self.settings.switch:
            place["branch"] = state.branch
        if state.steps:
            state.previous, state.previous_value = state.state, state.value
        state.state, state.value = solution, value
        state.steps += 1
        return Step(outcome, place)
