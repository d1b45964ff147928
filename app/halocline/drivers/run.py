"""A whole run: from a case to its summary and output folder."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

from halocline.algebra import options
from halocline.case.case import Case
from halocline.case.load import vary
from halocline.describe import describe_boundaries, describe_summary
from halocline.drivers.continuation import continue_in_parameter
from halocline.drivers.plan import Plan, choose_preset
from halocline.drivers.request import Request, Result
from halocline.drivers.restart import Seed, find_seed, look_back
from halocline.drivers.session import Session
from halocline.drivers.solver_options import SolverOptions
from halocline.drivers.stability import analyse_stability
from halocline.drivers.steady import solve_steady
from halocline.drivers.summary import summarise
from halocline.drivers.transient import step_in_time
from halocline.errors import ConvergenceError, HaloclineError, Stopped
from halocline.formulations.problem import Problem
from halocline.option_files import as_text
from halocline.parallel import on_root
from halocline.results.checkpoint import Checkpoint, Progress
from halocline.results.errors import exact_fields, measure_errors
from halocline.results.folder import Folder
from halocline.results.log import Log
from halocline.results.recorder import Recorder
from halocline.results.samples import extremes
from halocline.sizing import Size
from halocline.storage import write_whole
from halocline.timing import stage


def run_case(case: Case, request: Request, comm: MPI.Comm, log: Log | None = None) -> Result:
    run = _Run(_aimed_at_last_value(case), request, comm, log or Log(comm.rank == 0, request.quiet))
    try:
        with request.stop.listening():
            return run.execute()
    except HaloclineError as error:
        run.log.keep(str(error))
        raise
    finally:
        if run.folder:
            run.folder.unlock()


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
        self.folder = Folder(request.output) if request.output else None
        self._has_begun = False

    def execute(self) -> Result:
        self.log(self.case.spec.title or self.case.name)
        checkpoint, finished = self._open_folder()
        request = self.request
        analysed = finished.get("stability", {})
        has_analysis = analysed and (
            not request.onset or request.onset in analysed.get("onset", {})
        )
        is_done = finished and (has_analysis or not request.stability)
        if is_done and (request.owns_process or not checkpoint):
            self.log(f"The run in {request.output} has finished; it is left as it is.")
            return Result(finished)
        if is_done and self.folder:
            # The caller gets the fields back, and the folder stays as it is.
            self.folder.unlock()
            self.folder = None
        problem, progress = self._resume(checkpoint) if checkpoint else self._start()
        size = Size(
            problem.domain.dimension, self.case.spec.scheme.degree, progress.vectors["state"].size
        )
        preset, lean = choose_preset(self.case, size, self.comm)
        solver_options = SolverOptions(
            self.case, preset, request.options, request.owns_process, lean
        )
        with solver_options.inserted():
            session = Session(problem, progress, self.log, request.stop, preset)
            self._introduce(session, size)
            if self.folder:
                self._begin_output()
                session.recorder = Recorder(self.folder.path, problem, progress, self.log)
            result = self._solve(session)
            for name in [] if request.is_preliminary else solver_options.unused():
                self.log.warn(
                    f"the PETSc option -{name} was not used; check its spelling and prefix"
                )
        return replace(result, summary=finished) if is_done else result

    def _open_folder(self) -> tuple[Checkpoint | None, dict[str, Any]]:
        if not self.folder:
            return None, {}
        on_root(self.comm, self.folder.lock)
        on_root(
            self.comm, self.folder.refuse_to_destroy, self.request.resume or self.request.overwrite
        )
        if not self.request.resume:
            return None, {}
        return on_root(self.comm, look_back, self.folder, self.case)

    def _begin_output(self) -> None:
        """Nothing is written or removed until the case has proved sound."""
        if self.folder and not self._has_begun:
            on_root(self.comm, self.folder.begin, self.case, not self.request.resume)
            self.log.attach(self.folder.path / "run.log")
            self._has_begun = True

    def _resume(self, checkpoint: Checkpoint) -> tuple[Problem, Progress]:
        for _, cause in checkpoint.passed_over:
            self.log.warn(f"{cause}; using the checkpoint before it")
        on_root(self.comm, checkpoint.set_damaged_aside)
        self.log(f"Resuming from {checkpoint.path}")
        with stage("mesh"):
            domain, functions = checkpoint.load_domain(self.comm)
        with stage("forms"):
            problem = Problem(self.case, domain)
        return problem, checkpoint.progress(problem, functions)

    def _start(self) -> tuple[Problem, Progress]:
        case, seed = self.case, None
        with stage("mesh"):
            plan = Plan.of(case, self.comm)
            if self.request.start_from:
                seed = Seed.load(on_root(self.comm, find_seed, self.request.start_from), self.comm)
                self.log(f"Starting from the result in {self.request.start_from}")
            is_same_mesh = seed and on_root(self.comm, seed.has_mesh_of, case)
            domain = seed.domain if seed and is_same_mesh else plan.build_domain()
        self.log("Setting up. A case's first run compiles its kernels, which can take a minute.")
        with stage("forms"):
            problem = Problem(case, domain)
            problem.data.check_exact_velocity()
            problem.data.check_net_inflow()
        seed = seed or self._solve_coarse(plan)
        progress = Progress(
            vectors={"state": seed.state_for(problem) if seed else problem.initial_state()}
        )
        if seed and (path := case.spec.continuation):
            last = case.parameters[path.parameter]
            progress.numbers["values"] = [seed.parameters.get(path.parameter, last), last]
        return problem, progress

    def _solve_coarse(self, plan: Plan) -> Seed | None:
        """Follows the continuation on a coarser mesh, as a run of its own in `coarse/`."""
        path = self.case.spec.continuation
        if not path or not path.coarse_cells or self.case.spec.time:
            return None
        overrides = {
            "mesh.cells": path.coarse_cells,
            "mesh.refine": 0,
            "continuation.coarse_cells": None,
        }
        overrides |= {"output": {"paraview": False, "picture": False}, "solver.tolerance": 1e-6}
        case = vary(self.case, overrides)
        if 2 * Plan.of(case, self.comm).size.unknowns > plan.size.unknowns:
            return None
        self._begin_output()
        self.log(f"Following the path on a coarse mesh of {path.coarse_cells} cells first.")
        request = Request(
            self.folder.path / "coarse" if self.folder else None,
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
        if self.folder:
            on_root(
                self.comm, write_whole, self.folder.path / "solver.opts", as_text(options.used())
            )
            on_root(self.comm, self.folder.write_summary, summary)
        return summary
