"""The scales of the scalars: the range of their given values, and what sources add to that."""

import math
from dataclasses import replace

import numpy as np

from halocline.expressions.parsing import SWIRL
from halocline.model.levels import implied_value
from halocline.model.sampler import Sampler
from halocline.model.scales.types import ScalarScales
from halocline.physics.states import Values

CONDUCTANCE = 8
"""A uniform source s raises the middle of a slab of depth L by s L^2 / (8 diffusivity)."""
UNIFORM_SPREAD = 1e-6
"""The stand-in spread of a scalar that does not vary, as a share of its value: near round-off."""


def scalar_scales(sampler: Sampler) -> tuple[dict[str, ScalarScales], list[dict[str, float]]]:
    """Return each scalar's scales, and the states at the ends of their given ranges."""
    given = {name: sampler.given_values(name) for name in sampler.case.spec.scalars}
    ranges = {name: (outer or inner or [0.0]) for name, (outer, inner) in given.items()}
    typical = {name: (min(ends) + max(ends)) / 2 for name, ends in ranges.items()}
    for name, (outer, inner) in given.items():
        if sampler.case.has_swirl and name == SWIRL:
            # A velocity has a zero of its own.
            typical[name] = 0.0
            inner.append(0.0)
        elif not outer + inner and (implied := implied_value(sampler, name, typical)) is not None:
            typical[name] = implied
            inner.append(implied)
    sampler = sampler.about(typical=typical)
    ranges = {name: outer + inner or [0.0] for name, (outer, inner) in given.items()}
    ends = [typical | {name: pick(ranges[name])} for name in ranges for pick in (min, max)]
    states = [typical, *ends]
    found = {name: _of_coefficients(sampler, name, ranges[name], states) for name in ranges}
    # One scalar may be driven by another, and that by a third.
    for _ in found:
        before = found
        found = {name: _with_sources(sampler, name, before) for name in before}
        if found == before:
            break
    return {name: _with_stand_in(scales) for name, scales in found.items()}, states


def _of_coefficients(
    sampler: Sampler, name: str, values: list[float], states: list[dict[str, float]]
) -> ScalarScales:
    case, typical, domain = sampler.case, states[0], sampler.domain
    sampler.size(name, "diffusivity", states)
    for coefficient in ("settling", "reaction", "source"):
        sampler.size(name, coefficient, [typical])
    for condition in sampler.assignment.scalars[name]:
        if condition.given_flux not in (None, "exact"):
            sampler.on_boundary(condition, condition.given_flux, typical)
    largest = sampler.size(name, "diffusivity", [typical])
    diffusivity = abs(sampler.in_cells(name, "diffusivity", typical, rank=2)).max(axis=(1, 2))
    conducts, is_fluid = diffusivity > 0, ~domain.is_in(sampler.assignment.solid)
    resistivity = sampler.total(sampler.volumes[conducts] / diffusivity[conducts])
    advection = sampler.size(name, "advection", [typical])
    carrying = abs(sampler.in_cells(name, "advection", typical))
    is_carried = is_fluid & (carrying > 0)
    reference = case.spec.scalars[name].reference
    default_reference = 0.0 if case.spec.exact else typical[name]
    return ScalarScales(
        typical=typical[name],
        reference=default_reference if reference is None else case.number(reference),
        spread=float(np.ptp(values)),
        diffusivity=largest,
        # A latent heat counts only where the scalar is near its peak.
        capacity=min(sampler.size(name, "capacity", [state]) for state in states),
        advection=advection,
        mean_diffusivity=sampler.total(sampler.volumes[conducts]) / (resistivity or math.inf),
        diffusive_speed=sampler.largest(diffusivity[is_carried] / carrying[is_carried])
        / domain.length,
        forcing=_boundary_forcing(sampler, name),
    )


