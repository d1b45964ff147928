"""The scales of the flow: the speed that each thing which drives it would lead to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from halocline.host.parallel import value_range
from halocline.model.sampler import Sampler
from halocline.model.scales.driving import opening_loads, rotational_force
from halocline.model.scales.types import ScalarScales, Scales
from halocline.physics.states import Values
from halocline.physics.terms.stress import uses_strain_rate

ROUND_OFF = 1e-8
"""This share of a hydrostatic balance counts as driving, so that its round-off stays small."""
LEAST_IMBALANCE = 1e-3
"""A stratified fluid counts as disturbed by at least this share of its buoyancy."""
WALL_BOUNDED = 9
"""Between walls, a force drives a turbulent flow about so many times faster than a free fall."""


@dataclass(frozen=True)
class _Drivers:
    buoyancy: float
    """The change of the force over the scalars' ranges."""
    force: float
    """The part of the force at typical scalars that is no gradient."""
    head: float
    shear: float
    speed: float
    """The greatest that is given, on a boundary or at the start."""


@dataclass(frozen=True)
class _Fluid:
    length: float
    extent: float
    resistance: float
    forchheimer: float
    has_inertia: bool
    diffusive_speed: float
    is_turbulent: bool

    def _speed_under(self, force: float, distance: float) -> float:
        limits = [force / self.resistance]
        limits += [math.sqrt(force * distance)] * self.has_inertia
        limits += [math.sqrt(force / self.forchheimer)] if self.forchheimer else []
        return min(limits)

    def speed(self, drivers: _Drivers) -> float:
        creeping = drivers.buoyancy / self.resistance
        # Once flow outruns diffusion it mixes its buoyancy away, and speed grows as a square root.
        mixing = math.sqrt(creeping * self.diffusive_speed) or math.inf
        reach = self.length * (WALL_BOUNDED**2 if self.is_turbulent else 1)
        if self.is_turbulent:
            # Eddies carry heat and momentum alike, whatever the molecular Prandtl number.
            mixing = math.sqrt(drivers.buoyancy * self.length)
        return max(
            min(creeping, mixing),
            self._speed_under(max(drivers.force, drivers.shear / self.length), reach),
            self._speed_under(drivers.head / self.extent, 2 * self.extent),
            drivers.speed,
        )


def flow_scales(
    sampler: Sampler, scalars: dict[str, ScalarScales], states: list[dict[str, float]], swirl: float
) -> Scales:
    """Return all the scales, given the scalars' and the states at the ends of their ranges.

    `swirl` is the size of the velocity out of the plane that the data alone bring about.
    """
    typical, spec, length = states[0], sampler.case.spec, sampler.domain.length
    whole_force = sampler.size(None, "force", states)
    times = sampler.times if "t" in sampler.names_in_flow() else [0.0]
    loads = [opening_loads(sampler, typical, time) for time in times]
    level = loads[0][0]
    buoyant = sampler.case.written.scalars
    buoyancies = {name: _buoyancy(sampler, name, scalars, states, times) for name in buoyant}
    whole_force = max(whole_force, max(abs(load[0]) for load in loads) / length)
    rotational = max(rotational_force(sampler, typical, time) for time in times)
    for time in times if None in sampler.user_terms else ():
        rotational = max(
            rotational, sampler.largest(sampler.user_term(None, typical | {"t": time}))
        )
    drivers = _Drivers(
        buoyancy=max(buoyancies.values(), default=0.0),
        force=max(rotational, ROUND_OFF * whole_force),
        head=max(load[1] for load in loads),
        shear=max(_given_shear(sampler, scalars, times), *(load[2] for load in loads)),
        speed=max(_given_speed(sampler, times), swirl),
    )
    diffusive = max((scalar.diffusive_speed for scalar in scalars.values()), default=0.0)
    if uses_strain_rate(sampler.case):
        sampler = sampler.about(strain_rate=_strain_rate(sampler, typical, drivers, diffusive))
    sampler.size(None, "viscosity", states)
    viscosity, drag = (sampler.size(None, name, [typical]) for name in ("viscosity", "drag"))
    fluid = _fluid(sampler, typical, diffusive)
    freest = replace(fluid, resistance=_least_resistance(sampler, typical))
    # With nothing to drive it the flow is zero, and any speed serves.
    at_rest = fluid.diffusive_speed or (length / sampler.duration if spec.time else 1.0)
    capacity = sampler.size(None, "capacity", [typical])
    transient = fluid.speed(drivers)
    if spec.time and not spec.exact:
        buoyancy = _unbalanced_buoyancy(sampler, scalars, buoyancies)
        resistance = max(fluid.resistance, capacity / sampler.forcing_time)
        transient = replace(fluid, resistance=resistance).speed(replace(drivers, buoyancy=0.0))
        stirred = fluid.speed(_Drivers(buoyancy, 0.0, 0.0, 0.0, 0.0))
        transient = max(transient, min(stirred, buoyancy * sampler.duration / (capacity or 1e-300)))
    return Scales(
        speed=fluid.speed(drivers) or at_rest,
        viscosity=viscosity,
        drag=drag,
        scalars=scalars,
        capacity=capacity,
        least_resistance=freest.resistance,
        top_speed=freest.speed(drivers) or at_rest,
        diffusive_speed=at_rest,
        transient_speed=transient or at_rest,
        noise_speed=1e-12 * whole_force / freest.resistance,
        pressure_level=level,
        head=drivers.head,
        is_hydrostatic=drivers.head < 0.5 * max(load[3] for load in loads),
        sampled_flow={"speed": sampler.speed, "strain_rate": sampler.strain_rate},
    )


