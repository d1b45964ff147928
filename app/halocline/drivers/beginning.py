"""The problem and its first state: from the case, a checkpoint, or another run's result."""

from collections.abc import Callable

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.load import vary
from halocline.drivers.plan import Plan
from halocline.drivers.request import Request
from halocline.drivers.restart import Seed, find_seed
from halocline.formulations.problem import Problem
from halocline.parallel import on_root
from halocline.results.checkpoint import Checkpoint, Progress
from halocline.results.log import Log
from halocline.timing import stage

SEED_TOLERANCE = 1e-4
"""A coarse mesh's own error is larger."""


def resume(
    case: Case, checkpoint: Checkpoint, comm: MPI.Comm, log: Log
) -> tuple[Problem, Progress]:
    for _, cause in checkpoint.passed_over:
        log.warn(f"{cause}; using the checkpoint before it")
    on_root(comm, checkpoint.set_damaged_aside)
    log(f"Resuming from {checkpoint.path}")
    with stage("mesh"):
        domain, functions = checkpoint.load_domain(comm)
    with stage("forms"):
        problem = Problem(case, domain)
    return problem, checkpoint.progress(problem, functions)


def start(
    case: Case,
    request: Request,
    comm: MPI.Comm,
    log: Log,
    solve_coarse: Callable[[Case], Seed | None],
) -> tuple[Problem, Progress]:
    seed = None
    with stage("mesh"):
        plan = Plan.of(case, comm)
        if request.start_from:
            seed = Seed.load(on_root(comm, find_seed, request.start_from), comm)
            log(f"Starting from the result in {request.start_from}")
        is_same_mesh = seed and on_root(comm, seed.has_mesh_of, case)
        domain = seed.domain if seed and is_same_mesh else plan.build_domain()
    log("Setting up. A case's first run compiles its kernels, which can take a minute.")
    with stage("forms"):
        problem = Problem(case, domain)
        problem.data.check_exact_velocity()
        problem.data.check_net_inflow()
    if not seed and (coarse := _coarse_case(plan)):
        seed = solve_coarse(coarse)
    state = seed.state_for(problem) if seed else problem.initial_state()
    progress = Progress(vectors={"state": state})
    if seed and (path := case.spec.continuation):
        last = case.parameters[path.parameter]
        progress.numbers["values"] = [seed.parameters.get(path.parameter, last), last]
    return problem, progress


def _coarse_case(plan: Plan) -> Case | None:
    """The case on the mesh of `continuation.coarse_cells`, if that is much smaller."""
    path = plan.case.spec.continuation
    if not path or not path.coarse_cells or plan.case.spec.time:
        return None
    overrides = {
        "mesh.cells": path.coarse_cells,
        "mesh.refine": 0,
        "continuation.coarse_cells": None,
        "output": {"paraview": False, "picture": False},
        "solver.tolerance": SEED_TOLERANCE,
    }
    coarse = vary(plan.case, overrides)
    return coarse if 2 * Plan.of(coarse, plan.comm).size.unknowns <= plan.size.unknowns else None
