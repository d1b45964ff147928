"""A case on a stand-in for its mesh: enough to check its data, or to compile its kernels."""

import contextlib
import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.load import at_last_continuation_value, vary_in_its_scheme
from halocline.errors import HaloclineError, InputError
from halocline.formulations.problem import Problem
from halocline.measure.budget import Budget
from halocline.measure.measurements import Measurements
from halocline.measure.positivity import PositivityCheck
from halocline.mesh.box import box_cells
from halocline.mesh.building import representative_cells, simplicial_domain
from halocline.mesh.domain import Domain
from halocline.methods.data_bounds import DataBounds
from halocline.methods.linear_elements import LinearElements, is_worth_coarsening
from halocline.methods.solver import Solver
from halocline.methods.steppers.norm import ChangeNorm
from halocline.methods.time_state import TimeState
from halocline.model.unresolved import refuse_unresolved
from halocline.options.parsing import case_options
from halocline.planning.convection import is_strongly_convective, tunes_blocks
from halocline.planning.default_mesh import with_numerics
from halocline.planning.plan import Plan, choose_preset
from halocline.planning.solver_options import SolverOptions
from halocline.results.checkpoint import Progress, write_checkpoint
from halocline.results.paraview import Series
from halocline.run.initial_guess import InitialGuess
from halocline.run.rehearsal import rehearse_ending
from halocline.run.state import method_for

_CHECK_CELLS = 5000
_CHECK_CELLS_WITH_NAMES = 100_000
"""A named part has another size on another mesh, which could upset a balance of inflows."""


def _coarsened(plan: Plan, most_per_side: int) -> tuple[Case, Domain]:
    """Return a stand-in for the mesh, and a case that describes it, as a box's solvers need."""
    case = plan.case
    if not case.spec.mesh.box:
        overlap = case.spec.scheme.overlap
        return case, simplicial_domain(plan.source, plan.info, 0, plan.comm, overlap)
    cells = [min(count, most_per_side) for count in box_cells(case)]
    try:
        coarse = Plan.of(
            vary_in_its_scheme(case, {"mesh.cells": cells, "mesh.refine": 0}), plan.comm
        )
    except InputError:
        # A named part has fallen between the cells.
        return _coarsened(plan, 2 * most_per_side)
    return coarse.case, coarse.build_domain()


def check_data(plan: Plan) -> None:
    """Set up all that a run does before its first solve, on a box of fewer cells."""
    mesh = plan.case.spec.mesh
    most = math.ceil(_CHECK_CELLS ** (1 / plan.info.dimension))
    if mesh.box and (mesh.boundaries or mesh.regions):
        counts = box_cells(plan.case)
        most = max(counts) if math.prod(counts) <= _CHECK_CELLS_WITH_NAMES else 3 * most
    problem = Problem(*_coarsened(plan, most))
    problem.data.check()
    if problem.domain.cells == plan.info.entities[-1]:
        refuse_unresolved(problem.model)
    problem.shared(Measurements)
    preset, preset_variants = choose_preset(plan.case, plan.size, plan.comm)
    with SolverOptions(plan.case, preset, {}, True, preset_variants).inserted():
        solver = Solver(problem)
        method = method_for(plan.case)
        method(problem, solver, method.state_type(problem.initial_state()))


def _outputs_within(case: Case, domain: Domain) -> dict[str, Any]:
    """Return outputs of the case's kinds, at a place that the stand-in has."""
    output, point = case.spec.output, domain.vertices[domain.cell_vertices[0]].mean(axis=0).tolist()
    has_points = bool(output.probes or output.lines or output.crossings)
    return {
        "output.probes": {"a": point} if has_points else {},
        "output.planes": {"a": {"point": point, "normal": [1] * len(point)}}
        if output.planes
        else {},
        "output.lines": {},
        **{
            f"sources.{json.dumps(name)}.{key}": point
            for name, source in case.spec.sources.items()
            for key in ("at", "start", "end")
            if getattr(source, key)
        },
        "output.crossings": {},
        "output.picture": False,
        "output.animation": False,
        "adapt": None,
    }


def _dry_run(problem: Problem, other_domain: Domain | None) -> None:
    """Run every part of a run once, on a state that is not zero anywhere."""
    spec, state = problem.case.spec, problem.initial_state()
    with contextlib.suppress(HaloclineError):
        problem.data.check()
    (solver := Solver(problem)).solve(state.copy())
    if is_worth_coarsening(solver) and not spec.time:
        linear = LinearElements.of(solver)
        linear.own_solver.solve(coarse := linear.prolong(state))
        linear.restrict(coarse)
    state.array[:] += np.random.default_rng(0).uniform(0, 1e-3, state.local_size)
    if spec.turbulence or (spec.time and (spec.time.tolerance or spec.steps_are_linear)):
        ChangeNorm(problem).at(state)
    if spec.time:
        DataBounds(problem, TimeState(state)).update(0.0)
    problem.system.load(problem.limited(state))
    measurements = problem.shared(Measurements)
    measurements.measure()
    measurements.measure(in_history=False)
    Budget(problem).rates()

    with contextlib.suppress(HaloclineError):
        PositivityCheck(problem).refuse_unphysical()
        problem.data.check_supply(problem.scalars)
    rehearse_ending(problem)
    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        fields = measurements.nodal.update().values()
        if spec.output.paraview:
            Series(Path(folder, "fields.pvd"), [], problem.comm).write(fields, 0.0)
        write_checkpoint(Path(folder, "checkpoint"), problem, Progress(vectors={"state": state}))
    if other_domain:
        # In a real path's order, since a kernel takes functions in the order of their making.
        earlier, guess = InitialGuess.of(problem, state), InitialGuess.of(problem, state)
        other = Problem(problem.case, other_domain)
        for fallback in (None, earlier):
            replace(guess, fallback=fallback).states_for(other)


def compile_kernels(case: Case, nodes: int) -> None:
    """Take one Newton step on a few cells, whatever comes of it, and write its results."""
    case = with_numerics(at_last_continuation_value(case), MPI.COMM_SELF)
    plan = Plan.of(case, MPI.COMM_SELF)
    if plan.source:
        plan = replace(plan, source=representative_cells(plan.source))
    path = None if case.spec.time else case.spec.continuation
    # On a stand-in, samples differ; the real run reports real faults.
    with contextlib.suppress(HaloclineError):
        small, domain = _coarsened(plan, 4)
        problem = Problem(vary_in_its_scheme(small, _outputs_within(case, domain)), domain)
        couples = is_strongly_convective(problem) and not tunes_blocks(case_options(case))
        preset, _ = choose_preset(case, plan.size, MPI.COMM_SELF, nodes, prefers_coupled=couples)
        has_coarse_stage = preset == "coupled" or (path and path.coarse_cells)
        with SolverOptions(case, preset, {"snes_max_it": "1"}, False).inserted():
            _dry_run(problem, _coarsened(plan, 4)[1] if has_coarse_stage else None)
