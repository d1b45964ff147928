"""A problem and its first state: from the case, a checkpoint, or another run's result."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.changes import measures_the_same
from halocline.case.load import at_last_continuation_value, vary_in_its_scheme
from halocline.case.turbulence_rules import refuse_with_closure
from halocline.errors import InputError
from halocline.formulations.problem import Problem
from halocline.host.parallel import on_first_ranks, on_root
from halocline.host.timing import stage
from halocline.mesh.box import box_cells
from halocline.methods.method import State
from halocline.methods.path import PathState
from halocline.model.unresolved import refuse_unresolved
from halocline.planning.convection import is_strongly_convective
from halocline.planning.default_mesh import with_numerics
from halocline.planning.plan import Plan, choose_preset
from halocline.planning.sizing import COARSEST_UNKNOWNS
from halocline.results.checkpoint import Checkpoint, Progress
from halocline.results.folder import Folder
from halocline.results.log import Log
from halocline.run.initial_guess import InitialGuess, find_start_checkpoint
from halocline.run.request import Request
from halocline.run.result import Result

COARSE_TOLERANCE = 1e-4
"""A coarse mesh's own error is larger."""
LEAST_FOR_GUESS = 8000
"""A mesh with fewer unknowns seldom resolves a flow that needs the coupled solver."""
_NO_PATH = "The coarse mesh cannot follow the path; following it on the real mesh."
_NO_GUESS = "The coarser mesh gives no solution; starting from cold on the real one."


def resume(
    case: Case, checkpoint: Checkpoint, comm: MPI.Comm, log: Log
) -> tuple[Problem, Progress]:
    """Return the problem and the progress that a checkpoint holds."""
    for _, cause in checkpoint.passed_over:
        log.warn(f"{cause}; using the checkpoint before it")
    on_root(comm, checkpoint.set_damaged_aside)
    log(f"Resuming from {checkpoint.path}")
    with stage("mesh"):
        domain, functions = checkpoint.load_domain(comm)
    with stage("forms"):
        problem = Problem(case, domain)
    progress = checkpoint.progress(problem, functions)
    if not measures_the_same(checkpoint.case, case):
        for key in ("probes", "planes", "integrals", "crossings"):
            progress.numbers.get("measured", {}).pop(key, None)
    return problem, progress


def set_up(
    plan: Plan, start_from: Path | Result | None, log: Log
) -> tuple[Problem, InitialGuess | None]:
    """Return the problem, and the result in `start_from`, whose mesh it shares if it can."""
    case, comm, guess = plan.case, plan.comm, None
    with stage("mesh"):
        if isinstance(start_from, Result):
            guess = InitialGuess.of_result(start_from, comm)
            log("Starting from an earlier result")
        elif start_from:
            guess = InitialGuess.load(on_root(comm, find_start_checkpoint, start_from), comm)
            log(f"Starting from the result in {start_from}")
        # Another release may have read the same files otherwise.
        theirs = guess.domain if guess else None
        ours = plan.info.parts.boundaries, plan.info.parts.interfaces
        is_alike = theirs and (theirs.parts.boundaries, theirs.parts.interfaces) == ours
        is_alike = (
            theirs and is_alike and theirs.parts.has_moved_lines == plan.info.parts.has_moved_lines
        )
        is_same_mesh = guess and is_alike and on_root(comm, guess.has_mesh_of, case)
        domain = theirs if theirs and is_same_mesh else plan.build_domain()
    log("Setting up. A case's first run compiles its kernels, which can take a minute.")
    with stage("forms"):
        problem = Problem(case, domain)
        problem.data.check(is_seeded=bool(guess))
    return problem, guess


def first_progress(problem: Problem, guess: InitialGuess | None) -> Progress:
    """Return a new run's progress, from an initial guess or from the case."""
    if not guess:
        return Progress(*State(problem.initial_state()).stored())
    first, *fallback = guess.states_for(problem)
    state = State(first, starts_from_result=True)
    if path := problem.case.spec.continuation:
        last = problem.case.parameters[path.parameter]
        values = [guess.parameters.get(path.parameter, last), *(guess.ahead or [last])]
        state = PathState(first, values=values)
        if guess.fallback:
            state.fallback, state.fallback_value = (
                fallback[0],
                guess.fallback.parameters[path.parameter],
            )
    return Progress(*state.stored())


def _on_coarser_mesh(plan: Plan, overrides: dict[str, Any]) -> Plan | None:
    overrides = overrides | {
        "adapt": None,
        "output": {"paraview": False, "picture": False, "report": False},
        "solver.tolerance": COARSE_TOLERANCE,
    }
    coarse = Plan.of(vary_in_its_scheme(plan.case, overrides), plan.comm)
    return coarse if 2 * coarse.size.unknowns <= plan.size.unknowns else None


