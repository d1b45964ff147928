"""What a sweep, an optimisation and a calibration share: answers for points, and a report."""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any

from halocline.case.case import Case
from halocline.case.load import vary
from halocline.case.rules import refuse_idle_parameters
from halocline.closures.registry import BUILT_IN
from halocline.cluster.gather import summary_row
from halocline.errors import ConvergenceError, InputError, Stopped
from halocline.files.storage import write_csv
from halocline.host import runtime
from halocline.host.machine import available_memory, is_launched
from halocline.mesh.info import case_mesh_info
from halocline.planning.sizing import estimate_size, left_for_solving
from halocline.results.log import Log
from halocline.run.stop import StopRequest
from halocline.studies.record import FORMAT, Point, Record
from halocline.studies.solving import Answer, Lane, Task

ADAPTED_BYTES = 6e9
"""What a 3D run that refines its mesh is taken to need."""


@dataclass(frozen=True)
class Settings:
    """How a study is run, as `sweep` describes it."""

    output: Path | None = None
    overwrite: bool = False
    workers: int | None = None
    words: list[str] = field(default_factory=list)
    quiet: bool = False
    stop: StopRequest = field(default_factory=StopRequest)
    comm: Any = None


def short_name(key: str) -> str:
    """Return a parameter's own name, or else the whole key."""
    return key.removeprefix("parameters.")


def _count_workers(case: Case, settings: Settings) -> int:
    """Return how many points to solve at once. Python's own additions stay in this process."""
    if case.terms or (case.closure and case.closure not in BUILT_IN):
        return 1
    if settings.workers or (cores := len(os.sched_getaffinity(0))) == 1:
        return settings.workers or 1
    info = case_mesh_info(case)
    size, memory = estimate_size(case, info), available_memory()
    needed = size.memory(size.best_preset(memory))
    if case.spec.adapt or case.spec.mesh.is_ours_to_choose:
        needed = ADAPTED_BYTES / (1 if info.dimension == 3 else 6)
    return max(
        (n for n in range(1, cores + 1) if n * needed < left_for_solving(memory, n)), default=1
    )


