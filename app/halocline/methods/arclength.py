"""Pseudo-arclength continuation (Keller), which passes folds and leaves bifurcation points."""

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.errors import ConvergenceError
from halocline.methods.axis import Axis
from halocline.methods.method import Step
from halocline.methods.onset import Onset
from halocline.methods.path import PASSING_TOLERANCE, Path

FIRST_SIZE = 0.1
LARGEST_SIZE = 0.8
SMALLEST_SIZE = 1e-5
MAX_CORRECTIONS = 7
LEAST_COSINE = 0.9
"""A step that turns more than this from its tangent may have jumped to another branch."""


@dataclass
class _Point:
    """A state with the parameter's position on its axis, or a difference of two."""

    state: PETSc.Vec
    position: float

    def plus(self, factor: float, other: "_Point") -> "_Point":
        state = self.state.copy()
        state.axpy(factor, other.state)
        return _Point(state, self.position + factor * other.position)


class _Arc:
    """Lengths count each scalar against its spread, and velocity against its present size."""

    def __init__(self, path: Path) -> None:
        self.path, self.axis = path, Axis.through(path.values)
        problem, state = path.problem, path.state.state
        self.here = _Point(state, self.axis.position(path.state.value))
        scales, self._weights = problem.model.current_scales, state.duplicate()
        self._weights.zeroEntries()
        facet = problem.domain.spacing ** (problem.domain.dimension - 1)
        spreads = [None, *(scalar.spread for scalar in scales.scalars.values())]
        for unknown, spread in zip(problem.evolving, spreads, strict=True):
            part = problem.system.slices[unknown]
            values = state.array_r[part]
            count, squares = problem.comm.allreduce(np.array([len(values), values @ values]))
            area = facet if unknown.is_piola_mapped else 1
            size = spread or math.sqrt(squares / count) + scales.diffusive_speed * area
            self._weights.array[part] = 1 / (count * size**2)

    def dot(self, left: _Point, right: _Point) -> float:
        return float((self._weights * left.state).dot(right.state) + left.position * right.position)

    def unit(self, direction: _Point) -> _Point:
        length = math.sqrt(self.dot(direction, direction))
        return _Point(direction.state / length, direction.position / length)

    def _residual(self, point: _Point, shift: float = 0.0) -> PETSc.Vec:
        system = self.path.problem.system
        self.path.set_value(self.axis.value(point.position + shift))
        out = point.state.duplicate()
        system.impose(point.state.copy())
        system.residual(point.state, out)
        return out

    def correct(self, point: _Point, tangent: _Point) -> tuple[_Point, Outcome]:
        """Correct a point by Newton's method, in the plane normal to the tangent."""
        solver, first = self.path.solver.nonlinear.linear, math.inf
        solver.iterations = 0
        convergence = self.path.solver.nonlinear.convergence
        self.path.solver.phases.hold(point.state)
        fix, slope = point.state.duplicate(), point.state.duplicate()
        symbols, last = self.path.problem.symbols, math.inf
        for iteration in range(MAX_CORRECTIONS + 1):
            relative = math.nan
            if not symbols.accepts(self.path.name, self.axis.value(point.position)):
                break
            derivative = (self._residual(point, 1e-6) - self._residual(point, -1e-6)) / 2e-6
            residual = self._residual(point)
            relative = residual.norm() / convergence.sizes.scale()
            self.path.solver.say(f"  Newton {iteration:2}  residual {relative:.2e}")
            is_stuck = relative > last / 2 and convergence.is_at_round_off(
                point.state, residual.norm()
            )
            last = relative
            if iteration and (relative < PASSING_TOLERANCE / 10 or is_stuck):
                solver.system.remove_null_mode(point.state)
                return point, Outcome(True, iteration, solver.iterations, relative, "converged")
            first = min(first, relative)
            if not relative < 100 * first + PASSING_TOLERANCE or iteration == MAX_CORRECTIONS:
                break
            solver.linearise(point.state)
            for right_side, solution in ((residual, fix), (derivative, slope)):
                if not solver.solve_whole(point.state, right_side, solution):
                    work = iteration, solver.iterations, relative
                    failed = Outcome(False, *work, "DIVERGED_LINEAR_SOLVE")
                    return point, self.path.solver.examine(failed)
            along = _Point(slope, -1.0)
            share = self.dot(tangent, _Point(fix, 0.0)) / self.dot(tangent, along)
            point = point.plus(-1, _Point(fix, 0.0)).plus(share, along)
        return point, Outcome(False, iteration, solver.iterations, relative, "too slow")