def coarse_plan(plan: Plan) -> Plan | None:
    """Return the case on the mesh of `continuation.coarse_cells`, if that is much smaller."""
    path = plan.case.spec.continuation
    if not path or not path.coarse_cells or plan.case.spec.time:
        return None
    overrides = {
        "mesh.cells": path.coarse_cells,
        "mesh.refine": 0,
        "continuation.coarse_cells": None,
    }
    try:
        return _on_coarser_mesh(plan, overrides)
    except InputError as error:
        cause = str(error).removeprefix(f"{plan.case.origin}: ")
        raise plan.case.error("continuation.coarse_cells", f"on that mesh, {cause}") from None


def next_level_plan(plan: Plan) -> Plan | None:
    """Return a steady case on the next coarser level of its mesh, if that can give a first guess.

    A case that gives its own guess keeps it, and a path stays on the meshes that its keys ask for.
    """
    spec, path = plan.case.spec, plan.case.spec.continuation
    if spec.time or spec.adapt or (not path.coarse_cells if path else plan.case.has_initial_value):
        return None
    if spec.mesh.box:
        halves = [math.ceil(count / 2) for count in box_cells(plan.case)]
        overrides: dict[str, Any] = {"mesh.cells": halves, "mesh.refine": 0}
    elif spec.mesh.refine:
        overrides = {"mesh.refine": spec.mesh.refine - 1}
    else:
        return None
    try:
        coarser = _on_coarser_mesh(plan, overrides)
        is_useful = coarser and (
            coarse_plan(coarser) if path else coarser.size.unknowns >= LEAST_FOR_GUESS
        )
    except InputError:
        # A named part has fallen between the cells.
        return None
    return coarser if is_useful else None


def resolved(case: Case, request: Request, comm: MPI.Comm) -> Case:
    """Return the case as it is solved, and refuse a request that does not fit it."""
    for flag in ("estimate", "sensitivity") if case.spec.time else ():
        if getattr(request, flag):
            raise case.error("time", f"--{flag} is for steady cases")
    if request.estimate:
        refuse_with_closure(case, "estimate", "--estimate")

    if request.set_up:
        return case
    stored = None
    if request.resume and request.output and case.spec.mesh.is_ours_to_choose:
        stored = on_root(comm, Folder(request.output).stored_case)
    return with_numerics(at_last_continuation_value(case), comm, stored)


def start(
    case: Case,
    request: Request,
    comm: MPI.Comm,
    log: Log,
    coarse_stage: Callable[[Case], Callable[[MPI.Comm], InitialGuess | None]],
    may_couple: bool = False,
) -> tuple[Problem, Progress]:
    """Return a new run's problem and first state.

    Args:
        case: The case.
        request: It may name a result to start from.
        comm: The ranks.
        log: Takes the lines of progress.
        coarse_stage: For the case on a coarse mesh, gives what follows its path on some ranks.
        may_couple: Whether `coupled` may be taken for `iterative`. Its levels give a first guess.
    """
    if problem := request.set_up:
        earlier = request.start_from
        guess = InitialGuess.of_result(earlier, comm) if isinstance(earlier, Result) else None
        sizes = problem.take_case(case).sizes
        problem.data.check(is_seeded=bool(guess))
        progress = first_progress(problem, guess)
        progress.numbers["scales"] = sizes
        return problem, progress
    with stage("mesh"):
        plan = Plan.of(case, comm)
    problem, guess = set_up(plan, request.start_from, log)
    if not request.is_coarse:
        refuse_unresolved(problem.model)
    couples = may_couple and is_strongly_convective(problem)
    has_levels = choose_preset(case, plan.size, comm, prefers_coupled=couples)[0] == "coupled"
    has_levels &= not problem.flow.has_node_blocks
    if not guess and (coarse := (has_levels and next_level_plan(plan)) or coarse_plan(plan)):
        preset = "direct" if coarse.size.unknowns <= COARSEST_UNKNOWNS else "coupled"
        overrides = {"solver.preset": preset} if has_levels else {}
        follow = coarse_stage(
            vary_in_its_scheme(coarse.case, overrides) if overrides else coarse.case
        )
        if case.spec.continuation:
            log(
                f"Following the path on a coarse mesh of {coarse.case.spec.mesh.cells} cells first."
            )
        else:
            log(f"Solving on a coarser mesh of {coarse.info.entities[-1]:,} cells first.")
        guess = on_first_ranks(comm, coarse.useful_ranks, follow)
        outline = comm.bcast(guess and guess.outline())
        guess = guess or outline
        if not guess:
            log(_NO_PATH if case.spec.continuation else _NO_GUESS)
        elif guess.ahead and (path := case.spec.continuation):
            reached = f"{path.parameter} = {guess.parameters[path.parameter]:g}"
            log(f"The coarse mesh reached {reached}; going on from there.")
    progress = first_progress(problem, guess)
    for note in guess.notes if guess else ():
        log(note)
    return problem, progress
