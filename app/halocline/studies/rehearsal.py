"""A case on a stand-in for its mesh: enough to check its data, or to compile its kernels."""

import contextlib
import math
from dataclasses import replace

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.load import vary_in_its_scheme
from halocline.errors import HaloclineError
from halocline.formulations.problem import Problem
from halocline.measure.diagnostics import Diagnostics
from halocline.mesh.box import box_cells
from halocline.mesh.building import simplicial_domain, thinned
from halocline.mesh.domain import Domain
from halocline.methods.solver import Solver
from halocline.methods.steppers.norm import ChangeNorm
from halocline.planning.plan import Plan, choose_preset, with_scheme_for_its_mesh
from halocline.planning.solver_options import SolverOptions
from halocline.run.stage import method_for

_CHECK_CELLS = 5000


def _coarsened(plan: Plan, most_per_side: int) -> Domain:
    case = plan.case
    if not case.spec.mesh.box:
        return simplicial_domain(plan.source, plan.survey, 0, plan.comm, case.spec.scheme.overlap)
    cells = [min(count, most_per_side) for count in box_cells(case)]
    return Plan.of(
        vary_in_its_scheme(case, {"mesh.cells": cells, "mesh.refine": 0}), plan.comm
    ).build_domain()


def check_data(plan: Plan) -> None:
    """All that a run sets up before its first solve, on a box of fewer cells."""
    domain = _coarsened(plan, math.ceil(_CHECK_CELLS ** (1 / plan.survey.dimension)))
    problem = Problem(plan.case, domain)
    problem.data.check()
    Diagnostics(problem)
    preset, savings = choose_preset(plan.case, plan.size, plan.comm)
    with SolverOptions(plan.case, preset, {}, True, savings).inserted():
        solver = Solver(problem)
        method = method_for(plan.case)
        method(problem, solver, method.state_type(problem.initial_state()))


def compile_kernels(case: Case, nodes: int) -> None:
    """Takes one Newton step on a few cells, whatever comes of it."""
    case = with_scheme_for_its_mesh(case, MPI.COMM_SELF)
    plan = Plan.of(case, MPI.COMM_SELF)
    preset, _ = choose_preset(case, plan.size, MPI.COMM_SELF, nodes)
    if plan.source:
        plan = replace(plan, source=thinned(plan.source))
    # On a stand-in, probes may fall outside and samples differ; the real run reports real faults.
    with contextlib.suppress(HaloclineError):
        problem = Problem(vary_in_its_scheme(case, {"output": {}}), _coarsened(plan, 4))
        with SolverOptions(case, preset, {"snes_max_it": "1"}, False).inserted():
            Solver(problem).solve(problem.initial_state())
            if (time := case.spec.time) and (time.tolerance or time.method == "imex"):
                ChangeNorm(problem).at(problem.initial_state())
            diagnostics = Diagnostics(problem)
            diagnostics.measure()
            diagnostics.measure(in_history=False)
            diagnostics.nodal.update()
