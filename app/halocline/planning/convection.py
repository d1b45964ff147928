"""When the block sweep of `iterative` should give way to the multigrid of `coupled`."""

import re

from halocline.formulations.problem import Problem
from halocline.model.model import Model
from halocline.options.parsing import Options

STRONG_PECLET = 150
"""The heated cube passes this at Ra 2.3e4; the block sweep serves at 1e4, and is slow at 1e5."""
VERY_STRONG_PECLET = 1500
"""Above this, which is Ra 2.3e6 in the heated cube, the flow and the scalars share patches."""

_OF_BLOCKS = re.compile(r"(st_)?(fieldsplit_\w+|pc_\w+|ksp_type)")


def peclet_number(model: Model) -> float:
    """Return the largest Peclet or Reynolds number that the data lead one to expect."""
    scales = model.scales
    slow = [scalar.diffusive_speed for scalar in scales.scalars.values()]
    if model.has_inertia:
        slow.append(scales.viscosity / model.domain.length)
    return max((scales.speed / speed for speed in slow if speed), default=0.0)


def is_strongly_convective(problem: Problem) -> bool:
    """Tell whether a solve couples the fields strongly. A time step or a Picard sweep does not."""
    spec = problem.case.spec
    is_monolithic = spec.solver.nonlinear == "newton" and not spec.time
    is_monolithic &= not spec.scheme.has_tensor_cells
    return is_monolithic and peclet_number(problem.model) > STRONG_PECLET


def tunes_blocks(given: Options) -> bool:
    """Tell whether some of a user's options are written for the block sweep."""
    return any(_OF_BLOCKS.fullmatch(name) for name in given)
