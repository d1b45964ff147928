"""A run from its first state to its summary: setting up, attempts at steps, and the end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from mpi4py import MPI

from halocline.algebra import eigensolver
from halocline.case.case import Case
from halocline.errors import ConvergenceError, InputError, Stopped
from halocline.formulations.problem import Problem
from halocline.host import timing
from halocline.mesh.domain import Domain
from halocline.options.parsing import as_text
from halocline.planning.introduction import introduce
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.run import setup
from halocline.run.accuracy import AccuracyRequest
from halocline.run.conclusion import Analysis, conclude
from halocline.run.control import RunControl
from halocline.run.ending import examine_ending
from halocline.run.given_fields import state_with
from halocline.run.initial_guess import InitialGuess, carried
from halocline.run.output_folder import OutputFolder
from halocline.run.rehearsal import MOST_UNKNOWNS, rehearse_ending
from halocline.run.request import Request
from halocline.run.result import Result
from halocline.run.run_options import RunOptions
from halocline.run.state import RunState
from halocline.run.stoppable import FallBack
from halocline.run.summary import describe_summary, summarise


class Loop:
    """The work of a run. Its caller owns the signals, the ranks' failures and the closing."""

    def __init__(self, case: Case, request: Request, comm: MPI.Comm, log: Log | None) -> None:
        self.case, self.request, self._comm = case, request, comm
        self.log = log or Log(comm.rank == 0, request.quiet, request.shows_warnings)
        self.options = RunOptions(request.options, request.owns_process)
        self.folder = OutputFolder(case, request.output, comm, self.log)
        self._control = RunControl(request.stop, comm)
        self._accuracy = AccuracyRequest(request.estimate, request.sensitivity, request.goal)
        self._analysis = Analysis(request.onset) if request.stability else None
        self.active: RunState | None = None
        self.result: Result | None = None
        self.stored_summary: dict[str, Any] = {}
        """That of a finished run, which is opened only for its fields."""

    @property
    def run(self) -> RunState:
        """Return the run on its present mesh."""
        if self.active is None:
            raise InputError(f"{self.request.output}: the finished run left no checkpoint")
        return self.active

    def open(self, problem: Problem | None = None) -> None:
        """Set the run up: from a checkpoint, a result or the case, or on a given problem."""
        start = (problem, setup.first_progress(problem, None)) if problem else self._first_state()
        if start:
            self._begin(*start, is_first=True)
            if self.case.spec.time and not self.run.rows:
                # The history's first row is the initial state, which is no step.
                self.attempt()

    def _first_state(self) -> tuple[Problem, Progress] | None:
        request, log, folder = self.request, self.log, self.folder
        folder.case = case = setup.resolved(self.case, request, self._comm)
        if not request.is_coarse:
            log(case.spec.title or case.name)
        checkpoint, finished = folder.open(request.resume, request.overwrite, request.stability)
        self.case = case = folder.case
        is_answered = not self._analysis or self._analysis.is_in(finished)
        if finished and is_answered and self._accuracy.are_answered_by(finished):
            if (request.owns_process and not request.is_coarse) or not checkpoint:
                log(f"The run in {request.output} has finished; it is left as it is.")
                for warning in finished.get("warnings", ()):
                    log.warn(warning["message"])
                self.result = Result(finished)
                return None
            # The caller gets the fields back, and the folder stays as it is.
            self.stored_summary = finished
            folder.close()
        if checkpoint:
            problem, progress = setup.resume(case, checkpoint, self._comm, log)
        else:
            may_couple = self.options.may_couple(case)
            problem, progress = setup.start(
                case, request, self._comm, log, self._coarse_stage, may_couple
            )
        if request.is_coarse:
            progress.numbers["is_coarse_stage"] = True
        return problem, progress

    def _coarse_stage(self, case: Case) -> Callable[[Any], Any]:
        self.folder.begin()
        return partial(self._solve_coarse, case)

    def _solve_coarse(self, case: Case, comm: MPI.Comm) -> InitialGuess | None:
        """Solve on a coarser mesh as far as that goes, and keep its record in `coarse/`."""
        given = self.request
        request = Request(
            self.folder.path and self.folder.path / "coarse",
            resume=True,
            options=given.options,
            stop=given.stop,
            owns_process=given.owns_process,
            is_coarse=True,
            takes_unstable=given.stability or given.takes_unstable,
        )
        coarse = Loop(case, request, comm, self.log.nested())
        with coarse.folder:
            coarse.open()
            return None if coarse.result else coarse._run_for_initial_guess()

    def _run_for_initial_guess(self) -> InitialGuess | None:
        with suppress(ConvergenceError):
            while not self.run.method.is_done:
                self.attempt()
        run = self.run
        run.solver.nonlinear.release()
        if run.recorder and run.rows:
            run.recorder.checkpoint_if_due(is_last=True)
        if run.method.is_done:
            self._write_summary("converged", run.measured)
        if self.case.spec.continuation:
            return InitialGuess.of_path(run.problem, run.method.state)
        return InitialGuess.of(run.problem, run.method.state.state) if run.method.is_done else None

    def _begin(self, problem: Problem, progress: Progress, is_first: bool) -> None:
        """Set up the solver and the method, on the first mesh or on a later one."""
        options, case = self.options, problem.case
        options.choose(problem, progress)
        with options.inserted():
            self.active = run = RunState(problem, progress, self.log, self._control)
            run.solver.may_fall_back = options.may_fall_back
            run.solver.options_for = options.layers.replaced
            run.solver.prefers_coupled = options.prefers_coupled
            if self._analysis or self.request.takes_unstable:
                run.method.seeks_stable_state = False
            if self._analysis:
                eigensolver.check_options(problem.comm, case.spec.stability.modes, case.origin)
            if is_first:
                self._accuracy.check(run)
        lines = list(introduce(problem, progress.vectors["state"].size, options.layers.preset))
        for line in filter(None, [*lines, options.remark] if is_first else lines[-1:]):
            self.log(line)
        self.folder.begin()
        if progress.vectors["state"].size < MOST_UNKNOWNS and not self.request.is_coarse:
            problem.model.forms.afterwards = [partial(rehearse_ending, problem)]
        run.start_recording(self.folder.path, progress, self.request.painter)
        if run.recorder and not is_first:
            run.recorder.checkpoint_if_due(is_last=True)

    def attempt(self) -> bool:
        """Try one step, and tell whether it stood."""
        run, control, domain = self.run, self._control, None
        with self._recording_failure(), self.options.inserted():
            # Both come before the step, so that they keep what the caller did after the last one.
            self._catch_up()
            if control.has_advanced:
                control.stop_if_asked()
                if run.recorder:
                    with run.recording:
                        run.recorder.checkpoint_if_due()
            control.has_advanced, step = True, None
            with timing.stage("coarse" if self.request.is_coarse else "solve"):
                run.apply_parameters()
                try:
                    step = run.method.advance()
                except FallBack as cause:
                    domain = self._fall_back(cause)
                if step:
                    with run.recording:
                        run.record(step)
                    domain = step.next_domain
        control.has_ended_attempt = True
        if domain:
            self._go_on_with(domain)
        return step is not None

    def _catch_up(self) -> None:
        with self.run.recording:
            for diagnostic in self.run.diagnostics:
                if not self._control.cause:
                    diagnostic.catch_up()
        if self._control.cause:
            self._control.stop_if_asked()

    def _fall_back(self, cause: Exception) -> Domain:
        run, present, following = self.run, self.options.layers.preset, self.options.next_preset
        self.log(f"The {present} solver {cause}; going on with the {following} one, which fits.")
        run.is_coupled |= following == "coupled"
        run.has_fallen_back |= following == "direct"
        return run.problem.domain

    def _go_on_with(self, domain: Domain) -> None:
        """Carry the run to another mesh, or to another solver on the same one."""
        old = self.run
        old.solver.nonlinear.release()
        old.problem.model.forms.end_helpers()
        problem, progress = old.problem, old.progress()
        if domain is not problem.domain:
            problem = Problem(self.case, domain)
            progress = carried(progress, old.problem, problem)
        self._begin(problem, progress, is_first=False)
        self._control.has_advanced = False

    def set_fields(self, fields: dict[str, Any]) -> None:
        """Replace some fields of the state. Before its first step, a run begins anew."""
        run, problem = self.run, self.run.problem
        if self.stored_summary:
            raise InputError(f"set_fields: the run in {self.request.output} has finished")
        state = state_with(problem, run.method.state.state, fields)
        if len(run.rows) > bool(self.case.spec.time):
            problem.update_scales(state)
            run.method.replace_state(state)
            run.load_solution()
            run.measured = run.measurements.measure()
            self._control.has_advanced = True
            return
        run.solver.nonlinear.release()
        progress = setup.first_progress(problem, InitialGuess.of(problem, state))
        progress.numbers["next_parameters"] = run.next_parameters
        self._begin(problem, progress, is_first=False)
        self._control.has_advanced = False
        if self.case.spec.time:
            self.attempt()

    def finish(self) -> Result:
        """Audit the last solution, write the last files, and return the result."""
        run, request = self.run, self.request
        with self._recording_failure(), self.options.inserted():
            self._catch_up()
            run.method.finish()
            run.measured = run.measured_in_full()
            findings, fields = conclude(
                run, self.options, self._analysis, self._accuracy, request.returns_fields
            )
            summary = self._write_summary("converged", findings)
        for line in describe_summary(summary, self.folder.path):
            self.log(line)
        for warning in run.warnings:
            self.log.warn(warning["message"])
        unknowns = {name: unknown.function for name, unknown in run.problem.unknowns.items()}
        self.result = Result(
            self.stored_summary or summary, fields, unknowns, run.rows, run.problem
        )
        return self.result

    def end_helpers(self) -> None:
        """End any process that is still compiling for the run."""
        if self.active:
            self.active.problem.model.forms.end_helpers()

    def abandon(self) -> None:
        """Keep what a run has done, whose caller ends it early."""
        if not (run := self.active) or self.result:
            return
        if run.recorder and (self._control.has_advanced or run.next_parameters):
            run.recorder.checkpoint()
            self._write_summary("stopped", {"message": "the caller ended the run early"})
        run.solver.nonlinear.release()

    def _write_summary(self, status: str, findings: dict[str, Any]) -> dict[str, Any]:
        preset, started = (
            self.options.layers.preset,
            self.request.started or self.request.stop.started,
        )
        summary, recorder = (
            summarise(self.run, preset, status, findings, started),
            self.run.recorder,
        )
        if recorder and not self.request.is_coarse:
            with recorder.holding_room_for_summary():
                recorder.wait_for_pictures()
                for diagnostic in self.run.diagnostics:
                    diagnostic.conclude(summary, recorder)
            if status == "converged" and (missing := recorder.describe_failures()):
                self.run.warn("output", missing)
        self.folder.conclude(summary, as_text(self.options.read()))
        return summary

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except (ConvergenceError, Stopped) as error:
            status = "stopped" if isinstance(error, Stopped) else "diverged"
            self._write_summary(status, {"message": str(error)})
            if not self.request.is_coarse and (place := examine_ending(self.run, status)):
                error.args = (f"{error} {place}",)
                self._write_summary(status, {"message": str(error)})
            raise
        except InputError:
            # The steps so far are sound, and go on once the case is mended.
            if self.run.recorder and self.run.rows and self.case.spec.time:
                self.run.recorder.checkpoint_if_due(is_last=True)
            raise
