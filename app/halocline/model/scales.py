"""Typical sizes of a case's fields and coefficients, found by sampling its data.

They make stabilisation weights and residual norms independent of the units.
"""

import math
from dataclasses import dataclass

import numpy as np

from halocline.case.features import uses_strain_rate
from halocline.host.parallel import value_range
from halocline.model.levels import implied_value
from halocline.model.sampler import Sampler, Values


@dataclass(frozen=True)
class ScalarScales:
    typical: float
    reference: float
    spread: float
    diffusivity: float
    capacity: float = 1.0


@dataclass(frozen=True)
class Scales:
    speed: float
    viscosity: float
    drag: float
    scalars: dict[str, ScalarScales]
    capacity: float = 1.0
    least_resistance: float = 0.0
    """The rate at which viscosity and drag stop the flow, where they do so most slowly."""
    top_speed: float = 0.0
    """The speed there."""

    @property
    def typical(self) -> dict[str, float]:
        return {name: own.typical for name, own in self.scalars.items()}


def find_scales(sampler: Sampler) -> Scales:
    """A viscosity that depends on the strain rate is taken at the one that it leads to."""
    scales = _scales_at_strain_rate(sampler)
    for _ in range(4 * uses_strain_rate(sampler.case)):
        found = scales.speed / sampler.domain.length
        sampler.strain_rate = found ** (2 / 3) * sampler.strain_rate ** (1 / 3)
        scales = _scales_at_strain_rate(sampler)
    return scales


def _scales_at_strain_rate(sampler: Sampler) -> Scales:
    case, spec, length = sampler.case, sampler.case.spec, sampler.domain.length
    given = {name: sampler.given_values(name) for name in spec.scalars}
    ranges = {name: (outer or inner or [0.0]) for name, (outer, inner) in given.items()}
    typical = {name: (min(ends) + max(ends)) / 2 for name, ends in ranges.items()}
    for name, (outer, inner) in given.items():
        if not outer + inner and (implied := implied_value(sampler, name, typical)) is not None:
            typical[name] = implied
            inner.append(implied)
    extremes = [
        typical | {name: pick(outer + inner or [0.0])}
        for name, (outer, inner) in given.items()
        for pick in (min, max)
    ]
    states = [typical, *extremes]
    scalars = {}
    for name, (outer, inner) in given.items():
        sampler.size(name, "diffusivity", states)
        for coefficient in ("advection", "settling", "reaction"):
            sampler.size(name, coefficient, [typical])
        diffusivity = sampler.size(name, "diffusivity", [typical])
        fluxes = [
            c for c in sampler.assignment.scalars[name] if c.kind == "flux" and c.data != "exact"
        ]
        supply = max(
            [length * sampler.size(name, "source", [typical])]
            + [abs(end) for condition in fluxes for end in sampler.on_boundary(condition, typical)]
        )
        duration = case.number(spec.time.end) if spec.time else math.inf
        gained = supply * length / diffusivity / 8 if diffusivity else supply / length * duration
        spread = max(float(np.ptp(outer + inner or [0.0])), gained)
        reference = spec.scalars[name].reference
        scalars[name] = ScalarScales(
            typical[name],
            case.number(reference)
            if reference is not None
            else 0.0
            if spec.exact
            else typical[name],
            spread or abs(typical[name]) or 1.0,
            diffusivity,
            # A latent heat counts only where the scalar is near its peak.
            min(sampler.size(name, "capacity", [state]) for state in states),
        )
    sampler.size(None, "viscosity", states)
    sampler.size(None, "forchheimer", [typical])
    viscosity, drag = (sampler.size(None, name, [typical]) for name in ("viscosity", "drag"))
    capacity = sampler.size(None, "capacity", [typical])
    least = _least_resistance(sampler, typical)
    speed, top = (
        _speed(sampler, states, viscosity, resistance, scalars)
        for resistance in (viscosity / length**2 + drag, least)
    )
    return Scales(speed, viscosity, drag, scalars, capacity, least, top)


def _least_resistance(sampler: Sampler, state: Values) -> float:
    drags = sampler.in_cells(None, "drag", state, rank=2)
    viscous = sampler.in_cells(None, "viscosity", state) / sampler.domain.length**2
    rates = viscous + np.einsum("cii->ci", drags).min(axis=1)
    least = value_range(
        sampler.domain.comm, rates[~sampler.domain.is_in(sampler.assignment.solid)]
    )[0]
    if least <= 0:
        raise sampler.case.error(
            "flow.viscosity", "must be positive wherever there is no drag, but reaches 0"
        )
    return least


def _speed(
    sampler: Sampler,
    states: list[dict[str, float]],
    viscosity: float,
    resistance: float,
    scalars: dict[str, ScalarScales],
) -> float:
    spec, length = sampler.case.spec, sampler.domain.length
    diffusivity = max((scalar.diffusivity for scalar in scalars.values()), default=0.0)
    diffusive = (diffusivity or viscosity or resistance * length**2) / length
    creeping = sampler.size(None, "force", states) / resistance
    # Once flow outruns diffusion it mixes its own buoyancy away, and speed grows as a square root.
    speeds = [min(creeping, math.sqrt(creeping * diffusive))]
    for condition in sampler.assignment.flow:
        if condition.data not in (None, "exact"):
            per_unit = 1 / (resistance * length) if condition.kind == "traction" else 1
            speeds += [per_unit * abs(end) for end in sampler.on_boundary(condition)]
    speeds += map(abs, sampler.ends("flow.initial", spec.flow.initial, sampler.centres))
    if spec.exact:
        speeds += map(abs, sampler.ends("exact.velocity", spec.exact.velocity, sampler.centres))
        sampler.ends("exact.pressure", spec.exact.pressure, sampler.centres)
    return max(speeds) or diffusive
