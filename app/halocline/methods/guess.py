"""The first steady solve, and what it starts from."""

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.case.rules import used_names
from halocline.formulations.problem import Problem
from halocline.methods.solver import Solver

GUESS_TOLERANCE = 1e-4
GUESS_ITERATION_LIMIT = 8
ADVICE = "scalars.NAME.initial or flow.initial, nearer to the solution"


def _lacks_level_at_rest(problem: Problem) -> bool:
    """Tell whether only entering fluid holds some scalar, so that a start at rest is singular."""
    assignment = problem.model.assignment
    if assignment.is_driven or problem.case.spec.flow.initial is not None:
        return False
    holding = ([c for c in given if c.holds_level] for given in assignment.scalars.values())
    return any(given and all(c.needs_flow for c in given) for given in holding)


def conductive_state(solver: Solver, plain: PETSc.Vec) -> PETSc.Vec | None:
    """Return the solution with no force, but for what the case gives an initial value.

    None if the plain guess is as good, or if that state is not found.
    """
    problem, spec = solver.problem, solver.problem.case.spec
    buoyant = used_names(problem.case, lambda key: key.endswith(("flow.force", ".shear")))
    buoyant |= problem.model.user_terms.names_in(None)
    is_ours = any(scalar.initial is None for n, scalar in spec.scalars.items() if n in buoyant)
    if spec.exact or not (is_ours or _lacks_level_at_rest(problem)):
        return None
    solver.say("First guess: the conductive state")
    state, problem.system.phases = plain.copy(), []
    problem.model.force_share.assign(0.0)
    problem.model.is_conducting.assign(1.0)
    try:
        outcome = solver.nonlinear.solve(state, GUESS_TOLERANCE, GUESS_ITERATION_LIMIT)
    finally:
        problem.model.force_share.assign(1.0)
        problem.model.is_conducting.assign(0.0)
    if not (outcome.converged or outcome.interrupted):
        return None
    initials = [spec.flow.initial, *(scalar.initial for scalar in spec.scalars.values())]
    for unknown, initial in zip(problem.evolving, initials, strict=True):
        if initial is not None:
            part = problem.system.slices[unknown]
            state.array[part] = plain.array_r[part]
    return state


def solve_from_cold(
    solver: Solver, plain: PETSc.Vec, has_poor_guess: bool = False
) -> tuple[PETSc.Vec, Outcome]:
    """Solve from the conductive state, and failing that from the plain first guess."""
    state = None if solver.is_under_way else conductive_state(solver, plain)
    if state is not None:
        outcome = solver.solve(state, has_poor_guess=has_poor_guess)
        if outcome.converged:
            return state, outcome
        solver.say(f"  no convergence ({outcome.reason}); trying uniform scalars instead")
    state = plain.copy()
    return state, solver.solve(state, has_poor_guess=has_poor_guess)
