"""A whole run: from a case to its summary and output folder."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from halocline.algebra import options
from halocline.case.case import Case
from halocline.case.load import vary
from halocline.describe import describe_boundaries, describe_summary
from halocline.drivers import beginning
from halocline.drivers.continuation import continue_in_parameter
from halocline.drivers.plan import choose_preset
from halocline.drivers.request import Request, Result
from halocline.drivers.restart import Seed
from halocline.drivers.session import Session
from halocline.drivers.solver_options import SolverOptions
from halocline.drivers.stability import analyse_stability
from halocline.drivers.steady import solve_steady
from halocline.drivers.summary import summarise
from halocline.drivers.transient import step_in_time
from halocline.drivers.workspace import Workspace
from halocline.errors import ConvergenceError, HaloclineError, Stopped
from halocline.option_files import as_text
from halocline.results.errors import exact_fields, measure_errors
from halocline.results.log import Log
from halocline.results.recorder import Recorder
from halocline.results.samples import extremes
from halocline.sizing import Size
from halocline.timing import stage


def run_case(case: Case, request: Request, comm: MPI.Comm, log: Log | None = None) -> Result:
    run = _Run(_aimed_at_last_value(case), request, comm, log or Log(comm.rank == 0, request.quiet))
    try:
        with request.stop.listening():
            return run.execute()
    except HaloclineError as error:
        run.log.keep(str(error))
        raise
    except PETSc.Error as error:
        # A plug-in's error comes back through PETSc.
        if isinstance(error.__cause__, HaloclineError):
            raise error.__cause__ from None
        raise
    finally:
        run.workspace.close()


def _aimed_at_last_value(case: Case) -> Case:
    """Scales and reported parameters belong to the state at which a continuation ends."""
    path = case.spec.continuation
    if not path or case.spec.time:
        return case
    values = case.numbers(path.values)
    if values[-1] == case.parameters[path.parameter]:
        return case
    return vary(case, {f"parameters.{path.parameter}": values[-1], "continuation.values": values})


class _Run:
    def __init__(self, case: Case, request: Request, comm: MPI.Comm, log: Log) -> None:
        self.case, self.request, self.comm, self.log = case, request, comm, log
        self.workspace = Workspace(case, request, comm, log)

    def execute(self) -> Result:
        case, request, comm, log = self.case, self.request, self.comm, self.log
        log(case.spec.title or case.name)
        checkpoint, finished = self.workspace.open()
        is_done = self._answers_request(finished)
        if is_done and (request.owns_process or not checkpoint):
            log(f"The run in {request.output} has finished; it is left as it is.")
            return Result(finished)
        if is_done:
            # The caller gets the fields back, and the folder stays as it is.
            self.workspace.close()
        if checkpoint:
            problem, progress = beginning.resume(case, checkpoint, comm, log)
        else:
            problem, progress = beginning.start(case, request, comm, log, self._solve_coarse)
        size = Size(
            problem.domain.dimension, case.spec.scheme.degree, progress.vectors["state"].size
        )
        preset, savings = choose_preset(case, size, comm)
        solver_options = SolverOptions(case, preset, request.options, request.owns_process, savings)
        with solver_options.inserted():
            session = Session(problem, progress, log, request.stop, preset)
            self._introduce(session, size)
            self.workspace.begin()
            if self.workspace.path:
                session.recorder = Recorder(self.workspace.path, problem, progress, log)
            result = self._solve(session)
            for name in [] if request.is_preliminary else solver_options.unused():
                log.warn(f"the PETSc option -{name} was not used; check its spelling and prefix")
        return replace(result, summary=finished) if is_done else result

    def _answers_request(self, summary: dict[str, Any]) -> bool:
        if not self.request.stability:
            return bool(summary)
        analysis, onset = summary.get("stability", {}), self.request.onset
        return bool(analysis) and (not onset or onset in analysis.get("onset", {}))

    def _solve_coarse(self, case: Case) -> Seed | None:
        """Follows the continuation on a coarser mesh, as a run of its own in `coarse/`."""
        self.workspace.begin()
        self.log(f"Following the path on a coarse mesh of {case.spec.mesh.cells} cells first.")
        request = Request(
            self.workspace.path / "coarse" if self.workspace.path else None,
            resume=True,
            options=self.request.options,
            stop=self.request.stop,
            is_preliminary=True,
        )
        try:
            result = run_case(case, request, self.comm, self.log.nested())
        except ConvergenceError:
            self.log("The coarse mesh cannot follow the path; following it on the real mesh.")
            return None
        return Seed(case, result.problem.domain, result.unknowns, result.summary["parameters"])

    def _introduce(self, session: Session, size: Size) -> None:
        scheme, problem = self.case.spec.scheme, session.problem
        for note in problem.domain.parts.notes:
            self.log(f"Note on the mesh: {note}.")
        for line in describe_boundaries(self.case, problem.domain.parts, only_defaults=True):
            self.log(line)
        self.log(
            f"{scheme.flow_formulation} flow, {scheme.transport_formulation} transport, degree "
            f"{scheme.degree}: {size.unknowns:,} unknowns on {self.comm.size} rank(s), "
            f"{session.preset} solver"
        )

    def _drive(self, session: Session) -> None:
        path = self.case.spec.continuation
        if self.case.spec.time:
            if path:
                self.log("A time-dependent run does not use the [continuation] table.")
            step_in_time(session)
        elif path:
            continue_in_parameter(session)
        else:
            solve_steady(session)

    def _solve(self, session: Session) -> Result:
        problem, findings = session.problem, {}
        try:
            with stage("solve"):
                self._drive(session)
            if self.request.stability:
                findings["stability"] = analyse_stability(session, self.request.onset)
        except (ConvergenceError, Stopped) as error:
            status = "stopped" if isinstance(error, Stopped) else "diverged"
            self._conclude(session, status, {"message": str(error)})
            raise
        session.solver.release()
        with stage("output"):
            problem.system.load(session.vectors["state"])
            findings = session.numbers["measured"] | findings
            if problem.data.exact:
                findings["errors"] = measure_errors(problem, exact_fields(problem))
            fields, lines = session.diagnostics.nodal.update(), session.diagnostics.samples.lines()
            if lines:
                findings["lines"] = {name: extremes(profile) for name, profile in lines.items()}
            if session.recorder:
                session.recorder.finish(fields, lines)
        summary = self._conclude(session, "converged", findings)
        for line in describe_summary(summary, self.request.output):
            self.log(line)
        unknowns = {name: unknown.function for name, unknown in problem.unknowns.items()}
        return Result(summary, fields, unknowns, session.progress.rows, problem)

    def _conclude(self, session: Session, status: str, findings: dict[str, Any]) -> dict[str, Any]:
        summary = summarise(session, status, findings, self.request.stop.started)
        self.workspace.conclude(summary, as_text(options.used()))
        return summary
