"""A whole run, for a request that is complete."""

from mpi4py import MPI

from halocline.case.case import Case
from halocline.results.log import Log
from halocline.run.request import Request, Result
from halocline.run.simulation import Simulation


def run_case(case: Case, request: Request, comm: MPI.Comm, log: Log | None = None) -> Result:
    """Run a case to its end, and return its result."""
    with Simulation.of_request(case, request, comm, log) as simulation:
        return simulation.run()
