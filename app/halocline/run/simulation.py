"""A run as its caller sees it.

The loop needs Firedrake, and is imported late, since a case's options must be known before that.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from types import TracebackType
from typing import TYPE_CHECKING, Any

from halocline.case.case import Case
from halocline.case.parameter_changes import checked_changes, with_parameters
from halocline.case.user_terms import TermFunction
from halocline.errors import HaloclineError, InputError, Stopped
from halocline.host.runtime import computing
from halocline.run.ranks import FAILED_BETWEEN_STEPS, FAILED_WITHIN_STEP, SOUND, FailureWatch
from halocline.run.request import Request, prepare
from halocline.run.result import Result

if TYPE_CHECKING:
    from halocline.formulations.problem import Problem


Place = str | os.PathLike[str]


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
        terms: Mapping[str, TermFunction] | None = None,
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

        self._open(chosen, request, comm or MPI.COMM_WORLD)

    @classmethod
    def of_request(
        cls, case: Case, request: Request, comm: Any, problem: Problem | None = None
    ) -> Simulation:
        """Return the simulation of a request that is complete, once Firedrake has been started."""
        simulation = cls.__new__(cls)
        simulation._open(case, request, comm, problem)
        return simulation

    def _open(
        self, case: Case, request: Request, comm: Any, problem: Problem | None = None
    ) -> None:
        from halocline.run.loop import Loop

        self._loop, self._request, self._comm = Loop(case, request, comm, None), request, comm
        # The command line watches the ranks itself.
        self._ranks = FailureWatch(None if request.owns_process else comm)
        self._cleanup, self._is_closed, self._has_shown_fields = ExitStack(), False, False
        with request.stop.listening(), computing(), self._closing_on_failure():
            self._loop.open(problem)
        self.case = self._loop.case
        """The case as it is solved, with the parameters that the run began with."""

    def step(self) -> None:
        """Take one accepted step: in time, along a path, to a steady state or on a new mesh.

        Raises:
            ConvergenceError: If no step can be found.
            Stopped: On a signal or at the end of the wall time, after writing a checkpoint.
        """
        self._take_edits()
        if self.done:
            raise InputError("step: the run has no step left; call finish() for its result")
        with self._computing():
            while not self._loop.attempt():
                pass
        if self._request.callback:
            with self._closing_on_failure(FAILED_BETWEEN_STEPS):
                self._request.callback(self)

    def run(self) -> Result:
        """Take the steps that are left, finish, and return the result."""
        self._take_edits()
        share = None if self.done else self._loop.run.method.share_done
        # A callback runs with PETSc's options as its caller left them.
        is_alone = (
            share is not None
            and not self._request.callback
            and not self._loop.options.may_fall_back
        )
        options = self._loop.options.inserted() if is_alone else nullcontext()
        with self._request.stop.listening(), self._loop.log.progress(share) as show, options:
            while not self.done:
                self.step()
                show(self._loop.run.method.share_done, self._loop.run.rows[-1])
        return self.finish()

    def finish(self) -> Result:
        """Audit the last solution, write the last files, free the folder, and return the result.

        A time run may be finished before its end. Any other must be done.
        """
        self._take_edits()
        if not (result := self._loop.result):
            if not (self.done or self.case.spec.time):
                raise InputError("finish: the run has not reached its solution; call run()")
            with self._computing():
                result = self._loop.finish()
        self.close()
        return result

    @property
    def done(self) -> bool:
        """Tell whether no step is left. A steady run has one again after a parameter is changed."""
        if self._loop.result:
            return True
        run = self._loop.run
        return run.method.is_done and (bool(self.case.spec.time) or not run.next_parameters)

    @property
    def time(self) -> float | None:
        """Return the time of the last accepted step; None in a run that is steady."""
        if self._loop.result:
            return self._loop.result.summary["time"]
        return self._loop.run.method.findings().get("time")

    @property
    def problem(self) -> Problem:
        """Return the discrete problem on the present mesh."""
        return self._loop.run.problem

    @property
    def history(self) -> list[dict[str, Any]]:
        """Return the rows of `history.csv` so far."""
        return self._loop.run.rows

    @property
    def parameters(self) -> dict[str, float]:
        """Return the value of each parameter for the next step."""
        run = self._loop.run
        values = run.problem.symbols.values
        changes = run.problem.changed_parameters | run.next_parameters
        path = None if self.case.spec.time else self.case.spec.continuation
        varied = {path.parameter: values[path.parameter]} if path else {}
        return with_parameters(self.case, changes | varied).parameters

    @property
    def fields(self) -> dict[str, Any]:
        """Return the output fields of the last accepted step.

        Later steps reuse the same functions. Writing to one is the same as `set_fields`.
        """
        from halocline.run.given_fields import Fields

        self._take_edits()
        self._loop.run.load_solution()
        with computing():
            fields = self._loop.run.measurements.nodal.update()
        self._has_shown_fields = True
        return Fields(fields, self.set_fields)

    def sample(self, points: Any) -> dict[str, Any]:
        """Return each field of the last accepted step at some points, as `Result.sample` does.

        Args:
            points: Rows of coordinates. One that lies beyond a period wraps round.
        """
        from halocline.measure.points import sample_fields

        fields = self.fields
        with computing():
            return sample_fields(self.problem, fields, points)

    def set_fields(self, /, **fields: Any) -> None:
        """Replace the velocity or some scalars. In a steady run they are the next first guess.

        Args:
            **fields: By name, a number, a function such as `lambda x, y: ...` of NumPy arrays, an
                xarray DataArray, or UFL. A velocity has one entry for each component.

        Raises:
            InputError: For another field, or values that are not finite everywhere.
        """
        from halocline.run.given_fields import edited_fields

        self._refuse_if_closed()
        self._check_ranks()
        with computing():
            if self._has_shown_fields:
                fields, self._has_shown_fields = edited_fields(self.problem) | fields, False
            if fields:
                self._loop.set_fields(fields)

    def _take_edits(self) -> None:
        self._check_ranks()
        if self._has_shown_fields and not self._is_closed:
            self.set_fields()

    def measure(self) -> dict[str, Any]:
        """Return what the summary measures at every step, such as `flux`, for the last one."""
        self._take_edits()
        with computing():
            return copy.deepcopy(self._loop.run.measured_in_full())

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
        run = self._loop.run
        wanted = checked_changes(
            self.case, run.problem.changed_parameters | run.next_parameters, values
        )
        if any(other != wanted for other in self._comm.allgather(wanted)):
            raise InputError("set_parameters: the ranks were given different values")
        present, changes = run.problem.symbols.values, run.next_parameters | wanted
        run.next_parameters = {
            name: value for name, value in changes.items() if value != present[name]
        }
        if run.next_parameters and self._loop.stored_summary and not self.case.spec.time:
            run.next_parameters = {}
            raise InputError(f"set_parameters: the run in {self._request.output} has finished")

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
            # After a stop the caller may go on.
            if status == FAILED_BETWEEN_STEPS or not (
                isinstance(error, Stopped) and self._loop.active
            ):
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
        self._is_closed = True
        self._loop.end_helpers()
        with self._cleanup, self._loop.folder:
            if error is not None:
                status = max(self._ranks.report(error, status))
            if isinstance(error, HaloclineError):
                self._loop.log.keep(str(error))
            self._ranks.close()
            if status != FAILED_WITHIN_STEP:
                with computing():
                    self._loop.abandon()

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
