"""A run of a case, one step at a time.

This file is the whole loop.

The modules that need Firedrake are imported late, since a case's options must be known before that.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any

from halocline.case.case import Case
from halocline.case.parameter_changes import checked_changes, with_parameters
from halocline.case.terms import Term
from halocline.errors import ConvergenceError, HaloclineError, InputError, Stopped
from halocline.host.runtime import computing
from halocline.options.parsing import as_text
from halocline.results.log import Log
from halocline.run.ranks import FAILED_BETWEEN_STEPS, FAILED_WITHIN_STEP, SOUND, FailureWatch
from halocline.run.request import Request, Result, prepare

if TYPE_CHECKING:
    from halocline.formulations.problem import Problem
    from halocline.mesh.domain import Domain
    from halocline.results.checkpoint import Progress
    from halocline.run.initial_guess import InitialGuess
    from halocline.run.output_folder import OutputFolder
    from halocline.run.state import RunState

Place = str | os.PathLike[str]
LEAST_SECONDS_WITHIN_SOLVE = 60


class Simulation:
    """A run that its caller steps.

    Every rank of `comm` must make the same calls. Use it in a `with` block, which frees the output
    folder and, if the block is left early or by an exception, writes a checkpoint.

    Args:
        case: A case, the path of a case file, or the name of a shipped case.
        output: The folder for the results. Nothing is written without it.
        solver: A preset in place of the case's: `"auto"`, `"direct"`, `"iterative"` or
            `"coupled"`.
        options: PETSc options without their dashes. They win over all others.
        resume: Whether to go on from the checkpoint in `output`, if there is one.
        overwrite: Whether to replace the results in `output`.
        start_from: A `Result` or an output folder, whose last state is the first guess.
        stability: Whether to find the rightmost eigenvalues of the steady state.
        onset: A parameter whose critical value is to be found. It implies `stability`.
        wall_seconds: The wall time after which the run stops cleanly, and raises `Stopped`.
        quiet: Whether to print no progress. Warnings are still printed.
        comm: The MPI communicator to run on; by default the world.
        estimate: Whether to estimate the error of each number of a steady result.
        sensitivity: Whether to find the derivative of `goal` by each parameter.
        goal: An entry of the summary, such as `"flux.T.xmax"`.
        callback: A function that is given the simulation after each accepted step.
        terms: Functions that return UFL to add to a scalar's source, by its name, or to the force,
            under `"flow"`. Each is given a `TermArguments`.

    Raises:
        InputError: For a case, a mesh or an argument that cannot be used.
    """

    def __init__(
        self,
        case: Case | Place,
        *,
        output: Place | None = None,
        solver: str | None = None,
        options: Mapping[str, Any] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        start_from: Result | Place | None = None,
        stability: bool = False,
        onset: str | None = None,
        wall_seconds: float | None = None,
        quiet: bool = False,
        comm: Any = None,
        estimate: bool = False,
        sensitivity: bool = False,
        goal: str | None = None,
        callback: Callable[[Simulation], object] | None = None,
        terms: Mapping[str, Term] | None = None,
    ) -> None:
        chosen, request = prepare(
            case,
            solver,
            options,
            terms,
            wall_seconds,
            comm,
            output=output,
            resume=resume,
            overwrite=overwrite,
            start_from=start_from,
            stability=stability or bool(onset),
            onset=onset,
            quiet=quiet,
            estimate=estimate,
            sensitivity=sensitivity,
            goal=goal,
            callback=callback,
        )
        from mpi4py import MPI

        self._open(chosen, request, comm or MPI.COMM_WORLD, None)

    @classmethod
    def of_request(
        cls, case: Case, request: Request, comm: Any, log: Log | None = None
    ) -> Simulation:
        """Return the simulation of a request that is complete, once Firedrake has been started."""
        simulation = cls.__new__(cls)
        simulation._open(case, request, comm, log)
        return simulation

    @classmethod
    def of_problem(
        cls, problem: Problem, progress: Progress, request: Request, folder: OutputFolder
    ) -> Simulation:
        """Return the simulation of a problem from a given state, in a folder that is open."""
        simulation = cls.__new__(cls)
        simulation._open(
            problem.case, request, problem.comm, folder.log, (problem, progress, folder)
        )
        return simulation

    # Setting up

    def _open(
        self,
        case: Case,
        request: Request,
        comm: Any,
        log: Log | None,
        given: tuple[Problem, Progress, OutputFolder] | None = None,
    ) -> None:
        from halocline.run.accuracy import AccuracyRequest
        from halocline.run.conclusion import Analysis
        from halocline.run.output_folder import OutputFolder
        from halocline.run.state import RunOptions

        self._request, self._comm = request, comm
        self._log = log or Log(comm.rank == 0, request.quiet)
        self._options = RunOptions(request.options, request.owns_process)
        self._accuracy = AccuracyRequest(request.estimate, request.sensitivity, request.goal)
        self._analysis = Analysis(request.onset) if request.stability else None
        self.case = case
        """The case as it is solved, with the parameters that the run began with."""
        self._folder = given[2] if given else OutputFolder(case, request.output, comm, self._log)
        # The command line, and the run that a coarse stage is part of, watch the ranks themselves.
        self._ranks = FailureWatch(None if request.owns_process or request.is_coarse else comm)
        self._cleanup = ExitStack()
        self._active: RunState | None = None
        self._result: Result | None = None
        self._stored_summary: dict[str, Any] = {}
        self._stop_cause = ""
        self._has_advanced = self._is_closed = False
        with request.stop.listening(), computing(), self._closing_on_failure():
            if start := given[:2] if given else self._first_state(case):
                self._begin(*start, is_first=True)
                if self.case.spec.time and not self._run.rows:
                    # The history's first row is the initial state, which is no step.
                    self._attempt()

    def _first_state(self, case: Case) -> tuple[Problem, Progress] | None:
        """Return the problem and its state: from a checkpoint, from a result, or from the case."""
        from halocline.methods.path import PathState
        from halocline.run import setup

        request, log = self._request, self._log
        self._folder.case = case = setup.resolved(case, request, self._comm)
        if not request.is_coarse:
            log(case.spec.title or case.name)
        checkpoint, finished = self._folder.open(
            request.resume, request.overwrite, request.stability
        )
        self.case = case = self._folder.case
        is_answered = not self._analysis or self._analysis.is_in(finished)
        if finished and is_answered and self._accuracy.are_answered_by(finished):
            if (request.owns_process and not request.is_coarse) or not checkpoint:
                log(f"The run in {request.output} has finished; it is left as it is.")
                for warning in finished.get("warnings", ()):
                    log.warn(warning["message"])
                self._result = Result(finished)
                return None
            # The caller gets the fields back, and the folder stays as it is.
            self._stored_summary = finished
            self._folder.close()
        if checkpoint:
            problem, progress = setup.resume(case, checkpoint, self._comm, log)
        else:
            may_couple = self._options.may_couple(case)
            problem, progress = setup.start(
                case, request, self._comm, log, self._coarse_stage, may_couple
            )
        if request.is_coarse and case.spec.continuation:
            path = PathState.restored(progress.numbers, progress.vectors)
            progress.numbers |= replace(path, is_coarse_stage=True).stored()[0]
        return problem, progress

    def _coarse_stage(self, case: Case) -> Callable[[Any], Any]:
        self._folder.begin()
        return partial(self._follow_path, case)

    def _follow_path(self, case: Case, comm: Any) -> InitialGuess | None:
        """Solve on a coarser mesh, and keep its record in `coarse/`."""
        folder, given = self._folder.path and self._folder.path / "coarse", self._request
        request = Request(
            folder,
            resume=True,
            options=given.options,
            stop=given.stop,
            owns_process=given.owns_process,
            is_coarse=True,
            takes_unstable=given.stability or given.takes_unstable,
        )
        with Simulation.of_request(case, request, comm, self._log.nested()) as coarse:
            return None if coarse._result else coarse.run_for_initial_guess()

    def _begin(self, problem: Problem, progress: Progress, is_first: bool) -> None:
        """Set up the solver and the method, on the first mesh or on a later one."""
        from halocline.algebra import eigensolver
        from halocline.planning.introduction import introduce
        from halocline.run.state import RunState

        self._options.choose(problem, progress)
        layers, case = self._options.layers, problem.case
        with self._options.inserted():
            self._active = run = RunState(problem, progress, self._log, _Control(self))
            run.solver.may_fall_back, run.solver.options_for = (
                self._options.may_fall_back,
                layers.replaced,
            )
            run.solver.prefers_coupled = self._options.prefers_coupled
            if self._analysis or self._request.takes_unstable:
                run.method.seeks_stable_state = False
            if self._analysis:
                eigensolver.check_options(problem.comm, case.spec.stability.modes, case.origin)
            if is_first:
                self._accuracy.check(run)
        lines = list(introduce(problem, progress.vectors["state"].size, layers.preset))
        for line in lines if is_first else lines[-1:]:
            self._log(line)
        if is_first and self._options.remark:
            self._log(self._options.remark)
        self._folder.begin()
        if self._folder.path:
            run.record_in(self._folder.path)
        if run.recorder and not is_first:
            run.recorder.checkpoint_if_due(is_last=True)

    # The loop

    def step(self) -> None:
        """Take one accepted step: in time, along a path, to a steady state or on a new mesh.

        Raises:
            ConvergenceError: If no step can be found.
            Stopped: On a signal or at the end of the wall time, after writing a checkpoint.
        """
        if self.done:
            raise InputError("step: the run has no step left; call finish() for its result")
        with self._computing():
            while not self._attempt():
                pass
        if self._request.callback:
            with self._closing_on_failure(FAILED_BETWEEN_STEPS):
                self._request.callback(self)

    def _attempt(self) -> bool:
        """Try one step, and tell whether it stood."""
        from halocline.host import timing
        from halocline.run.stoppable import FallBack

        run, domain = self._run, None
        with self._recording_failure(), self._options.inserted():
            # Both come before the step, so that they keep what the caller did after the last one.
            self._write_frames()
            if self._has_advanced:
                self._stop_if_asked()
                if run.recorder:
                    with run.recording:
                        run.recorder.checkpoint_if_due()
            self._has_advanced, step = True, None
            with timing.stage("coarse" if self._request.is_coarse else "solve"):
                run.apply_parameters()
                try:
                    step = run.method.advance()
                except FallBack as cause:
                    domain = self._fall_back(cause)
                if step:
                    with run.recording:
                        run.record(step)
                        run.write_frames(self._wants_stop)
                    domain = step.next_domain
        if domain:
            self._go_on_with(domain)
        return step is not None

    def _fall_back(self, cause: Exception) -> Domain:
        run, present, following = self._run, self._options.layers.preset, self._options.next_preset
        self._log(f"The {present} solver {cause}; going on with the {following} one, which fits.")
        run.is_coupled |= following == "coupled"
        run.has_fallen_back |= following == "direct"
        return run.problem.domain

    def _go_on_with(self, domain: Domain) -> None:
        """Carry the run to another mesh, or to another solver on the same one."""
        from halocline.formulations.problem import Problem
        from halocline.run.initial_guess import carried

        old = self._run
        old.solver.nonlinear.release()
        problem, progress = old.problem, old.progress()
        if domain is not problem.domain:
            problem = Problem(self.case, domain)
            progress = carried(progress, old.problem, problem)
        self._begin(problem, progress, is_first=False)
        self._has_advanced = False

    def run(self) -> Result:
        """Take the steps that are left, finish, and return the result."""
        share = None if self.done else self._run.method.share_done
        # A callback runs with PETSc's options as its caller left them.
        is_alone = (
            share is not None and not self._request.callback and not self._options.may_fall_back
        )
        options = self._options.inserted() if is_alone else nullcontext()
        with self._request.stop.listening(), self._log.progress(share) as show, options:
            while not self.done:
                self.step()
                show(self._run.method.share_done, self._run.rows[-1])
        return self.finish()

    def run_for_initial_guess(self) -> InitialGuess | None:
        """Take a steady run to its end, or as far as it gets, for another run to start from."""
        from halocline.run.initial_guess import InitialGuess

        with suppress(ConvergenceError):
            while not self.done:
                self.step()
        run, self._has_advanced = self._run, False
        run.solver.nonlinear.release()
        if run.recorder and run.rows:
            run.recorder.checkpoint_if_due(is_last=True)
        if self.done:
            self._write_summary("converged", run.measured)
        if not self.case.spec.continuation:
            return InitialGuess.of(run.problem, run.method.state.state) if self.done else None
        return InitialGuess.of_path(run.problem, run.method.state)

    def finish(self) -> Result:
        """Audit the last solution, write the last files, free the folder, and return the result.

        A time run may be finished before its end. Any other must be done.
        """
        if self._result:
            self.close()
            return self._result
        from halocline.run.conclusion import conclude
        from halocline.run.summary import describe_summary

        run = self._run
        if not (self.done or self.case.spec.time):
            raise InputError("finish: the run has not reached its solution; call run()")
        with self._computing(), self._recording_failure(), self._options.inserted():
            self._write_frames()
            run.method.finish()
            run.measured = self._measured()
            findings, fields = conclude(
                run, self._options, self._analysis, self._accuracy, self._request.returns_fields
            )
            summary = self._write_summary("converged", findings)
        for line in describe_summary(summary, self._folder.path):
            self._log(line)
        for warning in run.warnings.found:
            self._log.warn(warning["message"])
        unknowns = {name: unknown.function for name, unknown in run.problem.unknowns.items()}
        self._result = Result(
            self._stored_summary or summary, fields, unknowns, run.rows, run.problem
        )
        self.close()
        return self._result

    # What the caller sees and sets

    @property
    def _run(self) -> RunState:
        if self._active is None:
            raise InputError(f"{self._request.output}: the finished run left no checkpoint")
        return self._active

    @property
    def done(self) -> bool:
        """Tell whether no step is left. A steady run has one again after a parameter is changed."""
        if self._result:
            return True
        run = self._run
        return run.method.is_done and (bool(self.case.spec.time) or not run.next_parameters)

    @property
    def time(self) -> float | None:
        """Return the time of the last accepted step; None in a run that is steady."""
        if self._result:
            return self._result.summary["time"]
        return self._run.method.findings().get("time")

    @property
    def problem(self) -> Problem:
        """Return the discrete problem on the present mesh."""
        return self._run.problem

    @property
    def history(self) -> list[dict[str, Any]]:
        """Return the rows of `history.csv` so far."""
        return self._run.rows

    @property
    def parameters(self) -> dict[str, float]:
        """Return the value of each parameter for the next step."""
        run = self._run
        values = run.problem.symbols.values
        changes = run.problem.changed_parameters | run.next_parameters
        path = None if self.case.spec.time else self.case.spec.continuation
        varied = {path.parameter: values[path.parameter]} if path else {}
        return with_parameters(self.case, changes | varied).parameters

    @property
    def fields(self) -> dict[str, Any]:
        """Return the output fields of the last accepted step.

        Later steps reuse the same functions.
        """
        self._check_ranks()
        self._run.load_solution()
        with computing():
            return dict(self._run.diagnostics.nodal.update())

    def measure(self) -> dict[str, Any]:
        """Return what the summary measures at every step, such as `flux`, for the last one."""
        self._check_ranks()
        with computing():
            return copy.deepcopy(self._measured())

    def _measured(self) -> dict[str, Any]:
        run = self._run
        run.load_solution()
        return run.measured | run.diagnostics.measure(without=run.measured)

    def set_parameters(self, /, **values: float) -> None:
        """Change parameters from the next step on.

        Those that are defined by them follow.

        Args:
            **values: The new value of each, by its name.

        Raises:
            InputError: For a parameter that the case lacks, or that its mesh or settings use.
        """
        self._refuse_if_closed()
        self._check_ranks()
        run = self._run
        wanted = checked_changes(
            self.case, run.problem.changed_parameters | run.next_parameters, values
        )
        if any(other != wanted for other in self._comm.allgather(wanted)):
            raise InputError("set_parameters: the ranks were given different values")
        present, changes = run.problem.symbols.values, run.next_parameters | wanted
        run.next_parameters = {
            name: value for name, value in changes.items() if value != present[name]
        }
        if run.next_parameters and self._stored_summary and not self.case.spec.time:
            run.next_parameters = {}
            raise InputError(f"set_parameters: the run in {self._request.output} has finished")

    # Stopping, failing and closing

    def _wants_stop(self) -> bool:
        causes = self._comm.allgather(self._request.stop.cause())
        self._stop_cause = self._stop_cause or next(filter(None, causes), "")
        return bool(self._stop_cause)

    def _stop_if_asked(self) -> None:
        if not self._wants_stop():
            return
        cause, self._stop_cause, recorder = self._stop_cause, "", self._run.recorder
        self._request.stop.forget_signal()
        self._has_advanced = False
        if not recorder:
            raise Stopped(f"stopped by {cause}; with no output folder, nothing was saved")
        recorder.checkpoint()
        raise Stopped(
            f"stopped by {cause}, with a checkpoint in {recorder.folder}. "
            "Run the same command with --resume to go on"
        )

    def _write_frames(self) -> None:
        with self._run.recording:
            is_written = not self._stop_cause and self._run.write_frames(self._wants_stop)
        if not is_written:
            self._stop_if_asked()

    def _write_summary(self, status: str, findings: dict[str, Any]) -> dict[str, Any]:
        from halocline.run.summary import summarise

        preset, started = self._options.layers.preset, self._request.stop.started
        summary = summarise(self._run, preset, status, findings, started)
        self._folder.conclude(summary, as_text(self._options.read()))
        return summary

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        from halocline.run.ending import examine_ending

        try:
            yield
        except (ConvergenceError, Stopped) as error:
            status = "stopped" if isinstance(error, Stopped) else "diverged"
            self._write_summary(status, {"message": str(error)})
            if self._request.is_coarse:
                raise
            if place := examine_ending(self._run, status):
                error.args = (f"{error} {place}",)
                self._write_summary(status, {"message": str(error)})
            raise
        except InputError:
            # The steps so far are sound, and go on once the case is mended.
            if self._run.recorder and self._run.rows and self.case.spec.time:
                self._run.recorder.checkpoint_if_due(is_last=True)
            raise

    @contextmanager
    def _computing(self) -> Iterator[None]:
        self._refuse_if_closed()
        self._check_ranks()
        with self._request.stop.listening(), computing(), self._closing_on_failure():
            yield

    @contextmanager
    def _closing_on_failure(self, status: int = FAILED_WITHIN_STEP) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # After a stop the caller may go on, and a coarse stage hands over what it reached.
            may_go_on = isinstance(error, Stopped) or (
                self._request.is_coarse and isinstance(error, ConvergenceError)
            )
            if status == FAILED_BETWEEN_STEPS or not (may_go_on and self._active):
                self._close(error, status)
            raise

    def _check_ranks(self) -> None:
        statuses = self._ranks.statuses()
        if (worst := max(statuses)) != SOUND:
            error = HaloclineError(f"stopped by an exception on rank {statuses.index(worst)}")
            self._ranks.close()
            self._close(error, worst)
            raise error

    def _refuse_if_closed(self) -> None:
        if self._is_closed:
            raise InputError("the simulation is closed. Make a new one, with resume=True to go on")

    def close(self) -> None:
        """Free the output folder. A run that is not finished first gets a checkpoint."""
        self._check_ranks()
        self._close(None, SOUND)

    def _close(self, error: BaseException | None, status: int) -> None:
        if self._is_closed:
            return
        self._is_closed, run = True, self._active
        with self._cleanup, self._folder:
            if error is not None:
                status = max(self._ranks.report(error, status))
            if isinstance(error, HaloclineError):
                self._log.keep(str(error))
            self._ranks.close()
            if run and not self._result and status != FAILED_WITHIN_STEP:
                has_news = self._has_advanced or run.next_parameters
                if has_news and run.recorder:
                    with computing():
                        run.recorder.checkpoint()
                    self._write_summary("stopped", {"message": "the caller ended the run early"})
                run.solver.nonlinear.release()

    def __enter__(self) -> Simulation:
        self._cleanup.enter_context(self._request.stop.listening())
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._cleanup:
            if error is None:
                self.close()
            else:
                self._close(error, FAILED_BETWEEN_STEPS)


class _Control:
    """What a solve asks of its simulation between two Newton steps."""

    def __init__(self, simulation: Simulation) -> None:
        self.wants_stop, self.stop_if_asked = simulation._wants_stop, simulation._stop_if_asked
        self._simulation = simulation

    def checkpoint_within_solve(self) -> None:
        if recorder := self._simulation._run.recorder:
            recorder.checkpoint_if_due(LEAST_SECONDS_WITHIN_SOLVE)
