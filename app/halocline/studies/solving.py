"""Solving a study's points one after another, each with what the last one left."""

import signal
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.load import vary
from halocline.case.parameter_changes import checked_changes, with_parameters
from halocline.errors import ConvergenceError, HaloclineError, InputError, Stopped
from halocline.host import machine, runtime
from halocline.options import flags
from halocline.options.parsing import case_words, parse_options, plain_options
from halocline.results.folder import Folder
from halocline.run.request import Request
from halocline.run.result import Result
from halocline.run.simulation import Simulation
from halocline.run.stop import StopRequest

MOST_RATIO = 30
"""A parameter may change by this factor before the forms' own scales are found anew."""


@dataclass(frozen=True)
class Task:
    """One point of a study."""

    case: Case
    folder: Path | None
    words: list[str]
    """PETSc's options."""
    goal: str | None = None
    """The entry whose sensitivities are wanted."""
    meshed_like: Case | None = None
    """A case whose mesh it takes, if the mesh is ours to choose."""


@dataclass
class Answer:
    """What came of a point. A failure has the `status` and the `message` in its summary."""

    summary: dict[str, Any]
    history: list[dict[str, Any]] = field(default_factory=list)

    @property
    def has_converged(self) -> bool:
        """Tell whether it has results."""
        return bool(self.summary["status"] == "converged")

    @classmethod
    def of_failure(cls, error: Exception) -> "Answer":
        """Return that of a point which has raised an error."""
        status = "diverged" if isinstance(error, ConvergenceError) else "failed"
        return cls({"status": status, "message": str(error)})


def _are_near(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    pairs = ((first[name], second[name]) for name in first if first[name] != second[name])
    return all(old and 1 / MOST_RATIO <= new / old <= MOST_RATIO for old, new in pairs)


def _without_path(case: Case) -> Case:
    """Return a case without a continuation that only leads up to its own values."""
    path = case.spec.continuation
    if not path or case.spec.time or path.switch or path.stability or path.method != "natural":
        return case
    is_lead_in = case.number(path.values[-1]) == case.parameters[path.parameter]
    return vary(case, {"continuation": None}) if is_lead_in else case


class Lane:
    """Solves points in one process. A steady one starts from the last that converged."""

    def __init__(self) -> None:
        self._last: Result | None = None
        self._set_up_for: Case | None = None
        """The case that the last problem was made for; None if that cannot be used again."""
        self._meshed_like: Case | None = None

    def _can_take_over(self, case: Case, has_one_mesh: bool) -> bool:
        if not (first := self._set_up_for) or (case.spec.continuation and not case.spec.time):
            return False
        spec, changed = case.spec, dict(case.parameters.items() - first.parameters.items())
        if spec.mesh.is_ours_to_choose and (spec.time or spec.turbulence) and not has_one_mesh:
            return False
        try:
            checked_changes(first, {}, changed)
        except InputError:
            return False
        old, new = (of.spec.model_dump(exclude={"parameters"}) for of in (first, case))
        return old == new and _are_near(first.parameters, case.parameters)

    def _with_mesh(self, task: Task, case: Case, comm: Any) -> Case:
        from halocline.planning.default_mesh import with_numerics

        if not (task.meshed_like and case.spec.mesh.is_ours_to_choose):
            return case
        self._meshed_like = self._meshed_like or with_numerics(task.meshed_like, comm)
        return with_numerics(case, comm, self._meshed_like)

    def _solve(self, task: Task, stop: StopRequest, comm: Any) -> Result:
        from halocline.host.parallel import on_root

        stored = on_root(comm, Folder(task.folder).stored_case) if task.folder else None
        last = None if stored else self._last
        case = _without_path(task.case) if last else task.case
        request = Request(
            task.folder,
            resume=bool(stored),
            start_from=None if case.spec.time else last,
            options=parse_options(task.words, "options"),
            stop=stop,
            started=time.monotonic(),
            quiet=True,
            shows_warnings=False,
            returns_fields=False,
            sensitivity=bool(task.goal),
            goal=task.goal,
        )
        # Until this point has converged, its problem is fit for no other.
        takes_over = last and self._can_take_over(case, bool(task.meshed_like))
        first, self._set_up_for = self._set_up_for if takes_over else case, None
        if last and takes_over:
            request = replace(request, set_up=last.problem)
            case = with_parameters(last.problem.case, case.spec.parameters)
        elif stored:
            case, first = replace(stored, terms=case.terms), None
        else:
            with runtime.computing():
                case = self._with_mesh(task, case, comm)
        with Simulation.of_request(case, request, comm) as simulation:
            result = simulation.run()
        unknowns = {
            name: function.copy(deepcopy=True) for name, function in result.unknowns.items()
        }
        self._last, self._set_up_for = replace(result, unknowns=unknowns, fields={}), first
        return result

    def answer(self, task: Task, stop: StopRequest, comm: Any = None) -> Answer:
        """Solve a point.

        Raises:
            Stopped: If the study is to stop.
        """
        options = flags.of_the_process(plain_options(case_words(task.case) + task.words))
        runtime.start_with(options, comm=comm)
        from mpi4py import MPI

        try:
            result = self._solve(task, stop, comm or MPI.COMM_WORLD)
        except Stopped:
            raise
        except HaloclineError as error:
            return Answer.of_failure(error)
        return Answer(result.summary, result.history)


@cache
def _lane_of_worker() -> Lane:
    # Between two points, the study's own process heeds Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with machine.singleton_if_not_launched():
        from mpi4py import MPI  # noqa: F401
    return Lane()


def answer_in_worker(task: Task, stop_file: Path) -> Answer:
    """Solve a point in a process that does nothing else."""
    return _lane_of_worker().answer(task, StopRequest(file=stop_file))
