"""The work at the end of a run, done early and only so that its kernels are compiled."""

from halocline.formulations.problem import Problem
from halocline.measure.measurements import Measurements
from halocline.measure.resolution import signs_of_poor_resolution
from halocline.methods.instability import Layering, is_buoyant
from halocline.results.vtu import Grid

MOST_UNKNOWNS = 500_000
"""Beyond so many, a helper's copy of the fields costs more memory than its time is worth."""


def rehearse_ending(problem: Problem) -> None:
    """Find the output fields and the warnings of whatever state the functions hold."""
    spec = problem.case.spec
    if is_buoyant(problem) and not spec.steps_are_linear:
        Layering(problem).rayleigh_number()
    fields = list(problem.shared(Measurements).nodal.update().values())
    if not spec.exact:
        list(signs_of_poor_resolution(problem))
    if spec.output.paraview:
        Grid(fields).on_its_points(fields)
