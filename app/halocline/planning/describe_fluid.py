"""A fluid's properties and its dimensionless numbers, for `halocline check`."""

import math
from collections.abc import Iterator

from halocline.case.case import Case
from halocline.keys.entries import entries, leaves
from halocline.mesh.info import MeshInfo
from halocline.physics.fluid_fits import PROPERTIES
from halocline.physics.terms.fluid import GRAVITY, Fluid

_UNITS = "kg/m^3", "Pa s", "W/m/K", "J/kg/K"


def _given_speed(case: Case, info: MeshInfo) -> float:
    """Return the greatest speed that is given as a plain number, or by a flow rate."""
    speeds, labels = [0.0], info.parts.boundaries
    for key, table in case.written.boundary.items():
        if isinstance(table.velocity, list) and case.is_constant(table.velocity):
            speeds.append(math.hypot(*case.numbers(table.velocity)))
        if table.flow_rate is not None and case.is_constant(table.flow_rate):
            speeds.append(abs(case.number(table.flow_rate)) / labels.sizes[labels.canonical(key)])
    return max(speeds)


def describe_fluid(case: Case, info: MeshInfo) -> Iterator[str]:
    """Yield the properties at the reference state, and the numbers that they give."""
    if not (table := case.spec.fluid):
        return
    fluid, temperature = Fluid(case), case.number(table.temperature)
    pressure = case.number(table.pressure)
    yield f"{table.material or 'as given'}, at {temperature:g} K and {pressure:g} Pa"
    laws = [fluid.reference(key) for key in PROPERTIES]
    if not case.is_constant(laws):
        yield "Its properties vary with more than the scalars."
        return
    rho, mu, k, cp = values = case.numbers(laws)
    for key, value, unit in zip(PROPERTIES, values, _UNITS, strict=True):
        yield f"{key} = {value:.6g} {unit}"
    cooler, warmer = (
        case.number(fluid.reference("density", temperature + d)) for d in (-0.01, 0.01)
    )
    beta, nu, kappa = (cooler - warmer) / 0.02 / rho, mu / rho, k / (rho * cp)
    yield f"expansion = {beta:.6g} 1/K"
    if fluid.fit:
        yield f"The fits to the properties hold from {fluid.fit.low:.5g} to {fluid.fit.high:.5g} K."
    length = 2 * info.dimension * info.parts.volume / info.parts.area
    is_plain = table.gravity is not None and case.is_constant(table.gravity)
    lift = abs(beta) * (math.hypot(*case.numbers(table.gravity)) if is_plain else GRAVITY)
    rise = max(temperatures := fluid.given_temperatures()) - min(temperatures)
    yield f"Prandtl number = {nu / kappa:.4g}"
    supplies = [e.value for e in entries(case.written) if e.key.endswith((".T.supply", "supply.T"))]
    power = sum(map(abs, case.numbers(list(filter(case.is_constant, leaves(supplies))))))
    words = f"a difference of {rise:.4g} K"
    if power and not rise:
        rise = power / (k * length ** (info.dimension + info.parts.is_revolved - 2))
        words = f"the {rise:.4g} K that would conduct the supply"
    rayleigh = lift * rise * length**3 / (nu * kappa)
    yield f"Rayleigh number = {rayleigh:.4g}, over {length:.4g} m with {words}"
    speed = (given := _given_speed(case, info)) or math.sqrt(lift * rise * length)
    words = "the given" if given else "the free fall's"
    yield f"Reynolds number = {speed * length / nu:.4g}, with {words} {speed:.4g} m/s"
