"""A case on a stand-in for its mesh: enough to check its data, or to compile its kernels."""

import contextlib
import math
from dataclasses import replace

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.load import vary
from halocline.errors import HaloclineError
from halocline.formulations.problem import Problem
from halocline.measure.diagnostics import Diagnostics
from halocline.mesh.domain import Domain, simplicial_domain, thinned
from halocline.mesh.survey import box_cells
from halocline.methods.solver import Solver
from halocline.model.data import Data
from halocline.model.model import Model
from halocline.planning.plan import Plan, choose_preset
from halocline.planning.solver_options import SolverOptions

_CHECK_CELLS = 5000


def _coarsened(plan: Plan, most_per_side: int) -> Domain:
    case = plan.case
    if not case.spec.mesh.box:
        return simplicial_domain(plan.source, plan.survey, 0, plan.comm, case.spec.scheme.overlap)
    cells = [min(count, most_per_side) for count in box_cells(case)]
    return Plan.of(vary(case, {"mesh.cells": cells, "mesh.refine": 0}), plan.comm).build_domain()


def check_data(plan: Plan) -> None:
    """The checks that need the coefficients on a mesh."""
    domain = _coarsened(plan, math.ceil(_CHECK_CELLS ** (1 / plan.survey.dimension)))
    data = Data(Model(plan.case, domain))
    data.check_exact_velocity()
    data.check_net_inflow()


def compile_kernels(case: Case, nodes: int) -> None:
    """Takes one Newton step on a few cells, whatever comes of it."""
    plan = Plan.of(case, MPI.COMM_SELF)
    preset, _ = choose_preset(case, plan.size, MPI.COMM_SELF, nodes)
    if plan.source:
        plan = replace(plan, source=thinned(plan.source))
    # On a stand-in, probes may fall outside and samples differ; the real run reports real faults.
    with contextlib.suppress(HaloclineError):
        problem = Problem(vary(case, {"output": {}}), _coarsened(plan, 4))
        with SolverOptions(case, preset, {"snes_max_it": "1"}, False).inserted():
            Solver(problem).solve(problem.initial_state())
            diagnostics = Diagnostics(problem)
            diagnostics.measure()
            diagnostics.measure(in_history=False)
            diagnostics.nodal.update()
