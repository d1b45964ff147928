"""The typical sizes of a case's fields and coefficients.

Weights, tolerances, tables and first guesses all take their sizes from here, and so are the same in
any units. Three rules hold. A scale comes from differences, never from a level. A diffusivity
counts only over its capacity or its advection. Data count over the whole span of the run.
"""

from halocline.model.sampler import Sampler
from halocline.model.scales.flow import flow_scales
from halocline.model.scales.scalars import scalar_scales
from halocline.model.scales.types import ScalarScales, Scales

__all__ = ["ScalarScales", "Scales", "find_scales"]


def find_scales(sampler: Sampler) -> Scales:
    """Estimate the scales from a case's data, and refuse coefficients of the wrong sign."""
    return flow_scales(sampler, *scalar_scales(sampler))
