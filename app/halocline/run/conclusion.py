"""The end of a run: its audit, its analyses, and its last files."""

from dataclasses import dataclass
from typing import Any

from halocline.diagnostics.base import Report
from halocline.host import timing
from halocline.measure.heat_balance import heat_balance, units_of
from halocline.measure.turbulent_range import unsuitable_walls
from halocline.methods.rest import describe_instability, growth_at_rest
from halocline.results.recorder import Recorder
from halocline.run.accuracy import AccuracyRequest, rough_estimate
from halocline.run.run_options import RunOptions
from halocline.run.stability import analyse_stability
from halocline.run.state import RunState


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
        run.warn("balance", message)
    for message in problem.domain.parts.warnings:
        run.warn("mesh", message)
    for kind, message in method.warnings():
        run.warn(kind, message)
    # Adapting examines only its first mesh.
    is_examined = method.gives_means or (method.seeks_stable_state and not problem.case.spec.adapt)
    is_checked = not (problem.case.spec.time or is_analysed or is_examined)
    if is_checked and (growth := growth_at_rest(run.solver, method.state.state)):
        run.warn("stability", describe_instability(growth))
    entries = {name: account.as_entry() for name, account in accounts.items()}
    return {"budget": entries} if entries else {}


def _draw(run: RunState, report: Report, recorder: Recorder) -> None:
    with recorder.holding_room_for_summary():
        for diagnostic in run.diagnostics:
            diagnostic.draw(report, recorder)


def conclude(
    run: RunState,
    options: RunOptions,
    analysis: Analysis | None,
    accuracy: AccuracyRequest,
    returns_fields: bool = True,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Examine the last solution, write its files, and return its findings and its fields."""
    problem = run.problem
    problem.system.load(run.method.state.state)
    problem.distant.update()
    rates = run.method.budget.rates() if problem.case.spec.fluid else None
    findings = audit(run, is_analysed=bool(analysis))
    if analysis:
        findings["stability"] = analyse_stability(run, analysis.onset)
    answers, more_fields = accuracy.answer(run)
    for name in options.layers.asked:
        if name not in options.read():
            unread = f"the PETSc option -{name} was not used; check its spelling and prefix"
            run.warn("options", unread)
    for message in run.solver.nonlinear.warnings.values():
        run.warn("options", message)
    run.solver.nonlinear.release()
    with timing.stage("output"), run.recording:
        run.load_solution()
        findings = run.measured | findings | answers | run.measurements.measure(in_history=False)
        if rates is not None:
            findings["heat_balance"] = heat_balance(problem, findings, rates)
            findings["units"] = units_of(problem)
        needs_estimate = not problem.case.spec.time and "estimate" not in findings
        is_wanted = returns_fields or any(diagnostic.needs_fields for diagnostic in run.diagnostics)
        fields = run.measurements.nodal.update() if is_wanted or needs_estimate else {}
        report = Report(fields | more_fields, findings)
        # A painter draws while the rest is found and written.
        if (recorder := run.recorder) and recorder.has_painter:
            _draw(run, report, recorder)
        for diagnostic in run.diagnostics:
            diagnostic.finish(report)
        for message in unsuitable_walls(problem, findings.get("y_plus", {})):
            run.warn("turbulence", message)
        if needs_estimate:
            findings |= rough_estimate(run, report.fields)
        if recorder:
            recorder.checkpoint_if_due(is_last=True)
            with recorder.holding_room_for_summary():
                for diagnostic in run.diagnostics:
                    diagnostic.write(report, recorder)
            if not recorder.has_painter:
                _draw(run, report, recorder)
    return findings, report.fields | report.other_fields
