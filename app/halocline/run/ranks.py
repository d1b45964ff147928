"""Making a failure in a caller's own code known to every rank."""

import sys
import time
import traceback
from typing import Any

import numpy as np

WAIT_SECONDS = 20
"""A rank that has failed waits so long for the others, and then aborts them."""
SOUND, FAILED_BETWEEN_STEPS, FAILED_WITHIN_STEP = range(3)
"""A rank's status. After the last of these, its state is not fit for a checkpoint."""


class FailureWatch:
    """Tells all ranks that one has failed, wherever they next call the simulation.

    Args:
        comm: The ranks of the run. With None or one rank, there is nobody to tell.
    """

    def __init__(self, comm: Any) -> None:
        self._comm = comm.Dup() if comm is not None and comm.size > 1 else None

    def _start(self, status: int) -> tuple[Any, np.ndarray]:
        assert self._comm
        statuses = np.zeros(self._comm.size, dtype=np.int8)
        return self._comm.Iallgather(np.array([status], dtype=np.int8), statuses), statuses

    def statuses(self) -> list[int]:
        """Wait for the others, and return the status of each rank."""
        if not self._comm:
            return [SOUND]
        request, statuses = self._start(SOUND)
        request.Wait()
        return list(statuses.tolist())

    def report(self, error: BaseException, status: int) -> list[int]:
        """Tell the others of this rank's failure, or abort them all if they do not come."""
        if not self._comm:
            return [status]
        (request, statuses), deadline = self._start(status), time.monotonic() + WAIT_SECONDS
        while not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                print(
                    f"halocline: rank {self._comm.rank} failed alone", file=sys.stderr, flush=True
                )
                self._comm.Abort(getattr(error, "exit_status", 1))
            time.sleep(0.002)
        return list(statuses.tolist())

    def close(self) -> None:
        """Free the communicator. All ranks must call it."""
        if self._comm:
            self._comm.Free()
        self._comm = None
