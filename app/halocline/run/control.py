"""Stopping a run cleanly, when any of its ranks is asked to."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from halocline.errors import Stopped
from halocline.results.recorder import Recorder
from halocline.run.stop import StopRequest

LEAST_SECONDS_WITHIN_SOLVE = 60


class RunControl:
    """What the loop, a solve and a diagnostic ask of a run, wherever it could stop."""

    def __init__(self, stop: StopRequest, comm: MPI.Comm) -> None:
        self._stop, self._comm = stop, comm
        self.recorder: Recorder | None = None
        self.cause = ""
        """Why a stop has been asked for, which is still to be made."""
        self.has_advanced = False
        """Whether anything has been done since the run began, or last stopped."""
        self.has_ended_attempt = False
        self._heeds_budget = True

    @contextmanager
    def doing_what_a_stop_loses(self) -> Iterator[None]:
        """Overrun the budget in the first attempt, or a resumed run might get no further."""
        self._heeds_budget = self.has_ended_attempt
        if not self._heeds_budget:
            # Any other cause is found again at the next look.
            self.cause = ""
        try:
            yield
        finally:
            self._heeds_budget = True

    def wants_stop(self) -> bool:
        """Tell whether any rank has been asked to stop."""
        causes = self._comm.allgather(self._stop.cause(self._heeds_budget))
        self.cause = self.cause or next(filter(None, causes), "")
        return bool(self.cause)

    def stop_if_asked(self) -> None:
        """Write a checkpoint and raise `Stopped`, if a stop has been asked for."""
        if not self.wants_stop():
            return
        cause, self.cause, self.has_advanced = self.cause, "", False
        self._stop.forget_signal()
        if not self.recorder:
            raise Stopped(f"stopped by {cause}; with no output folder, nothing was saved")
        self.recorder.checkpoint()
        raise Stopped(
            f"stopped by {cause}, with a checkpoint in {self.recorder.folder}. "
            "Run the same command with --resume to go on"
        )

    def checkpoint_within_solve(self) -> None:
        """Write a checkpoint, if one is due."""
        if self.recorder:
            self.recorder.checkpoint_if_due(LEAST_SECONDS_WITHIN_SOLVE)
