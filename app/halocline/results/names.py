"""The names that a run may write in its output folder."""

from halocline.case.case import Case
from halocline.case.registry import DIAGNOSTICS

OF_STABILITY = ("modes", "modes.pvd", "spectrum.png")
OF_CONVERGENCE = ("case.toml", "convergence.csv", "convergence.png")
OF_ANY_RUN = ("summary.json", "case.toml", "solver.opts", "history.csv", "run.log", "checkpoint")


def files_of_run(case: Case, stability: bool = False) -> set[str]:
    """Return the names in its output folder that a run of this case may write."""
    names = {*OF_ANY_RUN, *OF_STABILITY * stability, *["coarse"] * (not case.spec.time)}
    return names.union(*(kind.files(case) for kind in DIAGNOSTICS if kind.is_wanted(case)))