def _fluid(sampler: Sampler, typical: Values, diffusive: float) -> _Fluid:
    domain, has_inertia = sampler.domain, sampler.case.spec.flow.inertia
    viscosity, drag, forchheimer = (
        sampler.size(None, name, [dict(typical)]) for name in ("viscosity", "drag", "forchheimer")
    )
    resistance = viscosity / domain.length**2 + drag or _least_resistance(sampler, typical)
    # Without inertia the momentum equation may have any factor, so viscosity gives no speed.
    viscous = (viscosity / domain.length or resistance * domain.length) * has_inertia
    sizes, is_turbulent = (domain.length, domain.extent), bool(sampler.case.spec.turbulence)
    return _Fluid(*sizes, resistance, forchheimer, has_inertia, diffusive or viscous, is_turbulent)


def _strain_rate(sampler: Sampler, typical: Values, drivers: _Drivers, diffusive: float) -> float:
    """Return the strain rate that its own viscosity leads to."""
    from scipy.optimize import brentq

    def excess(logarithm: float) -> float:
        fluid = _fluid(sampler.about(strain_rate=math.exp(logarithm)), typical, diffusive)
        speed = fluid.speed(drivers) or diffusive or 1.0
        return math.log(speed / sampler.domain.length) - logarithm

    start = near = math.log((max(drivers.speed, diffusive) or 1.0) / sampler.domain.length)
    stride = math.copysign(2.0, excess(start))
    for _ in range(30):
        if excess(near + stride) * stride <= 0:
            start = brentq(excess, near, near + stride, xtol=1e-12)
            break
        near += stride
    return math.exp(start)


def _buoyancy(
    sampler: Sampler,
    name: str,
    scalars: dict[str, ScalarScales],
    states: list[dict[str, float]],
    times: list[float],
) -> float:
    """Return how far one scalar's range takes the force from that at the typical state."""
    typical, scales = states[0], scalars[name]
    if scales.is_uniform:
        return 0.0
    values = {state[name] for state in states}
    if scales.spread > (1 + 1e-9) * (max(values) - min(values)):
        values |= {scales.typical + side * scales.spread / 2 for side in (-1, 1)}
    largest = 0.0
    for time in times:
        states = [typical | {"t": time, name: value} for value in (typical[name], *sorted(values))]
        base, *forces = (
            sampler.in_cells(None, "force", state, rank=1) + sampler.user_term(None, state)
            for state in states
        )
        largest = max(largest, *(sampler.largest(force - base) for force in forces))
    return largest


def _unbalanced_buoyancy(
    sampler: Sampler, scalars: dict[str, ScalarScales], buoyancies: dict[str, float]
) -> float:
    """Return the part of the buoyancy that is out of balance at the start, or is forced later."""
    initial = {name: scalar.initial or 0.0 for name, scalar in sampler.case.spec.scalars.items()}
    whole = max(buoyancies.values(), default=0.0)
    forced = (2 * size * scalars[n].forcing / scalars[n].spread for n, size in buoyancies.items())
    unbalanced = rotational_force(sampler, initial) if whole else 0.0
    return min(whole, max(unbalanced, LEAST_IMBALANCE * whole, *forced))


def _given_shear(sampler: Sampler, scalars: dict[str, ScalarScales], times: list[float]) -> float:
    """Return the largest traction along a slip wall, for the gradients that scalars may have."""
    slopes = {f"{name}'": s.spread / sampler.domain.length for name, s in scalars.items()}
    walls = [wall for wall in sampler.assignment.slips if wall.shear]
    found = (wall.top_shear(sampler, slopes | {"t": time}) for wall in walls for time in times)
    return max(found, default=0.0)


def _given_speed(sampler: Sampler, times: list[float]) -> float:
    spec, centres = sampler.case.spec, sampler.centres
    speeds = [*map(abs, sampler.value_range("flow.initial", spec.flow.initial, centres))]
    speeds += [condition.top_speed(sampler, times) for condition in sampler.assignment.flow]
    speeds += [term.top_speed(sampler, times) for term in sampler.case.physics]
    if spec.exact:
        sampler.value_range("exact.velocity", spec.exact.velocity, centres)
        sampler.value_range("exact.pressure", spec.exact.pressure, centres)
        speeds += [
            sampler.largest(sampler.at(spec.exact.velocity, centres, {"t": t})) for t in times
        ]
    return max(speeds)


def _least_resistance(sampler: Sampler, state: Values) -> float:
    drags = sampler.in_cells(None, "drag", state, rank=2)
    viscous = sampler.in_cells(None, "viscosity", state) / sampler.domain.length**2
    rates = viscous + np.einsum("cii->ci", drags).min(axis=1)
    is_fluid = ~sampler.domain.is_in(sampler.assignment.solid)
    least = value_range(sampler.domain.comm, rates[is_fluid])[0]
    if least <= 0:
        raise sampler.case.error(
            "flow.viscosity", "must be positive wherever there is no drag, but reaches 0"
        )
    return least
