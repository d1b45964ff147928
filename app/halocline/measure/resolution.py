"""Signs that a mesh, or a scheme, is not up to a state."""

from halocline.formulations.problem import Problem


def poor_resolution(problem: Problem) -> str:
    return ""
