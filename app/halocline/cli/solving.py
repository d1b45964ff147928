"""`run`, `stability` and `warm`."""

import argparse
import importlib
import os
from functools import partial

from halocline.case.case import Case
from halocline.cli.common import case_from, reuses_folder, start_solver, wall_time
from halocline.errors import HaloclineError
from halocline.host.runtime import without_garbage_collection
from halocline.options.flags import is_viewer
from halocline.options.parsing import as_words, case_options, case_words, plain_options
from halocline.results.folder import free_folder, last_folder
from halocline.run.request import Request, steady_case
from halocline.run.simulation import Simulation
from halocline.run.stop import StopRequest


def run_command(arguments: argparse.Namespace) -> None:
    """Solve a case."""
    _solve(case_from(arguments), arguments, stability=False)


def stability_command(arguments: argparse.Namespace) -> None:
    """Solve a case for its steady state, and find the leading modes."""
    case = case_from(arguments, {"stability.modes": arguments.modes} if arguments.modes else {})
    _solve(steady_case(case, arguments.onset), arguments, stability=True)


def _solve(case: Case, arguments: argparse.Namespace, stability: bool) -> None:
    reuse, budget = reuses_folder(arguments), wall_time(arguments)
    stop = StopRequest(budget, arguments.stop_file, may_exit=True)
    with stop.listening():
        comm = start_solver(arguments, case)
        from halocline.host.forking import spare_cores
        from halocline.results.painter import Painter

        painter = Painter() if case.spec.output.picture and spare_cores() else None
        if painter:
            arguments.cleanup.callback(painter.close)
        with without_garbage_collection():
            importlib.import_module("halocline.run.loop")

        from halocline.host.parallel import on_root

        default = partial(last_folder, case=case) if reuse else free_folder
        request = Request(
            output=arguments.output or on_root(comm, default, case.name),
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            start_from=arguments.start_from,
            stability=stability,
            onset=arguments.onset if stability else None,
            stop=stop,
            quiet=arguments.quiet,
            owns_process=True,
            returns_fields=False,
            estimate=arguments.estimate,
            sensitivity=arguments.sensitivity,
            goal=arguments.goal,
            painter=painter,
        )
        with Simulation.of_request(case, request, comm) as simulation:
            summary = simulation.run().summary
    for warning in summary.get("warnings", ()):
        if warning["kind"] == "output":
            raise HaloclineError(
                f"{request.output}: the run has finished, but {warning['message']}"
            )


def warm_command(arguments: argparse.Namespace) -> None:
    """Compile a case's kernels without solving it."""
    case = case_from(arguments)
    # Options that print or write belong to the real run.
    asked = plain_options(case_words(case) + arguments.petsc)
    arguments.petsc += as_words({name: "false" for name in asked if is_viewer(name)})
    with StopRequest(may_exit=True).listening():
        start_solver(arguments, case)
        from halocline.algebra.options import add_late, database
        from halocline.studies.dry_run import compile_kernels

        add_late({name: "false" for name in case_options(case) | database() if is_viewer(name)})

        compile_kernels(case, int(os.environ.get("SLURM_JOB_NUM_NODES", 1)))
    print(f"The kernels of {case.origin} are compiled.")
