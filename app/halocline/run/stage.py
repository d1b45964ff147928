"""The part of a run that is on one mesh: its loop, its record and its stop."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from halocline.case.case import Case
from halocline.errors import Stopped
from halocline.files.storage import as_columns
from halocline.formulations.problem import Problem
from halocline.host.timing import Timer
from halocline.measure.diagnostics import Diagnostics, Signs
from halocline.measure.doubts import Doubts
from halocline.mesh.domain import Domain
from halocline.methods.accuracy.adaptive import AdaptiveContinuation, AdaptiveSteady
from halocline.methods.continuation import Continuation
from halocline.methods.method import Method, Step
from halocline.methods.rest import describe_instability, growth_at_rest
from halocline.methods.steady import Steady
from halocline.methods.transient import TimeStepping
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.results.recorder import Recorder
from halocline.run.stop import StopRequest
from halocline.run.stoppable import StoppableSolver, Unfinished

_LEAST_SECONDS_WITHIN_SOLVE = 60


def method_for(case: Case) -> type[Method[Any]]:
    if case.spec.adapt:
        return AdaptiveContinuation if case.spec.continuation else AdaptiveSteady
    return TimeStepping if case.spec.time else Continuation if case.spec.continuation else Steady


class Stage:
    def __init__(self, problem: Problem, progress: Progress, log: Log, stop: StopRequest) -> None:
        self.problem, self.log = problem, log
        numbers, vectors = progress.numbers, progress.vectors
        problem.rescale(problem.model.scales.resized(numbers.get("scales", {})))
        self.rows, self._frames = progress.rows, progress.frames
        self.measured: dict[str, Any] = numbers.get("measured", {})
        self.has_fallen_back: bool = numbers.get("has_fallen_back", False)
        self.diagnostics = Diagnostics.of(problem)
        spec = problem.case.spec
        # The forces take one more residual, which is much of a step's cost.
        self._only_last = ["force"] * bool(spec.time and not spec.output.force_history)
        self._signs = Signs(problem)
        self.recording = Timer("HaloclineRecord")
        """Measuring and writing."""
        self.estimating = Timer("HaloclineEstimate")
        self.doubts = Doubts(problem, self.rows)
        self.recorder: Recorder | None = None
        self._stop, self._stop_cause = stop, ""
        iterate = vectors.get("iterate")
        unfinished = None if iterate is None else Unfinished(iterate, numbers["spent"])
        self.solver = StoppableSolver(problem, log, self, unfinished)
        kind = method_for(problem.case)
        state = kind.state_type.restored(numbers | {"steps": len(self.rows)}, vectors)
        if not self.rows and state.is_seeded:
            problem.follow(state.state)
        self.method = kind(problem, self.solver, state)

    @property
    def in_history(self) -> dict[str, Any]:
        return {key: own for key, own in self.measured.items() if key not in self._only_last}

    def record_in(self, folder: Path) -> None:
        self.recorder = Recorder(folder, self.problem, self.progress, self.log)

    def progress(self) -> Progress:
        numbers, vectors = self.method.state.stored()
        numbers |= {"measured": self.measured, "has_fallen_back": self.has_fallen_back}
        scales = self.problem.model
        numbers["scales"] = {
            name: size
            for name, size in scales.current_scales.sizes.items()
            if size != scales.scales.sizes[name]
        }
        if unfinished := self.solver.unfinished:
            numbers["spent"], vectors["iterate"] = unfinished.spent, unfinished.iterate
        return Progress(numbers, vectors, self.rows, self._frames)

    def march(self) -> Domain | None:
        """Advances the method until it is done, or asks for another mesh."""
        with self.log.progress(self.method.share_done) as show:
            with self.recording:
                self._write_frames(self.method.frames_due())
            while not self.method.is_done:
                if step := self.method.advance():
                    with self.recording:
                        self._record(step)
                    show(self.method.share_done, step.place)
                    if step.next_domain:
                        return step.next_domain
                if not self.method.is_done:
                    self.stop_if_asked()
                    if self.recorder:
                        with self.recording:
                            self.recorder.checkpoint_if_due()
        self.method.finish()
        return None

    def _record(self, step: Step) -> None:
        state, system = self.method.state.state, self.problem.system
        root = state if step.solved is None else step.solved
        system.load(root)
        limited = self.problem.limited(state) if step.solved is None else state
        self.measured = self.diagnostics.measure(
            limited=None if limited is root else limited,
            without=() if self.method.is_done else self._only_last,
        )
        self._signs.refuse_unphysical()
        self.problem.data.check_supply(self.problem.scalars)
        outcome = step.outcome
        work = {
            "nonlinear_iterations": outcome.iterations if outcome else 0,
            "linear_iterations": outcome.linear_iterations if outcome else 0,
            "residual": outcome.residual if outcome else None,
        }
        self.rows.append(
            {"step": len(self.rows), **step.place, **work, **as_columns(self.in_history)}
        )
        if self.recorder:
            self.recorder.add_row()
            if step.frame is not None and self.recorder.wants_frame(step.frame):
                self.recorder.add_frame(self.diagnostics.nodal.update(), step.frame)
        if self.problem.case.spec.time:
            self.doubts.refuse_blow_up()
        ranges = {name: (r["min"], r["max"]) for name, r in self.measured["scalars"].items()}
        scales = self.problem.model.current_scales
        self.problem.rescale(scales.following(self.measured["velocity"]["max"], ranges))
        self._write_frames(step.between)

    def _write_frames(self, frames: Iterable[tuple[float, PETSc.Vec]]) -> None:
        for time, state in frames:
            if self.recorder and self.recorder.wants_frame(time):
                self.problem.system.load(state)
                self.recorder.add_frame(self.diagnostics.nodal.update(), time)
                if state is not self.method.state.state:
                    self.stop_if_asked()

    def audit(self, is_analysed: bool) -> dict[str, Any]:
        """Add the warnings about the last state's budget and stability, and return the budget."""
        method, spec = self.method, self.problem.case.spec
        accounts, duration = method.accounts()
        for complaint in method.budget.complaints(accounts, duration):
            self.doubts.add("balance", complaint)
        for message in self.problem.domain.parts.warnings:
            self.doubts.add("mesh", message)
        for kind, message in method.warnings():
            self.doubts.add(kind, message)
        if not (spec.time or is_analysed) and (
            growth := growth_at_rest(self.solver, method.state.state)
        ):
            self.doubts.add("stability", describe_instability(growth))
        entries = {name: account.as_entry() for name, account in accounts.items()}
        return {"budget": entries} if entries else {}

    def checkpoint_within_solve(self) -> None:
        if self.recorder:
            self.recorder.checkpoint_if_due(_LEAST_SECONDS_WITHIN_SOLVE)

    def wants_stop(self) -> bool:
        causes = self.problem.comm.allgather(self._stop.cause())
        self._stop_cause = self._stop_cause or next(filter(None, causes), "")
        return bool(self._stop_cause)

    def stop_if_asked(self) -> None:
        if not self.wants_stop():
            return
        if not self.recorder:
            raise Stopped(
                f"stopped by {self._stop_cause}; with no output folder, nothing was saved"
            )
        self.recorder.checkpoint()
        raise Stopped(
            f"stopped by {self._stop_cause}, with a checkpoint in {self.recorder.folder}. "
            "Run the same command with --resume to go on"
        )
