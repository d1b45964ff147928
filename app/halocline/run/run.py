"""A whole run: from a case to its summary and output folder."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

from halocline.case.case import Case
from halocline.case.load import aimed_at_last_value
from halocline.host.parallel import on_first_ranks
from halocline.host.timing import stage
from halocline.planning.plan import Plan, with_scheme_for_its_mesh
from halocline.results.log import Log
from halocline.run import beginning
from halocline.run.accuracy import Questions
from halocline.run.journey import Analysis, Journey
from halocline.run.request import Request, Result
from halocline.run.seed import Seed
from halocline.run.workspace import Workspace


def run_case(case: Case, request: Request, comm: MPI.Comm, log: Log | None = None) -> Result:
    """The one place that reads a request: each part gets only what it uses."""
    case = with_scheme_for_its_mesh(aimed_at_last_value(case), comm)
    log = log or Log(comm.rank == 0, request.quiet)
    questions = Questions(request.estimate, request.sensitivity, request.goal)
    journey = Journey(request.options, request.owns_process, request.stop, questions)
    for flag in ("estimate", "sensitivity") if case.spec.time else ():
        if getattr(request, flag):
            raise case.error("time", f"--{flag} is for steady cases")
    analysis = Analysis(request.onset) if request.stability else None
    with request.stop.listening(), Workspace(case, request.output, comm, log) as workspace:
        log(case.spec.title or case.name)
        checkpoint, finished = workspace.open(request.resume, request.overwrite)
        is_done = _answers(finished, analysis) and questions.are_answered_by(finished)
        if is_done and (request.owns_process or not checkpoint):
            log(f"The run in {request.output} has finished; it is left as it is.")
            for doubt in finished.get("warnings", ()):
                log.warn(doubt["message"])
            return Result(finished)
        if is_done:
            # The caller gets the fields back, and the folder stays as it is.
            workspace.close()

        if checkpoint:
            problem, progress = beginning.resume(case, checkpoint, comm, log)
        else:
            with stage("mesh"):
                plan = Plan.of(case, comm)
            problem, seed = beginning.set_up(plan, request.start_from, log)
            if not seed and (coarse := beginning.coarse_plan(plan)):
                seed = _coarse_stage(coarse, journey, workspace)
            progress = beginning.first_progress(problem, seed)
            for note in seed.notes if seed else ():
                log(note)
        result = journey.travel(problem, progress, workspace, analysis)
        return replace(result, summary=finished) if is_done else result


def _answers(summary: dict[str, Any], analysis: Analysis | None) -> bool:
    if not analysis:
        return bool(summary)
    found = summary.get("stability", {})
    return bool(found) and (not analysis.onset or analysis.onset in found.get("onset", {}))


def _coarse_stage(plan: Plan, journey: Journey, outer: Workspace) -> Seed | None:
    """Follows the continuation on a coarser mesh, and keeps its record in `coarse/`."""
    outer.begin()
    outer.log(f"Following the path on a coarse mesh of {plan.case.spec.mesh.cells} cells first.")
    folder, log = outer.path and outer.path / "coarse", outer.log.nested()

    def follow(comm: MPI.Comm) -> Seed | None:
        with Workspace(plan.case, folder, comm, log) as workspace:
            if checkpoint := workspace.open(resume=True)[0]:
                problem, progress = beginning.resume(plan.case, checkpoint, comm, log)
            else:
                problem, _ = beginning.set_up(replace(plan, comm=comm), None, log)
                progress = beginning.first_progress(problem, None)
            progress.numbers["is_scouting"] = True
            return journey.prepare(problem, progress, workspace)

    seed = on_first_ranks(plan.comm, plan.ranks_fed, follow)
    outline = plan.comm.bcast(seed and seed.outline())
    seed = seed or outline
    assert plan.case.spec.continuation
    name = plan.case.spec.continuation.parameter
    if not seed:
        outer.log("The coarse mesh cannot follow the path; following it on the real mesh.")
    elif seed.ahead:
        outer.log(
            f"The coarse mesh reached {name} = {seed.parameters[name]:g}; going on from there."
        )
    return seed