class Arclength:
    """The pseudo-arclength steps of a path."""

    def __init__(self, path: Path) -> None:
        self._path, self._state, self._solver = path, path.state, path.solver

    def start_along_branch(self) -> None:
        """Go on in the direction of the last natural step."""
        state, axis = self._state, Axis.through(self._path.values)
        assert state.previous_value is not None
        state.tangent, state.size = state.state - state.previous, FIRST_SIZE
        state.rise = axis.position(state.value) - axis.position(state.previous_value)

    def start_along_mode(self, onset: Onset) -> Step:
        """Step off the first branch at its onset."""
        path, state, values = self._path, self._state, self._path.values
        if onset.frequency:
            raise ConvergenceError(
                f"{path.problem.case.origin}: continuation.switch: the onset at {path.name} = "
                f"{onset.value:g} is oscillatory, so no steady branch starts there. Try [time]"
            )
        self._solver.say(f"Switching branch at {path.name} = {onset.value:.6g}")
        path.set_value(onset.value)
        # The listed values beyond the onset are still to be reached, on the new branch.
        ahead = (
            index
            for index in range(1, len(values))
            if (values[index] - onset.value) * (values[index - 1] - onset.value) <= 0
        )
        state.tangent, state.rise, state.size = onset.mode.real, 0.0, FIRST_SIZE
        state.branch, state.onset, state.reached = 1, onset.value, next(ahead, len(values) - 1)
        return path.accept(onset.state, onset.value, None)

    def advance(self) -> Step | None:
        """Try one step along the tangent, and halve the next if it fails."""
        path, state, solver, arc = self._path, self._state, self._solver, _Arc(self._path)
        tangent = arc.unit(_Point(state.tangent, state.rise))
        solver.say(f"Arclength step {state.size:.3g} from {path.name} = {state.value:.6g}")
        with solver.nonlinear.timer:
            point, outcome = arc.correct(arc.here.plus(state.size, tangent), tangent)
        chord = point.plus(-1, arc.here)
        is_smooth = outcome.converged and (
            arc.dot(arc.unit(chord), tangent) > LEAST_COSINE or state.size <= FIRST_SIZE / 4
        )
        goal = path.values[state.reached]
        share = (arc.axis.position(goal) - arc.here.position) / (chord.position or math.nan)
        arrives, value = 0 < share <= 1, arc.axis.value(point.position)
        if is_smooth and arrives:
            point, value = arc.here.plus(share, chord), goal
            path.set_value(goal)
            outcome = solver.solve_auxiliary(point.state, MAX_CORRECTIONS)
        if not (is_smooth and outcome.converged):
            state.size /= 2
            if state.size < SMALLEST_SIZE:
                what = f"the arc beyond {path.name} = {state.value:g}"
                raise solver.failure(what, outcome, cause=path.resolution_hint())
            return None

        if chord.position * state.rise < 0:
            solver.say(f"  passed a fold near {path.name} = {state.value:.6g}")
            state.folds.append(state.value)
        path.set_value(value)
        step = path.accept(point.state, value, outcome)
        state.tangent, state.rise, state.reached = (
            chord.state,
            chord.position,
            state.reached + arrives,
        )
        state.size = min(LARGEST_SIZE, state.size * (1.5 if outcome.iterations <= 4 else 1))
        return step
