"""The derivative of one measured number by every parameter, from one adjoint solve.

Distant terms have no transpose, so with those each parameter takes a linear solve of its own.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from halocline.algebra.adjoint import Adjoint, gradient
from halocline.case.case import Case
from halocline.case.rules import physical_trees, used_names
from halocline.errors import ConvergenceError
from halocline.expressions.parsing import (
    COMPARISONS,
    COORDINATES,
    OF_FLOW,
    OF_MESH,
    PRESSURE,
    Call,
    names,
    parse,
    walk,
)
from halocline.formulations.problem import Problem
from halocline.measure.goals import name_of
from halocline.measure.measurements import Measurements
from halocline.measure.quantity import Path
from halocline.methods.accuracy.enriched import EnrichedProblem
from halocline.methods.accuracy.estimate import measured_at
from halocline.methods.solver import Solver

DIFFERENCE_STEP = 1e-5
CONSTRAINT_WEIGHT = 1e-5
"""A constraint's term is no part of the true Jacobian, so it is scaled down by this."""


Change = Callable[[str, list[float]], float]
"""A goal's change as the named parameter goes from one value to another close by."""


def refuse_without_form(problem: Problem, path: Path, key: str) -> None:
    """Refuse a goal that is no integral of the state, and so has no adjoint."""
    if problem.shared(Measurements).quantity(path[0]).functional(path[1:]) is None:
        raise problem.case.error(
            key,
            f"{name_of(path)} has no sensitivity. Take a flux, a force, an integral, a scalar's "
            "mean or velocity.rms",
        )


def _load(problem: Problem, path: Path) -> PETSc.Vec:
    system = problem.system
    load = gradient(system, problem.shared(Measurements).quantity(path[0]).functional(path[1:]))
    if problem.model.is_closed and path[0] in ("force", "integrals"):
        # These take the pressure without its mean.
        level, uniform = (
            gradient(system, problem.flow.pressure() * problem.model.dx),
            load.duplicate(),
        )
        uniform.zeroEntries()
        for mode in system.null_modes:
            uniform.array[system.slices[mode.unknown]] += mode.values
        load.axpy(-load.dot(uniform) / level.dot(uniform), level)
    return load


def _failure(problem: Problem, kind: str) -> ConvergenceError:
    cause = f"{kind} solve of --sensitivity did not converge. Try --solver direct."
    return ConvergenceError(f"{problem.case.origin}: {cause}")


def _adjoint(solver: Solver, state: PETSc.Vec, path: Path) -> tuple[PETSc.Vec, np.ndarray]:
    problem = solver.problem
    problem.system.load(state)
    load = _load(problem, path)
    with ExitStack() as stack:
        for rate in {constraint.rate for constraint in problem.system.constraints}:
            stack.callback(rate.assign, float(rate))
            rate.assign(CONSTRAINT_WEIGHT * float(rate))
        solver.nonlinear.linear.linearise(state)
        adjoint = Adjoint(solver.nonlinear.linear, state)
        found = adjoint.solve(load)
    if not adjoint.has_converged:
        raise _failure(problem, "the adjoint")
    return found


def switching_parameters(case: Case) -> set[str]:
    """Return the parameters that move a jump in the data across the mesh.

    A small change of one moves the jump past no quadrature point, so a difference shows nothing.
    """
    varying, moving = {*COORDINATES, *case.spec.scalars, *OF_FLOW, *OF_MESH, PRESSURE}, set()
    varying -= case.parameters.keys()
    measured = (entry.of for entry in case.spec.output.integrals.values())
    for node in (n for tree in (*physical_trees(case), *map(parse, measured)) for n in walk(tree)):
        if (
            isinstance(node, Call)
            and node.function in (*COMPARISONS, "sign")
            and names(node) & varying
        ):
            moving |= names(node) & case.parameters.keys()
    while (
        more := {n for name in moving for n in names(parse(case.spec.parameters[name]))}
        - moving
        - {"pi"}
    ):
        moving |= more
    return moving


def _residual_at(problem: Problem, state: PETSc.Vec) -> PETSc.Vec:
    """Return a state's residual, with the targets that the parameters now give."""
    system, residual = problem.system, state.duplicate()
    system.impose(state.copy())
    retargeted = [
        replace(constraint, target=constraint.find_target())
        if constraint.find_target
        else constraint
        for constraint in system.constraints
    ]
    with system.constrained_by(retargeted):
        system.residual(state, residual)
    return residual


def _by_tangent(solver: Solver, state: PETSc.Vec, path: Path) -> Change:
    """Return the goal's change, from that of the state in the whole linearised equations."""
    problem, linear = solver.problem, solver.nonlinear.linear
    linear.linearise(state)

    def change(name: str, ends: list[float]) -> float:
        residuals, goals, shift = [], [], state.duplicate()
        for end in ends:
            with problem.symbols.trying(name, end):
                residuals.append(_residual_at(problem, state))
        problem.system.impose(state.copy())
        if not linear.solve_whole(state, residuals[0] - residuals[1], shift):
            raise _failure(problem, "a linear")
        for end in ends:
            share = (end - problem.symbols.values[name]) / (ends[1] - ends[0])
            with problem.symbols.trying(name, end):
                problem.system.impose(moved := state + share * shift)
                goals.append(measured_at(problem, moved)[path])
        return float(goals[1] - goals[0])

    return change


def _by_adjoint(solver: Solver, state: PETSc.Vec, path: Path) -> Change:
    """Return the goal's change, from that of the Lagrangian at the same state."""
    problem, system = solver.problem, solver.problem.system
    weights, by_target = _adjoint(solver, state, path)

    def lagrangian(name: str, value: float) -> float:
        moved, residual = state.copy(), state.duplicate()
        with problem.symbols.trying(name, value):
            system.impose(moved)
            system.residual(moved, residual)
            targets = [
                constraint.find_target() if constraint.find_target else 0.0
                for constraint in system.constraints
            ]
            return float(
                measured_at(problem, moved)[path] - weights.dot(residual) + by_target @ targets
            )

    return lambda name, ends: lagrangian(name, ends[1]) - lagrangian(name, ends[0])


def sensitivities(solver: Solver, state: PETSc.Vec, path: Path) -> dict[str, float | None]:
    """Return the derivative by each parameter; None if it shapes the mesh or moves a jump.

    Parameters that are defined by another follow it.
    """
    problem, system = solver.problem, solver.problem.system
    if problem.case.spec.solver.nonlinear == "picard":
        enriched = EnrichedProblem(problem, solver, problem.case.spec.scheme.degree)
        with enriched.solver() as newton:
            return sensitivities(newton, enriched.prolong(state), path)
    change = (_by_tangent if system.has_distant_terms else _by_adjoint)(solver, state, path)
    of_mesh = used_names(problem.case, lambda key: key.startswith("mesh."))
    of_mesh |= switching_parameters(problem.case)
    found: dict[str, float | None] = dict.fromkeys(problem.symbols.values)
    for name, value in problem.symbols.values.items():
        step = DIFFERENCE_STEP * (abs(value) or 1e-2)
        ends = [
            end if problem.symbols.accepts(name, end) else value
            for end in (value - step, value + step)
        ]
        if name not in of_mesh and ends[0] < ends[1]:
            found[name] = change(name, ends) / (ends[1] - ends[0])
    system.impose(state.copy())
    system.load(state)
    return found