class Study:
    """The runs of one study. Use it in a `with` block, on every rank.

    Args:
        kind: Its command's name.
        case: The case, in which each point sets some keys.
        keys: Those keys.
        settings: How to run it.
    """

    def __init__(self, kind: str, case: Case, keys: Sequence[str], settings: Settings) -> None:
        refuse_idle_parameters(case, keys)
        self.kind, self.case, self.keys, self.settings = kind, case, list(keys), settings
        self.points: list[Point] = []
        self.answers: dict[int, Answer] = {}
        self.goal: str | None = None
        """The entry whose sensitivities each run finds."""
        self.meshed_like: Case | None = None
        self.columns: Callable[[Answer], dict[str, float]] = lambda _: {}
        """The study's own numbers for a point that has converged."""
        self.overrides: dict[str, Any] = {}
        self._comm, self._started = settings.comm, time.monotonic()
        if self._comm is None and is_launched():
            runtime.start_with({})
            from mpi4py import MPI

            self._comm = MPI.COMM_WORLD
        self.log = Log(not (self._comm and self._comm.rank), settings.quiet)
        self.lanes = 1 if self._comm else _count_workers(case, settings)
        self._lane, self._cleanup = Lane(), ExitStack()
        self._workers: Any = None
        self._record: Record | None = None

    def _on_root(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self._comm:
            return function(*arguments)
        from halocline.host.parallel import on_root

        return on_root(self._comm, function, *arguments)

    def _recorded(self, use: Callable[[Record], Any]) -> Any:
        return self._on_root(lambda: self._record and use(self._record))

    def _open(self) -> None:
        if output := self.settings.output:
            self._record = Record(output, self.case, self.kind, self.settings.overwrite)
            self._cleanup.callback(self._record.close)

    def __enter__(self) -> "Study":
        self._on_root(self._open)
        self._cleanup.enter_context(self.settings.stop.listening())
        self.points = self._recorded(lambda record: record.points) or []
        self.log(self.case.spec.title or self.case.name)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._cleanup:
            if isinstance(error, Stopped | ConvergenceError):
                status = "stopped" if isinstance(error, Stopped) else "diverged"
                self.conclude({"message": str(error)}, status=status)
            if isinstance(error, Stopped) and self.settings.output:
                error.args = (
                    f"the study in {self.settings.output} has stopped. Add --resume to go on",
                )

    def case_at(self, point: Point) -> Case:
        """Return the case of a point."""
        return vary(self.case, self.overrides | point)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each point that has been asked for."""
        return [
            {"run": f"run-{index}", **self.points[index], "status": answer.summary["status"]}
            | (self.columns(answer) if answer.has_converged else {})
            | {k: v for k, v in summary_row(answer.summary).items() if k not in self.points[index]}
            for index, answer in sorted(self.answers.items())
        ]

    def _solved(self, indices: list[int]) -> Iterator[tuple[int, Answer]]:
        tasks, settings = {}, self.settings
        for index in indices:
            answer = self._recorded(lambda record, index=index: record.answer(index))  # type: ignore[misc]
            if answer and not (
                self.goal and answer.has_converged and "sensitivity" not in answer.summary
            ):
                yield index, answer
                continue
            try:
                case = self.case_at(self.points[index])
            except InputError as error:
                yield index, Answer.of_failure(error)
                continue
            folder = settings.output and settings.output.absolute() / f"run-{index}"
            tasks[index] = Task(case, folder, settings.words, self.goal, self.meshed_like)
        if self.lanes > 1 and len(tasks) > 1 and not self._workers:
            from halocline.studies.workers import Workers

            self._workers = Workers(self.lanes, settings.stop)
            self._cleanup.callback(self._workers.close)
        if self._workers:
            yield from self._workers.answers(tasks)
            return
        for index, task in tasks.items():
            cause = settings.stop.cause()
            if cause := max(self._comm.allgather(cause)) if self._comm else cause:
                raise Stopped(f"stopped by {cause}")
            yield index, self._lane.answer(task, settings.stop, self._comm)

    def index_of(self, point: Point) -> int:
        """Return the number of a point's run, which is new if it has none."""
        if (point := json.loads(json.dumps(point))) not in self.points:
            self.points.append(point)
        return self.points.index(point)

    def answer(self, points: Sequence[Point], total: int = 0) -> list[Answer]:
        """Return some points' answers. Those that are not known are solved in this order."""
        indices = [self.index_of(point) for point in points]
        self._recorded(lambda record: record.add(self.points))
        for index, answer in self._solved(
            [i for i in dict.fromkeys(indices) if i not in self.answers]
        ):
            self.answers[index], summary = answer, answer.summary
            self._recorded(lambda record, i=index: record.note(i, self.answers[i], self.rows()))  # type: ignore[misc]
            outcome = f"{summary['status']}: {summary.get('message')}"
            if answer.has_converged:
                outcome = ", ".join(
                    [
                        listing(self.columns(answer)) or "converged",
                        f"in {summary['seconds']['total']:.1f} s",
                    ]
                )
            count = f"{len(self.answers)}/{total}" if total else len(self.answers)
            self.log(f"[{count}] run-{index}, {listing(self.points[index])}: {outcome}")
        return [self.answers[index] for index in indices]

    def refuse_if_all_failed(self) -> None:
        """Raise the first point's failure, unless some point has converged."""
        if not any(answer.has_converged for answer in self.answers.values()):
            first = next(iter(self.answers.values())).summary
            kind = ConvergenceError if first["status"] == "diverged" else InputError
            raise kind(f"no run of the study has a result. The first ended so: {first['message']}")

    def _warnings(self) -> Iterator[dict[str, str]]:
        runs: dict[str, list[tuple[int, str]]] = {}
        for index, answer in sorted(self.answers.items()):
            failure = [] if answer.has_converged else [{"kind": "failed", **answer.summary}]
            for warning in failure or answer.summary["warnings"]:
                runs.setdefault(warning["kind"], []).append((index, warning["message"]))
        for kind, ((index, message), *others) in runs.items():
            more = ", ".join(dict.fromkeys(f"run-{i}" for i, _ in others if i != index))
            yield {
                "kind": kind,
                "message": f"run-{index}: {message}" + f". See also {more}" * bool(more),
            }

    def conclude(
        self, findings: dict[str, Any], curves: Any = None, status: str = "converged"
    ) -> dict[str, Any]:
        """Write the table, the report and the summary, and return that.

        `curves` are the panels of the report's plot; by default the table's, against the keys.
        """
        summary: dict[str, Any] = {
            "format": FORMAT,
            "status": status,
            "study": self.kind,
        } | findings
        summary["warnings"] = [*findings.get("warnings", ()), *self._warnings()]
        summary |= {
            "runs": len(self.answers),
            "seconds": {"total": time.monotonic() - self._started},
        }

        def write(record: Record) -> None:
            from halocline.studies.report import write_report

            write_csv(record.path / "table.csv", rows := self.rows())
            record.conclude(summary)
            write_report(record.path, self.case, self.keys, rows, summary, curves)

        self._recorded(write)
        for warning in summary["warnings"] if status == "converged" else ():
            self.log.warn(warning["message"])
        if self.settings.output and status == "converged":
            self.log(f"The table and the report are in {self.settings.output}")
        return summary


def listing(values: Mapping[str, Any]) -> str:
    """Return some keys and their values as words."""
    shown = {key: f"{v:.6g}" if isinstance(v, float) else v for key, v in values.items()}
    return ", ".join(f"{short_name(key)} = {value}" for key, value in shown.items())
