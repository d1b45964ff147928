"""A steady state at rest that is unstable, and a first guess whose pattern a solve has lost.

Newton's method goes to the nearest root, which is often the conductive state.
"""

import math

import ufl
from petsc4py import PETSc

from halocline.formulations.problem import Problem
from halocline.keys.entries import leaves
from halocline.measure.fields import cell_integrals, mean_of
from halocline.methods.instability import (
    LEAST_RAYLEIGH,
    Layering,
    Undecided,
    growing_mode,
    is_at_rest,
    is_buoyant,
)
from halocline.methods.solver import Solver
from halocline.model.scales.driving import rotational_force
from halocline.physics.states import ScalarState, States

ALIKE = 1e-3
"""A guess's force does at least this share of the most work that it could on a flow like it."""


def growth_at_rest(solver: Solver, state: PETSc.Vec) -> float:
    """Return the growth rate of a steady state that is at rest and unstable, and else 0.

    It is NaN if the state is top-heavy but the eigensolver fails.
    """
    try:
        mode = growing_mode(solver, state, in_motion_too=False)
    except Undecided:
        return math.nan
    return mode.eigenvalue.real if mode else 0.0


def describe_instability(growth: float) -> str:
    """Return the warning for a result of `growth_at_rest` other than 0."""
    verdict = (
        "top-heavy, and whether it is stable could not be found"
        if math.isnan(growth)
        else f"unstable: a disturbance grows at the rate {growth:.4g}"
    )
    return (
        f"this state is {verdict}. For the flow that would set in, use continuation.switch "
        "or a [time] table"
    )


def pattern_size(problem: Problem) -> float:
    """Return the force of the case's first guess that pressure cannot hold; 0 if it has none."""
    if not is_buoyant(problem):
        return 0.0
    sampler, typical = problem.model.sampler, problem.model.scales.typical
    given = {n: s.initial for n, s in problem.case.spec.scalars.items() if s.initial is not None}
    if not given:
        return 0.0
    size, plain = (rotational_force(sampler, state) for state in (typical | given, typical))
    least = 1e4 * problem.model.scales.noise_speed * problem.model.scales.least_resistance
    return size if size > 2 * plain + least else 0.0


def has_pattern(problem: Problem) -> bool:
    """Tell whether the case's first guess would set a buoyant fluid moving, or has it moving."""
    is_moving = any(leaves(problem.case.spec.flow.initial)) and is_buoyant(problem)
    return is_moving or pattern_size(problem) > 0


def has_lost_pattern(solver: Solver, solution: PETSc.Vec) -> bool:
    """Tell whether a solution is unlike the flow that the case's first guess shows."""
    problem, model, data = solver.problem, solver.problem.model, solver.problem.data
    if problem.turbulence or not has_pattern(problem):
        return False
    problem.system.load(solution)
    if is_at_rest(problem):
        return growth_at_rest(solver, solution) != 0
    if Layering(problem).rayleigh_number() < LEAST_RAYLEIGH:
        return False
    u, zero = problem.flow.u, ufl.zero(model.dimension)
    if size := pattern_size(problem):
        guess = States({n: ScalarState(data.initial_scalar(n), zero) for n in problem.transports})
        shown = model.flow(guess).force - model.flow(model.typical_scalars).force
    else:
        shown = data.initial_velocity()
        size = model.sampler.largest(
            model.sampler.at(model.spec.flow.initial, model.sampler.centres, {})
        )
    work, energy = (mean_of(problem, cell_integrals(problem, ufl.inner(f, u))) for f in (shown, u))
    return work < ALIKE * size * math.sqrt(energy)
