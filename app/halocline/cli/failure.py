"""Ending a process, or all ranks, with one message."""

import sys
import traceback
from typing import Any

from halocline.errors import HaloclineError, InputError, Stopped
from halocline.host.machine import all_arrive, launched_tasks

_PETSC_OUT_OF_MEMORY = 55


def explain(error: BaseException) -> HaloclineError | None:
    """Return the failure as the user should see it; None for a fault of our own."""
    if isinstance(error, HaloclineError):
        return error
    code, text = getattr(error, "ierr", None), str(error)
    if isinstance(error, MemoryError) or code == _PETSC_OUT_OF_MEMORY:
        return HaloclineError(
            "out of memory. Use --solver iterative, more nodes, or a coarser mesh"
        )
    if isinstance(error, OSError) and error.strerror:
        return HaloclineError(f"{error.filename or 'input or output failed'}: {error.strerror}")
    if isinstance(error, KeyboardInterrupt):
        return HaloclineError("interrupted")
    if code is not None and error.__cause__:
        return explain(error.__cause__)
    if code is not None and (code in (86, 92) or "Options" in text or "SetFromOptions" in text):
        return InputError(f"PETSc refused an option: {text.splitlines()[-1].split('] ', 1)[-1]}")
    return None


class Ranks:
    """MPI, started early under a launcher, with a private communicator for agreeing to fail."""

    def __init__(self) -> None:
        self._comm: Any = None

    def join(self) -> None:
        """Start MPI, if a launcher has started several tasks."""
        if launched_tasks() > 1 and not self._comm:
            from mpi4py import MPI

            self._comm = MPI.COMM_WORLD.Dup()

    def fail(self, error: BaseException) -> int:
        """Report a failure, once if every rank has it, and return the exit status.

        A rank that fails alone aborts the others.
        """
        known, comm = explain(error), self._comm
        status = known.exit_status if known else 1
        is_parallel = comm is not None and comm.size > 1
        is_shared = not is_parallel or (known is not None and all_arrive(comm))
        if not is_parallel or not is_shared or comm.rank == 0:
            if known is None:
                traceback.print_exception(error)
            place = "" if is_shared else f" on rank {comm.rank}"
            label = "halocline" if isinstance(known, Stopped) else f"halocline: error{place}"
            print(f"{label}: {known or error}", file=sys.stderr, flush=True)
        if is_parallel and not is_shared:
            comm.Abort(status)
        if is_parallel:
            # A launcher kills the rest when one rank exits, perhaps before the message is out.
            comm.Barrier()
        return status
