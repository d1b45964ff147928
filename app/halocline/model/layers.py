"""Whether a scalar starts with the light fluid above the heavy."""

import math

import numpy as np

from halocline.model.model import Model

LEAST_CORRELATION = 0.3
"""Between the buoyancy and the height."""


def starts_stably_layered(model: Model, name: str) -> bool:
    """Tell whether a scalar's initial value gives the fluid a buoyancy that rises with height."""
    sampler, scales, initial = model.sampler, model.scales, model.spec.scalars[name].initial
    if not model.case.uses(initial) & {"x", "y", "z"}:
        return False
    moved = {name: scales.typical[name] + scales.scalars[name].spread / 2}
    low, high = (
        np.nan_to_num(sampler.in_cells(None, "force", scales.typical | change, rank=1))
        for change in ({}, moved)
    )
    weights = sampler.volumes / sampler.total(sampler.volumes)
    heights, values = (
        part - sampler.total(weights * part)
        for part in (
            ((high - low) * sampler.centres).sum(axis=1),
            sampler.at(initial, sampler.centres, {}),
        )
    )
    spreads = math.sqrt(sampler.total(weights * heights**2) * sampler.total(weights * values**2))
    return sampler.total(weights * heights * values) > LEAST_CORRELATION * spreads
