"""Where the heat of a `[fluid]` case comes from and goes to, in watts."""

from typing import Any

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.measure.budget import SUPPLIED


def units_of(problem: Problem) -> dict[str, str]:
    """Return the units of a `[fluid]` case's results. In a plane, totals are per metre of depth."""
    if not (fluid := problem.case.spec.fluid):
        return {}
    depth = "/m" * (problem.domain.dimension == 2 and not problem.domain.parts.is_revolved)
    totals = {"heat": "W", "force": "N", "volume_flux": "m^3/s", "mass_flux": "kg/s"}
    units = {"length": "m", "time": "s", "velocity": "m/s", "pressure": "Pa", "T": "K"}
    units |= {"S": "g/kg"} if fluid.is_seawater else {}
    return units | {name: unit + depth for name, unit in totals.items()}


def _own_shares(named: dict[str, list[int]], values: dict[str, float]) -> dict[str, float]:
    """Return what is left of each boundary's value without its named parts."""
    found: dict[str, float] = {}
    for name in sorted(named, key=lambda name: len(named[name])):
        inside = (found[other] for other in found if {*named[other]} <= {*named[name]})
        found[name] = values[name] - sum(inside)
    return {name: found[name] for name in named}


def heat_entering(
    problem: Problem, findings: dict[str, Any]
) -> tuple[dict[str, float], float, float]:
    """Return the heat that enters by each boundary, with the flow's counted from the inlets.

    The other two numbers are their temperature, and what a unit of the flow carries at it.
    """
    model, named = problem.model, problem.domain.parts.boundaries.patches
    assert model.spec.fluid
    unit, fluxes = float(model.reference_density), findings["flux"]["T"]
    masses = {name: flow / unit for name, flow in findings.get("mass_flux", {}).items()}
    flows = _own_shares(named, masses or findings["volume_flux"])
    surfaces = {n: s.get("T", {}) for n, s in findings.get("surfaces", {}).items() if n in named}
    gross = sum(map(abs, flows.values()))
    inlets = [n for n, s in surfaces.items() if "bulk" in s and -flows[n] > 1e-3 * gross > 0]
    level = model.case.number(model.spec.fluid.temperature)
    least = 1e-6 * findings["velocity"]["max"] * problem.domain.parts.area
    if inlets and gross > least:
        level = float(
            np.average([surfaces[n]["bulk"] for n in inlets], weights=[flows[n] for n in inlets])
        )
    states = model.typical_scalars.with_value("T", fd.Constant(level))
    carried = model.mean(model.carried("T", states["T"].value, states) / model.density.of(states))
    entering = {n: carried * flows[n] - flux for n, flux in _own_shares(named, fluxes).items()}
    entering |= {name: -flux for name, flux in fluxes.items() if name not in named}
    return entering, level, carried


def heat_balance(problem: Problem, findings: dict[str, Any], rates: np.ndarray) -> dict[str, Any]:
    """Return that heat, and what is supplied inside and being stored, by the budget's rates."""
    entering, level, carried = heat_entering(problem, findings)
    row = 1 + list(problem.transports).index("T")
    supplied = float(rates[row, SUPPLIED] - carried * rates[0, SUPPLIED])
    stored = supplied + sum(entering.values())
    return {"entering": entering, "supplied": supplied, "stored": stored, "counted_from": level}
