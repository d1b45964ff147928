"""What a run holds while it is on one mesh, with one solver preset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.registry import DIAGNOSTICS
from halocline.diagnostics.base import Diagnostic
from halocline.files.storage import as_columns
from halocline.formulations.problem import Problem
from halocline.host.timing import Timer
from halocline.measure.measurements import Measurements
from halocline.measure.range_check import PARAMETER_COLUMN
from halocline.methods.accuracy.adaptive import AdaptiveContinuation
from halocline.methods.accuracy.adaptive_steady import AdaptiveSteady
from halocline.methods.continuation import Continuation
from halocline.methods.data_bounds import keep_steady_state_to_data
from halocline.methods.method import Method, Step
from halocline.methods.steady import Steady
from halocline.methods.transient import TimeStepping
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.results.painter import Painter
from halocline.results.recorder import Recorder
from halocline.run.control import RunControl
from halocline.run.stoppable import StoppableSolver, Unfinished


def method_for(case: Case) -> type[Method[Any]]:
    """Return the method that a case's tables ask for."""
    if case.spec.adapt:
        return AdaptiveContinuation if case.spec.continuation else AdaptiveSteady
    return TimeStepping if case.spec.time else Continuation if case.spec.continuation else Steady


class RunState:
    """A problem with its solver, its method, and the record of what that has done.

    Args:
        problem: The equations on this mesh.
        progress: Where the run stands, as a checkpoint would hold it.
        log: Takes the lines of progress.
        control: Is asked within each solve whether to stop, or to write a checkpoint.
    """

    def __init__(self, problem: Problem, progress: Progress, log: Log, control: RunControl) -> None:
        self.problem, self.log, self.control = problem, log, control
        numbers, vectors, spec = progress.numbers, progress.vectors, problem.case.spec
        problem.set_parameters(numbers.get("set_parameters", {}))
        problem.rescale(problem.model.scales.resized(numbers.get("scales", {})))
        self.next_parameters: dict[str, float] = numbers.get("next_parameters", {})
        """Those that are to hold from the next step on."""
        self.rows, self._frames = progress.rows, progress.frames
        self.measured: dict[str, Any] = numbers.get("measured", {})
        self.has_fallen_back: bool = numbers.get("has_fallen_back", False)
        self.is_coupled: bool = numbers.get("is_coupled", False)
        """Whether the block sweep was found slow, and gave way to the coupled solver."""
        self.measurements = problem.shared(Measurements)
        # The forces take one more residual, which is much of a step's cost.
        self._only_last = ["force"] * bool(spec.time and not spec.output.force_history)

        self.recording = Timer("HaloclineRecord")
        """Times measuring and writing."""
        self.estimating = Timer("HaloclineEstimate")
        self.warnings: list[dict[str, str]] = []
        self.diagnostics: list[Diagnostic] = []
        self.recorder: Recorder | None = None
        iterate = vectors.get("iterate")
        unfinished = None if iterate is None else Unfinished(iterate, numbers["spent"])
        self.solver = StoppableSolver(problem, log, control, unfinished)
        kind = method_for(problem.case)
        state = kind.state_type.restored(numbers | {"steps": len(self.rows)}, vectors)
        if not self.rows and state.starts_from_result:
            problem.update_scales(state.state)
        self.method = kind(problem, self.solver, state)

    def warn(self, kind: str, message: str) -> None:
        """Add a warning of some kind to the result."""
        self.warnings.append({"kind": kind, "message": message})

    @property
    def in_history(self) -> dict[str, Any]:
        """Return the last measurements that have a column in the history."""
        return {key: value for key, value in self.measured.items() if key not in self._only_last}

    def start_recording(
        self, folder: Path | None, progress: Progress, painter: Painter | None
    ) -> None:
        """Start the diagnostics from where the run stands. They write to a folder, if given one."""
        recorder = (
            Recorder(folder, self.problem, self.progress, self.log, painter) if folder else None
        )
        self.recorder = self.control.recorder = recorder
        self.diagnostics = [kind(self) for kind in DIAGNOSTICS if kind.is_wanted(self.problem.case)]
        for diagnostic in self.diagnostics:
            diagnostic.restore(progress)

    def progress(self) -> Progress:
        """Return what a checkpoint written at this moment should hold."""
        (numbers, vectors), model = self.method.state.stored(), self.problem.model
        sizes, estimated = model.current_scales.sizes, model.scales.sizes
        numbers |= {
            "measured": self.measured,
            "has_fallen_back": self.has_fallen_back,
            "is_coupled": self.is_coupled,
            "scales": {name: size for name, size in sizes.items() if size != estimated[name]},
            "set_parameters": self.problem.changed_parameters,
            "next_parameters": self.next_parameters,
        }
        if unfinished := self.solver.unfinished:
            numbers["spent"], vectors["iterate"] = unfinished.spent, unfinished.iterate
        progress = Progress(numbers, vectors, self.rows, self._frames)
        for diagnostic in self.diagnostics:
            diagnostic.store(progress)
        return progress

    def apply_parameters(self) -> None:
        """Make the parameters that were set since the last step those of the equations."""
        if not self.next_parameters:
            return
        before = dict(self.problem.symbols.values)
        with self.method.changing_parameters(self.next_parameters):
            self.problem.set_parameters(self.next_parameters)
            self.problem.fit_scales_to_parameters(self._earlier_values())
        self.next_parameters = {}
        for name, value in before.items():
            column = PARAMETER_COLUMN + name
            if (
                value != self.problem.symbols.values[name]
                and self.rows
                and column not in self.rows[0]
            ):
                for row in self.rows:
                    row[column] = value

    def _earlier_values(self) -> Mapping[str, list[float]]:
        columns = {name: PARAMETER_COLUMN + name for name in self.next_parameters}
        return {
            name: [row[key] for row in self.rows if key in row] for name, key in columns.items()
        }

    def record(self, step: Step) -> None:
        """Measure an accepted step, add it to the history, and show it to the diagnostics."""
        state, problem, outcome = self.method.state.state, self.problem, step.outcome
        root = state if step.solved is None else step.solved

        problem.system.load(root)
        keep_steady_state_to_data(problem)
        limited = problem.limited(state) if step.solved is None else state
        self.measured = step.measured or self.measurements.measure(
            limited=None if limited is root else limited,
            without=() if self.method.is_done else self._only_last,
        )
        work = {
            "nonlinear_iterations": outcome.iterations if outcome else 0,
            "linear_iterations": outcome.linear_iterations if outcome else 0,
            "residual": outcome.residual if outcome else None,
        }
        changed = {
            column: value
            for name, value in problem.symbols.values.items()
            for column in [PARAMETER_COLUMN + name]
            if (column in self.rows[0] if self.rows else name in problem.changed_parameters)
        }
        row = {"step": len(self.rows), **step.place, **work, **as_columns(self.in_history)}
        self.rows.append(row | changed)
        ranges = {
            name: (ends["min"], ends["max"]) for name, ends in self.measured["scalars"].items()
        }
        top_speed = self.measured["velocity"]["max"]
        problem.rescale(problem.model.current_scales.following(top_speed, ranges))
        for diagnostic in self.diagnostics:
            diagnostic.after_step(step)

    def measured_in_full(self) -> dict[str, Any]:
        """Return the last step's measurements, with those that only the last step gets."""
        self.load_solution()
        return self.measured | self.measurements.measure(without=self.measured)

    def load_solution(self) -> None:
        """Make the problem's functions hold the last accepted solution, within its bounds."""
        state = self.method.state.state
        keep_steady_state_to_data(self.problem)
        self.problem.system.load(
            state if self.problem.case.spec.time else self.problem.limited(state)
        )
