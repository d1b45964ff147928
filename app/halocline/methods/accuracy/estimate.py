"""The error of every measured number, from the same case one degree up.

That solve starts at the answer, so one Jacobian serves it, and then the adjoint of the goal too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from halocline.algebra.adjoint import Adjoint, gradient
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.measure.goals import Goal, numbers
from halocline.measure.heat_balance import heat_entering
from halocline.measure.measurements import Measurements
from halocline.measure.quantity import Path
from halocline.methods.accuracy.enriched import EnrichedProblem
from halocline.methods.accuracy.indicators import Indicators
from halocline.methods.solver import ITERATION_LIMIT, Solver

SATURATION = 0.25
"""The share of an error that one more degree is taken to leave."""
GAIN = 1e-5
"""The residual of the richer equations is brought down to this share."""
ROUGH_ADJOINT = 1e-3


@dataclass
class Estimate:
    """The estimated errors of a state's numbers, and the cells that they come from."""

    errors: dict[Path, float]
    """Absolute. Empty if the richer equations have no solution near the answer."""
    relative: float | None
    """That of the goal's worst entry."""
    shares: np.ndarray
    """Each of this rank's cells' share of the error. All ranks' add up to 1."""


def _findings_at(problem: Problem, state: PETSc.Vec) -> dict[str, Any]:
    problem.system.load(state)
    measurements = problem.shared(Measurements)
    found = measurements.measure()
    return found | {key: measurements.quantity(key).measure() for key in ("surfaces", "regions")}


def measured_at(problem: Problem, state: PETSc.Vec) -> dict[Path, float]:
    """Return every measured number of a state, by its path."""
    return dict(numbers(_findings_at(problem, state)))


def _with_heat_balance(problem: Problem, state: PETSc.Vec) -> dict[Path, float]:
    found = _findings_at(problem, state)
    if problem.case.spec.fluid:
        found["heat_balance"] = {"entering": heat_entering(problem, found)[0]}
    return dict(numbers(found))


class Estimator:
    """Estimates errors by solving once more, one degree up."""

    def __init__(self, problem: Problem, solver: Solver, goal: Goal) -> None:
        self._problem, self._solver, self._goal = problem, solver, goal
        self._prefers_direct = False

    @cached_property
    def _enriched(self) -> EnrichedProblem:
        degree = self._problem.flow.degree - self._problem.domain.parts.is_revolved
        return EnrichedProblem(self._problem, self._solver, degree + 1)

    @cached_property
    def _indicators(self) -> Indicators:
        return Indicators(self._enriched.problem)

    def at(self, state: PETSc.Vec, enough: float = -1.0) -> Estimate:
        """Return the estimate for a state.

        If the relative error is at most `enough`, the cells' shares are found with no adjoint.
        """
        richer, values = self._enriched.problem, _with_heat_balance(self._problem, state)
        start, system = self._enriched.prolong(state), richer.system
        with self._enriched.solver(self._prefers_direct) as solver:
            linear, residual = solver.nonlinear.linear, start.duplicate()
            system.impose(start)
            system.residual(start, residual)
            solution, scale = start.copy(), solver.nonlinear.convergence.sizes.scale()
            linear.keep_jacobian(1.0)
            outcome = solver.solve(solution, GAIN * residual.norm() / scale, ITERATION_LIMIT)
            if outcome.converged:
                better = _with_heat_balance(richer, solution)
                errors = {
                    path: abs(better[path] - value) / (1 - SATURATION)
                    for path, value in values.items()
                    if path in better
                }
                worst, relative = self._worst(values, better)
                kinds = [self._indicators.of_fields(solution - start, solution)]
                if relative <= enough:
                    return Estimate(errors, relative, self._shares(kinds))
                quantity = richer.shared(Measurements).quantity(worst[0])
                if functional := quantity.functional(worst[1:]):
                    load = gradient(system, functional)
                    weights = Adjoint(linear, solution, ROUGH_ADJOINT).solve(load)[0]
                    kinds.append(
                        self._indicators.of_goal(residual, self._enriched.enrichment_of(weights))
                    )
                return Estimate(errors, relative, self._shares(kinds))
            if "LINEAR_SOLVE" not in outcome.reason or self._prefers_direct:
                linear.linearise(start)
                linear.solve(residual, solution)
                return Estimate(
                    {}, None, self._shares([self._indicators.of_fields(solution, start)])
                )
        self._prefers_direct = True
        return self.at(state, enough)

    def _worst(self, values: dict[Path, float], better: dict[Path, float]) -> tuple[Path, float]:
        """Return the goal's worst entry. The level that a change of flow carries is no error."""
        values = {path: value for path, value in values.items() if path[0] != "heat_balance"}
        changes = {path: better[path] - values[path] for path in values.keys() & better.keys()}
        sizes = {path: abs(self._goal.without_level(path, changes)) for path in changes}
        return self._goal.worst(values, {p: size / (1 - SATURATION) for p, size in sizes.items()})

    def _shares(self, kinds: list[np.ndarray]) -> np.ndarray:
        """Return each cell's share: half by the goal, and half by the fields."""
        comm = self._problem.comm
        scaled = [kind / size for kind in kinds if 0 < (size := total(comm, kind.sum())) < np.inf]
        shares = sum(scaled) if scaled else np.ones(len(kinds[0]))
        return np.asarray(shares / total(comm, np.sum(shares)))
