"""The end of a run: its audit, its analyses, and its last files."""

from dataclasses import dataclass
from typing import Any

from halocline.host import timing
from halocline.measure.window import over_window
from halocline.methods.rest import describe_instability, growth_at_rest
from halocline.run.accuracy import AccuracyRequest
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
    is_checked = not (problem.case.spec.time or is_analysed)
    if is_checked and (growth := growth_at_rest(run.solver, method.state.state)):
        run.warnings.add("stability", describe_instability(growth))
    entries = {name: account.as_entry() for name, account in accounts.items()}
    return {"budget": entries} if entries else {}


def conclude(
    run: RunState, options: RunOptions, analysis: Analysis | None, accuracy: AccuracyRequest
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
    with timing.stage("output"), run.recording:
        run.load_solution()
        findings = run.measured | findings | answers | run.diagnostics.measure(in_history=False)
        if (window := problem.case.spec.output.window) and problem.case.spec.time:
            findings["window"] = over_window(
                run.rows, run.in_history, *problem.case.numbers(window)
            )
        fields = run.diagnostics.nodal.update() | more_fields
        if run.recorder:
            time = run.method.findings().get("time", 0.0)
            run.recorder.finish(fields, run.diagnostics.samples.lines(), time)
    return findings, fields
