"""A method's way from its first state to its summary, over as many meshes as it asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from halocline.algebra import eigensolver, options
from halocline.errors import ConvergenceError, Stopped
from halocline.formulations.problem import Problem
from halocline.host import timing
from halocline.options.parsing import Options, as_text
from halocline.planning.introduction import introduce
from halocline.planning.plan import choose_preset
from halocline.planning.sizing import size_of
from halocline.planning.solver_options import SolverOptions
from halocline.results.checkpoint import Progress
from halocline.run.request import Result
from halocline.run.seed import Seed, carried
from halocline.run.stability import analyse_stability
from halocline.run.stage import Stage
from halocline.run.stop import StopRequest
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

    def travel(
        self, problem: Problem, progress: Progress, workspace: Workspace, analysis: Analysis | None
    ) -> Result:
        with self._marched(problem, progress, workspace, analysis) as arrival:
            stage, findings = arrival.stage, {}
            if analysis:
                findings["stability"] = analyse_stability(stage, analysis.onset)
            for name in arrival.options.unused():
                unread = f"the PETSc option -{name} was not used; check its spelling and prefix"
                stage.doubts.add("options", unread)
            for message in stage.solver.nonlinear.doubts.values():
                stage.doubts.add("options", message)
            stage.solver.nonlinear.release()
            stage.problem.system.load(stage.problem.limited(stage.method.state.state))
            stage.doubts.examine()
            result = self._finish(arrival, findings)
        for doubt in stage.doubts.found:
            stage.log.warn(doubt["message"])
        return result

    def prepare(self, problem: Problem, progress: Progress, workspace: Workspace) -> Seed:
        """A way whose end is only the first guess of another."""
        with self._marched(problem, progress, workspace) as arrival:
            arrival.stage.solver.nonlinear.release()
            self._finish(arrival, {})
        return Seed.of(arrival.stage.problem, arrival.stage.method.state.state)

    @contextmanager
    def _marched(
        self,
        problem: Problem,
        progress: Progress,
        workspace: Workspace,
        analysis: Analysis | None = None,
    ) -> Iterator[_Arrival]:
        while True:
            case, unknowns = problem.case, progress.vectors["state"].size
            size = size_of(case, problem.domain.dimension, unknowns)
            preset, savings = choose_preset(case, size, problem.comm)
            layers = SolverOptions(case, preset, self.callers_options, self.owns_process, savings)
            with layers.inserted():
                stage = Stage(problem, progress, workspace.log, self.stop)
                arrival = _Arrival(stage, layers, workspace)
                if analysis:
                    eigensolver.check_options(problem.comm, case.spec.stability.modes, case.origin)
                for line in introduce(problem, unknowns, preset):
                    workspace.log(line)
                workspace.begin()
                if workspace.path:
                    stage.record_in(workspace.path)
                try:
                    with timing.stage("solve"):
                        domain = stage.march()
                    if domain is None:
                        yield arrival
                        return
                except (ConvergenceError, Stopped) as error:
                    status = "stopped" if isinstance(error, Stopped) else "diverged"
                    self._conclude(arrival, status, {"message": str(error)})
                    raise
            stage.solver.nonlinear.release()
            problem = Problem(case, domain)
            progress = carried(stage.progress(), stage.problem, problem)

    def _finish(self, arrival: _Arrival, findings: dict[str, Any]) -> Result:
        stage, problem = arrival.stage, arrival.stage.problem
        with timing.stage("output"):
            problem.system.load(problem.limited(stage.method.state.state))
            findings = stage.measured | findings | stage.diagnostics.measure(in_history=False)
            fields = stage.diagnostics.nodal.update()
            if stage.recorder:
                lines = stage.diagnostics.samples.lines()
                stage.recorder.finish(fields, lines, float(problem.symbols.time))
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
