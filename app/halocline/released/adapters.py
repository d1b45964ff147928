"""The classes of earlier releases that `Simulation` has absorbed, as thin layers over it."""

from dataclasses import dataclass, field

from halocline.errors import Stopped
from halocline.formulations.problem import Problem
from halocline.mesh.domain import Domain
from halocline.options.parsing import Options
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.run.accuracy import AccuracyRequest
from halocline.run.conclusion import Analysis
from halocline.run.initial_guess import InitialGuess
from halocline.run.output_folder import OutputFolder
from halocline.run.request import Request, Result
from halocline.run.simulation import LEAST_SECONDS_WITHIN_SOLVE, Simulation
from halocline.run.state import RunState
from halocline.run.stop import StopRequest


@dataclass(frozen=True)
class Journey:
    """Runs a problem from a given state, in a folder that is open already."""

    callers_options: Options
    owns_process: bool
    stop: StopRequest
    questions: AccuracyRequest = field(default_factory=AccuracyRequest)

    def _request(self, analysis: Analysis | None, is_coarse: bool) -> Request:
        return Request(
            options=self.callers_options,
            owns_process=self.owns_process,
            stop=self.stop,
            stability=bool(analysis),
            onset=analysis.onset if analysis else None,
            is_coarse=is_coarse,
            **vars(self.questions),
        )

    def travel(
        self,
        problem: Problem,
        progress: Progress,
        workspace: OutputFolder,
        analysis: Analysis | None,
    ) -> Result:
        """Run to the end, and return the result."""
        request = self._request(analysis, is_coarse=False)
        with Simulation.of_problem(problem, progress, request, workspace) as simulation:
            return simulation.run()

    def prepare(
        self, problem: Problem, progress: Progress, workspace: OutputFolder
    ) -> InitialGuess | None:
        """Follow a continuation as far as it gets, and return that as a first guess."""
        request = self._request(None, is_coarse=True)
        with Simulation.of_problem(problem, progress, request, workspace) as simulation:
            return simulation.run_for_initial_guess()


class Stage(RunState):
    """A run's state on one mesh, with a loop of its own."""

    def __init__(self, problem: Problem, progress: Progress, log: Log, stop: StopRequest) -> None:
        self._stop, self._stop_cause = stop, ""
        super().__init__(problem, progress, log, self)

    def march(self) -> Domain | None:
        """Advance the method until it is done, or return the next mesh that it asks for."""
        while not self.method.is_done:
            if step := self.method.advance():
                self.record(step)
                self.write_frames(lambda: False)
                if step.next_domain:
                    return step.next_domain
            if not self.method.is_done:
                self.stop_if_asked()
                if self.recorder:
                    self.recorder.checkpoint_if_due()
        self.method.finish()
        return None

    def checkpoint_within_solve(self) -> None:
        """Write a checkpoint between two Newton steps, if one is due."""
        if self.recorder:
            self.recorder.checkpoint_if_due(LEAST_SECONDS_WITHIN_SOLVE)

    def wants_stop(self) -> bool:
        """Tell whether any rank has been asked to stop."""
        causes = self.problem.comm.allgather(self._stop.cause())
        self._stop_cause = self._stop_cause or next(filter(None, causes), "")
        return bool(self._stop_cause)

    def stop_if_asked(self) -> None:
        """Write a checkpoint and raise `Stopped`, if any rank has been asked to stop."""
        if self.wants_stop():
            if self.recorder:
                self.recorder.checkpoint()
            raise Stopped(f"stopped by {self._stop_cause}")


def speed_up() -> None:
    """Do nothing: the patches to PyOP2 now apply by themselves, while our kernels compile."""
