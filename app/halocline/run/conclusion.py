"""The end of a run: its audit, its analyses, and its last files."""

from dataclasses import dataclass
from typing import Any

from halocline.host import timing
from halocline.measure.averages import Averages
from halocline.measure.turbulent_range import unsuitable_walls
from halocline.measure.window import over_window
from halocline.methods.rest import describe_instability, growth_at_rest
from halocline.run.accuracy import AccuracyRequest, rough_estimate
from halocline.run.stability import analyse_stability
from halocline.run.state import RunOptions, RunState


@dataclass(frozen=True)
class Analysis:
    """A stability analysis of the last state, and the parameter whose onset is sought."""

    onset: str | None = None

    def is_in(self, summary: dict[str, Any]) -> bool:
        """Tell whether a finished run's summary has its answer already."""
        found = summary.get("stability", {})
        return bool(found) and (not self.onset or self.onset in found.get("onset", {}))


def audit(run: RunState, is_analysed: bool) -> dict[str, Any]:
    """Add the warnings about the last state's budget and stability, and return the budget."""
    method, problem = run.method, run.problem
    accounts, duration = method.accounts()
    for message in method.budget.imbalances(accounts, duration):
        run.warnings.add("balance", message)
    for message in problem.domain.parts.warnings:
        run.warnings.add("mesh", message)
    for kind, message in method.warnings():
        run.warnings.add(kind, message)
    # Adapting examines only its first mesh.
    is_examined = method.seeks_stable_state and not problem.case.spec.adapt
    is_checked = not (problem.case.spec.time or is_analysed or is_examined)
    if is_checked and (growth := growth_at_rest(run.solver, method.state.state)):
        run.warnings.add("stability", describe_instability(growth))
    entries = {name: account.as_entry() for name, account in accounts.items()}
    return {"budget": entries} if entries else {}


def _stretch_averaged(run: RunState, averages: Averages) -> dict[str, float]:
    """Return the stretch that the time averages cover, and warn if it is not the one asked for."""
    start, end = run.problem.case.numbers(run.problem.case.spec.output.average)
    covered = {key: averages.numbers[key] for key in ("start", "end")}
    if not averages.duration:
        run.warnings.add(
            "accuracy", "the run has no step within output.average, so nothing is averaged"
        )
    elif covered["start"] > max(start, 0) or covered["end"] < end * (1 - 1e-9):
        stretch = f"from t = {covered['start']:g} to {covered['end']:g}"
        run.warnings.add("accuracy", f"the time averages cover only {stretch} of output.average")
    return covered


def conclude(
    run: RunState,
    options: RunOptions,
    analysis: Analysis | None,
    accuracy: AccuracyRequest,
    returns_fields: bool = True,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Examine the last solution, write its files, and return its findings and its fields."""
    problem = run.problem
    findings = audit(run, is_analysed=bool(analysis))
    if analysis:
        findings["stability"] = analyse_stability(run, analysis.onset)
    answers, more_fields = accuracy.answer(run)
    for name in options.layers.asked:
        if name not in options.read():
            unread = f"the PETSc option -{name} was not used; check its spelling and prefix"
            run.warnings.add("options", unread)
    for message in run.solver.nonlinear.warnings.values():
        run.warnings.add("options", message)
    run.solver.nonlinear.release()
    run.load_solution()
    run.warnings.examine()
    profile: list[dict[str, Any]] = []
    if run.averages:
        findings["average"] = _stretch_averaged(run, run.averages)
        more_fields, profile = more_fields | run.averages.fields(), run.averages.profile()
    with timing.stage("output"), run.recording:
        run.load_solution()
        findings = run.measured | findings | answers | run.diagnostics.measure(in_history=False)
        for message in unsuitable_walls(problem, findings.get("y_plus", {})):
            run.warnings.add("turbulence", message)
        window = problem.case.numbers(problem.case.spec.output.window or [])
        if window and problem.case.spec.time and window[0] < run.rows[-1]["time"]:
            findings["window"] = over_window(run.rows, run.in_history, *window)
        output = problem.case.spec.output
        is_wanted = returns_fields or output.paraview or output.picture or output.is_animated
        needs_estimate = not problem.case.spec.time and "estimate" not in findings
        fields = (
            run.diagnostics.nodal.update() if is_wanted or needs_estimate else {}
        ) | more_fields
        if needs_estimate:
            findings |= rough_estimate(run, fields)
        if run.recorder:
            time = run.method.findings().get("time", 0.0)
            run.recorder.write_tables("wall", run.diagnostics.walls.profiles)
            run.recorder.finish(fields, run.diagnostics.samples.lines, time, profile)
            if missing := run.recorder.describe_failures():
                run.warnings.add("output", missing)
    return findings, fields
