"""What a run holds while it is on one mesh, with one solver preset."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from halocline.algebra import options
from halocline.case.case import Case
from halocline.files.storage import as_columns
from halocline.formulations.problem import Problem
from halocline.host.timing import Timer
from halocline.measure.averages import Averages
from halocline.measure.diagnostics import Diagnostics, PositivityCheck, TableCheck
from halocline.measure.warnings import PARAMETER_COLUMN, Warnings
from halocline.methods.accuracy.adaptive import AdaptiveContinuation, AdaptiveSteady
from halocline.methods.continuation import Continuation
from halocline.methods.method import Method, Step
from halocline.methods.steady import Steady
from halocline.methods.transient import TimeStepping
from halocline.options.parsing import Options, case_options
from halocline.planning.convection import (
    VERY_STRONG_PECLET,
    is_strongly_convective,
    peclet_number,
    tunes_blocks,
)
from halocline.planning.plan import choose_preset
from halocline.planning.sizing import size_of
from halocline.planning.solver_options import SolverOptions
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.results.recorder import Recorder
from halocline.run.stoppable import RunControl, StoppableSolver, Unfinished

_FALLBACKS = {"iterative": ("coupled", "direct"), "coupled": ("direct",)}
_STRONG = "Convection is strong, so all fields are solved together, by the coupled solver."
_NO_ROOM = "Convection is strong, but the coupled solver, which suits that, does not fit in memory."


def method_for(case: Case) -> type[Method[Any]]:
    """Return the method that a case's tables ask for."""
    if case.spec.adapt:
        return AdaptiveContinuation if case.spec.continuation else AdaptiveSteady
    return TimeStepping if case.spec.time else Continuation if case.spec.continuation else Steady


@dataclass
class RunOptions:
    """The PETSc options of a run, which are in PETSc's database only while the run computes."""

    callers: Options
    owns_process: bool
    used: Options = field(default_factory=dict)
    """Those that PETSc has read so far."""
    _is_inserted: bool = False

    def choose(self, problem: Problem, progress: Progress) -> None:
        """Pick the preset for a problem's size and flow, and layer the user's options over it."""
        case, numbers, asked = problem.case, progress.numbers, problem.case.spec.solver.preset
        size = size_of(case, problem.domain.dimension, progress.vectors["state"].size)
        may_couple = self.may_couple(case)
        is_convective = is_strongly_convective(problem)
        self.prefers_coupled = may_couple and (is_convective or numbers.get("is_coupled", False))
        choice = partial(choose_preset, case, size, problem.comm, 0)
        preset, savings = choice(numbers.get("has_fallen_back", False), self.prefers_coupled)
        others = [choice(False, may_couple)[0], choice(True)[0]]
        self.next_preset = next((p for p in _FALLBACKS.get(preset, ()) if p in others), "")
        self.remark = ""
        if is_convective and may_couple and preset != "direct" and asked != "coupled":
            self.remark = _STRONG if preset == "coupled" else _NO_ROOM
        is_extreme = is_convective and peclet_number(problem) > VERY_STRONG_PECLET
        additions = ["convective"] * is_extreme + savings
        self.layers = SolverOptions(case, preset, self.callers, self.owns_process, additions)
        self.used = {name: value for name, value in self.used.items() if name in self.layers.asked}

    def may_couple(self, case: Case) -> bool:
        """Tell whether the user's options leave it open to take `coupled` for `iterative`."""
        given = case_options(case) | options.database() | self.callers
        return not (tunes_blocks(given) or case.spec.scheme.has_tensor_cells)

    @property
    def may_fall_back(self) -> bool:
        """Tell whether another preset can take over if this one is slow."""
        return bool(self.next_preset)

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """Put them into the database for a while, unless they are there already."""
        if self._is_inserted:
            yield
            return
        with self.layers.inserted():
            self._is_inserted = True
            try:
                yield
            finally:
                self._is_inserted = False
                self.used |= options.used()

    def read(self) -> Options:
        """Return those that PETSc has read, up to this moment."""
        return self.used | (options.used() if self._is_inserted else {})


