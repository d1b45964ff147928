"""A method's way from its first state to its summary, over as many meshes as it asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from halocline.algebra import eigensolver, options
from halocline.errors import ConvergenceError, Stopped
from halocline.formulations.problem import Problem
from halocline.host import timing
from halocline.measure.window import over_window
from halocline.mesh.domain import Domain
from halocline.options.parsing import Options, as_text
from halocline.planning.introduction import introduce
from halocline.planning.plan import choose_preset
from halocline.planning.sizing import size_of
from halocline.planning.solver_options import SolverOptions
from halocline.results.checkpoint import Progress
from halocline.run.accuracy import Questions
from halocline.run.request import Result
from halocline.run.seed import Seed, carried
from halocline.run.stability import analyse_stability
from halocline.run.stage import Stage
from halocline.run.stop import StopRequest
from halocline.run.stoppable import FallBack
from halocline.run.summary import describe_summary, summarise
from halocline.run.workspace import Workspace


@dataclass(frozen=True)
class Analysis:
    """A stability analysis of the last state, and the parameter whose onset is sought."""

    onset: str | None = None


@dataclass(frozen=True)
class _Arrival:
    """The last stage, and the solver options that hold for it."""

    stage: Stage
    options: SolverOptions
    workspace: Workspace


@dataclass(frozen=True)
class Journey:
    callers_options: Options
    owns_process: bool
    stop: StopRequest
    questions: Questions = field(default_factory=Questions)

    def travel(
        self, problem: Problem, progress: Progress, workspace: Workspace, analysis: Analysis | None
    ) -> Result:
        with self._marched(problem, progress, workspace, analysis) as arrival:
            stage = arrival.stage
            findings = stage.audit(is_analysed=bool(analysis))
            if analysis:
                findings["stability"] = analyse_stability(stage, analysis.onset)
            answers, more_fields = self.questions.answer(stage)
            for name in arrival.options.unused():
                unread = f"the PETSc option -{name} was not used; check its spelling and prefix"
                stage.doubts.add("options", unread)
            for message in stage.solver.nonlinear.doubts.values():
                stage.doubts.add("options", message)
            stage.solver.nonlinear.release()
            stage.problem.system.load(stage.problem.limited(stage.method.state.state))
            stage.doubts.examine()
            result = self._finish(arrival, findings | answers, more_fields)
        for doubt in stage.doubts.found:
            stage.log.warn(doubt["message"])
        return result

    def prepare(self, problem: Problem, progress: Progress, workspace: Workspace) -> Seed | None:
        """A continuation whose end, or as far as it gets, is only the first guess of another."""
        with self._marched(problem, progress, workspace, may_stall=True) as arrival:
            stage, path = arrival.stage, arrival.stage.method.state
            stage.solver.nonlinear.release()
            if stage.recorder and path.steps:
                stage.recorder.checkpoint_if_due(is_last=True)
            if stage.method.is_done:
                self._conclude(arrival, "converged", stage.measured)
        return Seed.of_path(stage.problem, path)

    @contextmanager
    def _marched(
        self,
        problem: Problem,
        progress: Progress,
        workspace: Workspace,
        analysis: Analysis | None = None,
        may_stall: bool = False,
    ) -> Iterator[_Arrival]:
        read: set[str] = set()
        is_first = True
        while True:
            case, unknowns = problem.case, progress.vectors["state"].size
            size = size_of(case, problem.domain.dimension, unknowns)
            has_fallen_back = progress.numbers.get("has_fallen_back", False)
            preset, savings = choose_preset(
                case, size, problem.comm, prefers_direct=has_fallen_back
            )
            last_resort = choose_preset(case, size, problem.comm, prefers_direct=True)[0]
            layers = SolverOptions(case, preset, self.callers_options, self.owns_process, savings)
            layers.asked = [name for name in layers.asked if name not in read]
            with layers.inserted():
                stage = Stage(problem, progress, workspace.log, self.stop)
                stage.solver.may_fall_back = last_resort != preset
                arrival = _Arrival(stage, layers, workspace)
                if analysis:
                    eigensolver.check_options(problem.comm, case.spec.stability.modes, case.origin)
                stage.solver.options_for = layers.replaced
                if is_first and not may_stall:
                    self.questions.check(stage)
                for line in list(introduce(problem, unknowns, preset))[0 if is_first else -1 :]:
                    workspace.log(line)
                workspace.begin()
                if workspace.path:
                    stage.record_in(workspace.path)
                if stage.recorder and not is_first:
                    stage.recorder.checkpoint_if_due(is_last=True)
                with self._concluding(arrival):
                    domain = self._march(arrival, may_stall)
                    if domain is None:
                        yield arrival
                        return
                read |= options.used().keys()
            stage.solver.nonlinear.release()
            progress, is_first = stage.progress(), False
            if domain is not problem.domain:
                problem = Problem(case, domain)
                progress = carried(progress, stage.problem, problem)

    def _march(self, arrival: _Arrival, may_stall: bool) -> Domain | None:
        """The mesh to go on with, if there is further to go."""
        stage = arrival.stage
        try:
            with timing.stage("coarse" if may_stall else "solve"):
                return stage.march()
        except FallBack as cause:
            stage.log(f"The iterative solver {cause}; going on with the direct one, which fits.")
            stage.has_fallen_back = True
            return stage.problem.domain
        except ConvergenceError as error:
            if not may_stall:
                raise
            self._conclude(arrival, "diverged", {"message": str(error)})
            return None

    @contextmanager
    def _concluding(self, arrival: _Arrival) -> Iterator[None]:
        try:
            yield
        except (ConvergenceError, Stopped) as error:
            status = "stopped" if isinstance(error, Stopped) else "diverged"
            self._conclude(arrival, status, {"message": str(error)})
            raise

    def _finish(
        self, arrival: _Arrival, findings: dict[str, Any], more_fields: dict[str, Any]
    ) -> Result:
        stage, problem = arrival.stage, arrival.stage.problem
        with timing.stage("output"), stage.recording:
            problem.system.load(problem.limited(stage.method.state.state))
            findings = stage.measured | findings | stage.diagnostics.measure(in_history=False)
            if (window := problem.case.spec.output.window) and problem.case.spec.time:
                ends = problem.case.numbers(window)
                findings["window"] = over_window(stage.rows, stage.in_history, *ends)
            fields = stage.diagnostics.nodal.update() | more_fields
            if stage.recorder:
                lines = stage.diagnostics.samples.lines()
                stage.recorder.finish(fields, lines, stage.method.findings().get("time", 0.0))
        summary = self._conclude(arrival, "converged", findings)
        for line in describe_summary(summary, arrival.workspace.path):
            stage.log(line)
        unknowns = {name: unknown.function for name, unknown in problem.unknowns.items()}
        return Result(summary, fields, unknowns, stage.rows, problem)

    def _conclude(self, arrival: _Arrival, status: str, findings: dict[str, Any]) -> dict[str, Any]:
        preset = arrival.options.preset
        summary = summarise(arrival.stage, preset, status, findings, self.stop.started)
        arrival.workspace.conclude(summary, as_text(options.used()))
        return summary
