"""Pseudo-arclength continuation (Keller), which passes folds and leaves bifurcation points."""

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.drivers.axis import Axis
from halocline.drivers.onset import Onset
from halocline.drivers.path import PASSING_TOLERANCE, Path
from halocline.errors import ConvergenceError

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
        self.path, self.session, self.axis = path, path.session, Axis.through(path.values)
        problem, state = self.session.problem, self.session.vectors["state"]
        self.here = _Point(state, self.axis.position(self.session.numbers["value"]))
        scales, self._weights = problem.model.scales, state.duplicate()
        self._weights.zeroEntries()
        spreads = [None, *(scalar.spread for scalar in scales.scalars.values())]
        diffusivity = max(
            (s.diffusivity for s in scales.scalars.values()), default=scales.viscosity
        )
        for unknown, spread in zip(problem.evolving, spreads, strict=True):
            part = problem.system.slices[unknown]
            values = state.array_r[part]
            count, squares = problem.comm.allreduce(np.array([len(values), values @ values]))
            size = spread or math.sqrt(squares / count) + diffusivity / problem.domain.length
            self._weights.array[part] = 1 / (count * size**2)

    def dot(self, left: _Point, right: _Point) -> float:
        return float((self._weights * left.state).dot(right.state) + left.position * right.position)

    def unit(self, direction: _Point) -> _Point:
        length = math.sqrt(self.dot(direction, direction))
        return _Point(direction.state / length, direction.position / length)

    def _residual(self, point: _Point, shift: float = 0.0) -> PETSc.Vec:
        system = self.session.problem.system
        self.path.set_value(self.axis.value(point.position + shift))
        out = point.state.duplicate()
        system.impose(point.state.copy())
        system.residual(point.state, out)
        return out

    def correct(self, point: _Point, tangent: _Point) -> tuple[_Point, Outcome]:
        """Newton's method in the plane normal to the tangent, by bordering."""
        solver, linear, first = self.session.solver, 0, math.inf
        fix, slope = point.state.duplicate(), point.state.duplicate()
        symbols = self.session.problem.symbols
        for iteration in range(MAX_CORRECTIONS + 1):
            relative = math.nan
            if not symbols.accepts(self.path.name, self.axis.value(point.position)):
                break
            derivative = (self._residual(point, 1e-6) - self._residual(point, -1e-6)) / 2e-6
            residual = self._residual(point)
            relative = residual.norm() / solver.residual_scale()
            self.session.log(f"  Newton {iteration:2}  residual {relative:.2e}")
            if iteration and relative < PASSING_TOLERANCE / 10:
                self.session.problem.system.remove_null_mode(point.state)
                return point, Outcome(True, iteration, linear, relative, "converged")
            first = min(first, relative)
            if not relative < 100 * first + PASSING_TOLERANCE or iteration == MAX_CORRECTIONS:
                break
            solver.linearise(point.state)
            for right_side, solution in ((residual, fix), (derivative, slope)):
                if not solver.solve_linear(right_side, solution):
                    return point, Outcome(
                        False, iteration, linear, relative, "DIVERGED_LINEAR_SOLVE"
                    )
                linear += solver.ksp.getIterationNumber()
            along = _Point(slope, -1.0)
            share = self.dot(tangent, _Point(fix, 0.0)) / self.dot(tangent, along)
            point = point.plus(-1, _Point(fix, 0.0)).plus(share, along)
        return point, Outcome(False, iteration, linear, relative, "too slow")


def start_along_branch(path: Path) -> None:
    """Goes on in the direction of the last natural step."""
    numbers, vectors, axis = path.session.numbers, path.session.vectors, Axis.through(path.values)
    vectors["tangent"] = vectors["state"] - vectors["previous"]
    rise = axis.position(numbers["value"]) - axis.position(numbers["previous_value"])
    numbers.update(rise=rise, size=FIRST_SIZE)


def start_along_mode(path: Path, onset: Onset) -> None:
    """Steps off the first branch at its onset."""
    session = path.session
    if onset.frequency:
        raise ConvergenceError(
            f"{session.case.origin}: continuation.switch: the onset at {path.name} = "
            f"{onset.value:g} is oscillatory, so no steady branch starts there. Try [time]"
        )
    session.log(f"Switching branch at {path.name} = {onset.value:.6g}")
    path.set_value(onset.value)
    session.vectors["tangent"] = onset.mode.real
    # The listed values beyond the onset are still to be reached, on the new branch.
    ahead = (
        index
        for index in range(1, len(path.values))
        if (path.values[index] - onset.value) * (path.values[index - 1] - onset.value) <= 0
    )
    updates = {"rise": 0.0, "size": FIRST_SIZE, "branch": 1, "onset": onset.value}
    path.accept(
        onset.state, onset.value, None, reached=next(ahead, len(path.values) - 1), **updates
    )


def follow_arc(path: Path) -> None:
    session, numbers, vectors = path.session, path.session.numbers, path.session.vectors
    while not path.is_at_end:
        arc = _Arc(path)
        tangent = arc.unit(_Point(vectors["tangent"], numbers["rise"]))
        session.log(
            f"Arclength step {numbers['size']:.3g} from {path.name} = {numbers['value']:.6g}"
        )
        with session.solver.timer:
            point, outcome = arc.correct(arc.here.plus(numbers["size"], tangent), tangent)
        chord = point.plus(-1, arc.here)
        is_smooth = outcome.converged and (
            arc.dot(arc.unit(chord), tangent) > LEAST_COSINE or numbers["size"] <= FIRST_SIZE / 4
        )
        goal = path.values[numbers["reached"]]
        share = (arc.axis.position(goal) - arc.here.position) / (chord.position or math.nan)
        arrives, value = 0 < share <= 1, arc.axis.value(point.position)
        if is_smooth and arrives:
            point, value = arc.here.plus(share, chord), goal
            path.set_value(goal)
            outcome = session.solve_aside(point.state, MAX_CORRECTIONS)
        if not (is_smooth and outcome.converged):
            numbers["size"] /= 2
            if numbers["size"] < SMALLEST_SIZE:
                raise session.failure(f"the arc beyond {path.name} = {numbers['value']:g}", outcome)
            session.stop_if_asked()
            continue
        if chord.position * numbers["rise"] < 0:
            session.log(f"  passed a fold near {path.name} = {numbers['value']:.6g}")
            numbers.setdefault("folds", []).append(numbers["value"])
        path.set_value(value)
        vectors["tangent"] = chord.state
        size = min(LARGEST_SIZE, numbers["size"] * (1.5 if outcome.iterations <= 4 else 1))
        path.accept(
            point.state,
            value,
            outcome,
            rise=chord.position,
            size=size,
            reached=numbers["reached"] + arrives,
        )