class RunState:
    """A problem with its solver, its method, and the record of what that has done.

    Args:
        problem: The equations on this mesh.
        progress: Where the run stands, as a checkpoint would hold it.
        log: Takes the lines of progress.
        control: Is asked within each solve whether to stop, or to write a checkpoint.
    """

    def __init__(self, problem: Problem, progress: Progress, log: Log, control: RunControl) -> None:
        self.problem, self.log = problem, log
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
        self.diagnostics = Diagnostics.of(problem)
        # The forces take one more residual, which is much of a step's cost.
        self._only_last = ["force"] * bool(spec.time and not spec.output.force_history)
        self._positivity, self._tables = PositivityCheck(problem), TableCheck(problem)
        self.recording = Timer("HaloclineRecord")
        """Times measuring and writing."""
        self.estimating = Timer("HaloclineEstimate")
        self.warnings = Warnings(problem, self.rows)
        self.recorder: Recorder | None = None
        iterate = vectors.get("iterate")
        unfinished = None if iterate is None else Unfinished(iterate, numbers["spent"])
        self.solver = StoppableSolver(problem, log, control, unfinished)
        kind = method_for(problem.case)
        state = kind.state_type.restored(numbers | {"steps": len(self.rows)}, vectors)
        if not self.rows and state.starts_from_result:
            problem.follow(state.state)
        self.method = kind(problem, self.solver, state)
        self.averages: Averages | None = None
        if spec.time and spec.output.average:
            stored = numbers.get("average"), progress.fields.get("moments")
            self.averages = Averages(problem, self.diagnostics.nodal, state.time, *stored)

    @property
    def in_history(self) -> dict[str, Any]:
        """Return the last measurements that have a column in the history."""
        return {key: value for key, value in self.measured.items() if key not in self._only_last}

    def record_in(self, folder: Path) -> None:
        """Write the history, the frames and the checkpoints into a folder from now on."""
        self.recorder = Recorder(folder, self.problem, self.progress, self.log)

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
        fields = {}
        if self.averages:
            numbers["average"], fields["moments"] = self.averages.numbers, self.averages.moments
        return Progress(numbers, vectors, self.rows, self._frames, fields)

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
        """Measure an accepted step, add it to the history, and refuse it if it is unphysical."""
        state, problem, outcome = self.method.state.state, self.problem, step.outcome
        root = state if step.solved is None else step.solved
        if self.averages and self.rows and self.averages.wants_start_of_step(step.place["time"]):
            problem.system.load(step.before)
            self.averages.begin()
        problem.system.load(root)
        limited = problem.limited(state) if step.solved is None else state
        self.measured = self.diagnostics.measure(
            limited=None if limited is root else limited,
            without=() if self.method.is_done else self._only_last,
        )
        self._positivity.refuse_unphysical()
        problem.data.check_supply(problem.scalars)
        if self.averages:
            self.averages.add(step.place["time"])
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
        if self.recorder:
            self.recorder.add_row()
            if step.frame is not None and self.recorder.wants_frame(step.frame):
                self.recorder.add_frame(self.diagnostics.nodal.update(), step.frame)
        if problem.case.spec.time:
            self.warnings.refuse_blow_up()
        ranges = {
            name: (ends["min"], ends["max"]) for name, ends in self.measured["scalars"].items()
        }
        top_speed = self.measured["velocity"]["max"]
        problem.rescale(problem.model.current_scales.following(top_speed, ranges))
        # A steady state on the way to the last is no answer.
        if problem.case.spec.time or self.method.is_done:
            self._tables.refuse_outside()

    def write_frames(self, wants_stop: Callable[[], bool]) -> bool:
        """Write the frames that are due, until a stop is asked for. Tell whether all were."""
        for time, state in self.method.frames_due():
            if self.recorder and self.recorder.wants_frame(time):
                self.problem.system.load(state)
                self.recorder.add_frame(self.diagnostics.nodal.update(), time)
                if state is not self.method.state.state and wants_stop():
                    return False
        return True

    def load_solution(self) -> None:
        """Make the problem's functions hold the last accepted solution, within its bounds."""
        state = self.method.state.state
        self.problem.system.load(
            state if self.problem.case.spec.time else self.problem.limited(state)
        )