def _boundary_forcing(sampler: Sampler, name: str) -> float:
    """Return how far the boundary values ever are from the initial ones beside them."""
    initial, forcing = sampler.case.spec.scalars[name].initial, 0.0
    for condition in sampler.with_values(name):
        points = sampler.domain.boundary_vertices(condition.patches)
        start = sampler.at(initial, points, {})
        for time in sampler.times:
            gap = sampler.at(condition.level, points, {"t": time}) - start
            forcing = max(forcing, sampler.largest(gap))
    return forcing


def _gains(sampler: Sampler, name: str, state: Values) -> np.ndarray:
    """Return what each cell and facet gives to a scalar that is uniform: its imbalance."""
    reacting = sampler.in_cells(name, "reaction", state) * state[name]
    gains = [(sampler.mean_sources(name, state) - reacting) * sampler.volumes]
    gains += [condition.gains(sampler, state) for condition in sampler.assignment.scalars[name]]
    return np.nan_to_num(np.concatenate(gains), posinf=0, neginf=0)


def _exchange(sampler: Sampler, name: str, state: Values) -> tuple[float, float]:
    """Return the conductances of the inflow, and of the boundaries with a value or a transfer."""
    advection, inflow, walls = abs(sampler.in_cells(name, "advection", state)), 0.0, 0.0
    for condition in sampler.assignment.scalars[name]:
        facets = sampler.domain.facets(condition.patches)
        entering = np.maximum(-sampler.given_outflow(condition.patches, state), 0)
        inflow += sampler.total(advection[facets.cells] * entering * facets.sizes)
        walls += condition.conductance(sampler, state)
    return inflow, walls


def _rise(sampler: Sampler, name: str, scales: ScalarScales, state: Values) -> float:
    """Return about how far sources and fluxes move a scalar: their supply over its conductance."""
    gains, domain = _gains(sampler, name, state), sampler.domain
    gross, net = sampler.total(abs(gains)), abs(sampler.total(gains))
    if not gross:
        return 0.0
    inflow, walls = _exchange(sampler, name, state)
    holding = inflow + scales.capacity * domain.parts.volume / sampler.forcing_time
    conduction = CONDUCTANCE * scales.mean_diffusivity * domain.parts.volume / domain.length**2
    rise = gross / (conduction + holding or math.inf)
    if 0 < walls + holding < math.inf:
        rise = max(rise, net / (walls + holding))
    # A reaction, or a law that pulls towards some value, ends the rise sooner.
    increment = 1e-3 * rise
    change = sampler.total(
        abs(_gains(sampler, name, {**state, name: state[name] + increment}) - gains)
    )
    return rise / (1 + change / (1e-3 * gross))


def _with_sources(sampler: Sampler, name: str, found: dict[str, ScalarScales]) -> ScalarScales:
    scales, typical = found[name], {other: entry.typical for other, entry in found.items()}
    drivers = sampler.names_in_sources(name) & found.keys() - {name}
    states = [typical] + [
        typical | {other: typical[other] + side * found[other].spread / 2}
        for other in sorted(drivers)
        for side in (-1, 1)
    ]
    times = sampler.times if "t" in sampler.names_in_sources(name) else [0.0]
    rise = max(_rise(sampler, name, scales, state | {"t": t}) for state in states for t in times)
    for other, source in sampler.cross_diffusivities(name):
        crossing = sampler.largest(sampler.at(source, sampler.centres, typical))
        rise = max(rise, crossing * found[other].spread / (scales.diffusivity or math.inf))
    # Round-off in the balance of a source and a reaction is no rise.
    rise *= rise > 1e-11 * abs(scales.typical)
    return replace(scales, spread=max(scales.spread, rise), forcing=max(scales.forcing, rise))


def _with_stand_in(scales: ScalarScales) -> ScalarScales:
    if scales.spread > 1e-13 * abs(scales.typical):
        return scales
    stand_in = abs(scales.typical - scales.reference) or UNIFORM_SPREAD * abs(scales.typical)
    return replace(scales, spread=stand_in or 1.0, is_uniform=True)
