"""The value of a parameter at which a steady state turns unstable."""

import itertools
import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.methods.solver import ITERATION_LIMIT, Solver
from halocline.methods.spectrum import Mode, Spectrum

MARGIN = 4e-3
"""The state is never solved closer to the onset than about this, relatively. There the Jacobian is
singular, and discretisation error would tip the state on to the new branch."""
MAX_TRIALS = 40
SAME_MODE = 0.9


@dataclass(frozen=True)
class Onset:
    """The parameter's value at which a state turns unstable, with the state and the mode."""

    value: float
    frequency: float
    state: PETSc.Vec
    mode: Mode


@dataclass(frozen=True)
class _Trial:
    value: float
    state: PETSc.Vec
    mode: Mode

    @property
    def growth(self) -> float:
        return self.mode.eigenvalue.real


class OnsetSearch:
    """A secant search for the zero of the leading growth rate."""

    def __init__(self, problem: Problem, solver: Solver, name: str, spectrum: Spectrum) -> None:
        self.problem, self.solver, self.name, self.spectrum = problem, solver, name, spectrum
        self.trials: list[_Trial] = []

    def find(self, state: PETSc.Vec) -> Onset:
        """Find the onset, from a steady state at the parameter's present value."""
        start = self.problem.symbols.values[self.name]
        first = self.examine(start, state.copy())
        self.at(start * (0.8 if first.growth > 0 else 1.25) if start else 1.0)
        while len(self.trials) < MAX_TRIALS:
            if bracket := self.bracket():
                low, high = bracket
                if high.value - low.value <= 3.5 * MARGIN * abs(high.value):
                    return _interpolate(self.problem, *self._of_one_mode(low, high))
            guess = self.estimate()
            # Aim beside the onset, on the side where the nearest trial is further from it.
            offsets = [trial.value - guess for trial in self.trials]
            below, above = (
                min((side * offset for offset in offsets if side * offset > 0), default=math.inf)
                for side in (-1, 1)
            )
            self.at(guess + MARGIN * abs(guess) * (-1 if below > above else 1))
        raise self.failure("the leading growth rate does not change sign")

    def _of_one_mode(self, low: _Trial, high: _Trial) -> tuple[_Trial, _Trial]:
        """Return two trials near the onset at which the mode that crosses is the leading one.

        On the stable side another may lead, such as the slow decay of a solute. A secant between
        two modes would miss by much of the bracket, so both are then taken on the unstable side.
        """
        if _overlap(self.problem, low.mode, high.mode) > SAME_MODE:
            return low, high
        stable, unstable = sorted((low, high), key=lambda trial: trial.growth)
        stride = math.copysign(2 * MARGIN * unstable.value, unstable.value - stable.value)
        beyond = self.at(unstable.value + stride)
        is_inside = low.value <= _crossing(unstable, beyond) <= high.value
        return (unstable, beyond) if is_inside else (low, high)

    def examine(self, value: float, state: PETSc.Vec) -> _Trial:
        """Find the leading mode of a steady state, and keep it as a trial."""
        trial = _Trial(value, state, self.spectrum.leading(state))
        self.solver.say(f"Onset search: {self.name} = {value:.7g}, growth rate {trial.growth:.6g}")
        self.trials.append(trial)
        return trial

    def at(self, value: float) -> _Trial:
        """Solve at a value from the nearest state so far, or part of the way if that fails."""
        near = min(self.trials, key=lambda trial: abs(trial.value - value))
        symbols = self.problem.symbols
        for _ in range(8):
            if symbols.accepts(self.name, value):
                symbols.set_parameter(self.name, value)
                state = near.state.copy()
                if self.solver.solve_auxiliary(state, ITERATION_LIMIT).converged:
                    return self.examine(value, state)
            value = (value + near.value) / 2
        raise self.failure(f"no steady state was found beyond {self.name} = {near.value:g}")

    def bracket(self) -> tuple[_Trial, _Trial] | None:
        """Return the two nearest trials whose growth rates differ in sign, if there are any."""
        ordered = sorted(self.trials, key=lambda trial: trial.value)
        pairs = [(a, b) for a, b in itertools.pairwise(ordered) if a.growth * b.growth <= 0]
        return min(pairs, key=lambda pair: pair[1].value - pair[0].value, default=None)

    def estimate(self) -> float:
        """Return the zero of the secant through the two trials that are nearest to neutral.

        It is kept inside any bracket, and else within a factor of three of the nearer.
        """
        best, second = sorted(self.trials, key=lambda trial: abs(trial.growth))[:2]
        guess = _crossing(best, second)
        if bracket := self.bracket():
            low, high = (trial.value for trial in bracket)
            return guess if low < guess < high else (low + high) / 2
        if not best.value or math.isnan(guess):
            return 3 * max((trial.value for trial in self.trials), key=abs)
        guess = best.value * min(max(guess / best.value, 1 / 3), 3)
        is_known = any(math.isclose(guess, trial.value, rel_tol=1e-6) for trial in self.trials)
        return 3 * max((trial.value for trial in self.trials), key=abs) if is_known else guess

    def failure(self, cause: str) -> ConvergenceError:
        """Return the error for a search that has failed."""
        values = [trial.value for trial in self.trials]
        return ConvergenceError(
            f"{self.problem.case.origin}: the search for the onset did not converge between "
            f"{self.name} = {min(values):g} and {max(values):g}: {cause}. Try another first guess."
        )


def _crossing(first: _Trial, second: _Trial) -> float:
    rise = second.growth - first.growth
    return first.value - first.growth * (second.value - first.value) / rise if rise else math.nan


def _overlap(problem: Problem, first: Mode, second: Mode) -> float:
    """Return the cosine of the angle between two complex modes, whatever their phases."""
    weights = problem.system.unit_weights().array_r
    a, b = (weights * (m.real.array_r + 1j * m.imaginary.array_r) for m in (first, second))
    products = np.array([np.vdot(a, b), np.dot(a, b), np.vdot(a, a), np.vdot(b, b)])
    direct, conjugate, *squares = abs(problem.comm.allreduce(products))
    return float(max(direct, conjugate) / math.sqrt(squares[0] * squares[1]))


def _interpolate(problem: Problem, low: _Trial, high: _Trial) -> Onset:
    value = _crossing(low, high)
    share = (value - low.value) / (high.value - low.value)
    unstable = min((t for t in (low, high) if t.growth >= 0), key=lambda trial: trial.growth).mode
    frequencies = [abs(trial.mode.eigenvalue.imag) for trial in (low, high)]
    frequency = (1 - share) * frequencies[0] + share * frequencies[1]
    if not all(frequencies):
        frequency = abs(unstable.eigenvalue.imag)
    state = (1 - share) * low.state + share * high.state
    return Onset(value, frequency, state, _oriented(problem, unstable))


def _oriented(problem: Problem, mode: Mode) -> Mode:
    """Give a mode the same sign on any number of ranks, since an eigenvector's is arbitrary."""
    problem.system.load(mode.real)
    corner = [value_range(problem.comm, axis)[0] for axis in problem.domain.vertices.T]
    x = (ufl.SpatialCoordinate(problem.domain.mesh) - fd.Constant(corner)) / problem.model.length
    uneven = ufl.cos(sum((1.3 + axis) * x[axis] for axis in range(len(x))) + 0.4)
    lean = fd.assemble(
        uneven
        * sum((1 + i) * entry for i, entry in enumerate(problem.flow.u))
        * problem.model.dx(degree=4)
    )
    return mode if lean >= 0 else Mode(mode.eigenvalue, -mode.real, -mode.imaginary)
