"""The typical sizes of a case's fields and coefficients.

Weights, tolerances, tables and first guesses all take their sizes from here, and so are the same in
any units. Three rules hold. A scale comes from differences, never from a level. A diffusivity
counts only over its capacity or its advection. Data count over the whole span of the run.
"""

from dataclasses import replace

from halocline.case.rules import physical_trees
from halocline.expressions.parsing import STRAIN_RATE, SWIRL, names
from halocline.keys.entries import Scope, entries
from halocline.model.sampler import Sampler
from halocline.model.scales.flow import flow_scales
from halocline.model.scales.scalars import scalar_scales
from halocline.model.scales.types import ScalarScales, Scales
from halocline.physics.terms.stress import uses_strain_rate

__all__ = ["ScalarScales", "Scales", "find_scales"]
ROUNDS = 3


def find_scales(sampler: Sampler) -> Scales:
    """Estimate the scales from a case's data, and refuse coefficients of the wrong sign."""
    case = sampler.case
    trees = physical_trees(case)
    follows_flow = any(names(tree) & sampler.flow_values.keys() - {STRAIN_RATE} for tree in trees)
    given = (entry for entry in entries(case.spec) if entry.meaning.scope is Scope.COEFFICIENT)
    others = (e.value for e in given if not e.key.endswith(".viscosity"))
    follows_flow |= STRAIN_RATE in case.uses(list(others))
    follows_flow |= bool(case.spec.turbulence)
    follows_scalars = any(
        case.follows_state(c.level) for name in case.spec.scalars for c in sampler.with_values(name)
    )
    if follows_flow:
        sampler = sampler.about(strain_rate=sampler.speed)
    swirl = 0.0
    # Laws that follow the fields are sampled at rest, and then at the scales that this gives.
    for later in range(ROUNDS if follows_flow or follows_scalars else 1):
        scalars, states = scalar_scales(sampler)
        sampler = sampler.about(typical=states[0])
        if case.has_swirl and not later:
            swirl = scalars[SWIRL].spread * (not scalars[SWIRL].is_uniform)
            if uses_strain_rate(case):
                # It diffuses by the viscosity, which for a power law has no bound at rest.
                scalars[SWIRL] = replace(scalars[SWIRL], diffusive_speed=0.0)
        scales = flow_scales(sampler, scalars, states, swirl)
        if case.has_swirl:
            scales = scales.resized({SWIRL: scales.top_speed})
        flow = dict(scales.sampled_flow)
        if follows_flow:
            flow["speed"] = scales.speed
        if follows_flow and not uses_strain_rate(case):
            flow["strain_rate"] = scales.speed / sampler.domain.length
        sampler = sampler.about(**flow)
    return replace(scales, sampled_flow=flow)
