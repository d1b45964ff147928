"""What a run that fails or is stopped leaves to look at: a picture, and where the trouble is."""

import math

import numpy as np

from halocline.diagnostics.base import Report
from halocline.measure.trouble import describe_trouble
from halocline.run.state import RunState


def examine_ending(run: RunState, status: str) -> str:
    """Draw the last state of a run, and for a failure return where its trouble is."""
    problem, state = run.problem, run.method.state
    # A steady solve has accepted nothing, and its last iterate says the most.
    shown = problem.system.vector() if not (problem.case.spec.time or run.rows) else state.state
    if not math.isfinite(shown.norm()):
        shown = getattr(state, "reached", None) or state.state
    problem.system.load(shown)
    output = problem.case.spec.output
    if status == "stopped" and not (run.recorder and output.picture):
        return ""
    with np.errstate(all="ignore"):
        fields = run.measurements.nodal.update()
        if run.recorder:
            time = run.method.findings().get("time")
            remark = f" ({status}{'' if time is None else f' at t = {time:g}'})"
            for diagnostic in run.diagnostics:
                diagnostic.draw(Report(fields, remark=remark), run.recorder)
            run.recorder.wait_for_pictures()
        return describe_trouble(problem, fields) if status == "diverged" else ""
