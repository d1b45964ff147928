"""Cases in which every two features meet. Each key of the schema is a feature by itself."""

import functools
import itertools
import random

from mpi4py import MPI

from halocline import InputError, build_case
from halocline.case.registry import STEPPERS
from halocline.case.schemes import ALL_SCHEMES, SCHEMES
from halocline.planning.plan import Plan
from support import spellings

CASES = 40
"""The tests share the generated cases out among so many of theirs."""
BASE = {
    "parameters": {"Ra": 60},
    "mesh": {"box": [[1, 3], [0, 1]], "cells": [4, 4], "regions": {"part": "(x > 2)*(y > 0.5)"}},
    "flow": {"viscosity": 0.7, "force": [0, "Ra*T"]},
    "scalars": {"T": {"diffusivity": 1}},
    "boundary": {"ymin": {"T": {"value": "1 + 0.3*sin(pi*x)"}}},
    "solver": {"tolerance": 1e-9},
}
IN_TIME = {"time.step": 0.02, "time.end": 0.1}
SOLUTE = {"scalars.U.diffusivity": 0.6, "boundary.ymin.U.value": "0.5 + 0.1*cos(pi*x)"}
INLET = {"boundary.xmin.velocity": ["4*y*(1 - y)", 0], "boundary.xmin.T.value": 0.2}
BLOCK = {"mesh.regions.block": "(x > 1.5)*(x < 2)*(y < 0.25)"}

COMPOSED = {
    **{name: {"scheme.name": name} for name in SCHEMES},
    "taylor-hood": {"scheme.name": "divergence-free", "scheme.flow": "taylor-hood"},
    "spectral": {"scheme.name": "spectral", "scheme.degree": 3},
    "iterative": {"solver.preset": "iterative"},
    "picard": {"solver.nonlinear": "picard"},
    "continuation": {
        "continuation.parameter": "Ra",
        "continuation.values": [20, "Ra"],
        "time": None,
    },
    **{name: IN_TIME | {"time.method": name} for name in STEPPERS},
    "periodic": {"mesh.periodic": ["x"]},
    "axisymmetric": {"mesh.axisymmetric": True},
    "no inertia": {"flow.inertia": False},
    "slip": {"boundary.ymin.velocity": "slip"},
    "through-flow": INLET | {"boundary.xmax.pressure": 0.5},
    "solid": BLOCK | {"region.block.solid": True, "region.block.scalars.T.diffusivity": 30},
    "bed": {
        "mesh.regions.bed": "(x < 1.5)*(y < 0.5)",
        "region.bed.flow": {"viscosity": 0, "drag": 40},
    },
    "latent heat": IN_TIME | {"scalars.T.capacity": "1 + 2*(1 - tanh((T - 0.3)/0.2)^2)"},
    "advection of T": {"scalars.T.advection": "1 + 0.2*T"},
    "viscosity of T": {"flow.viscosity": "0.7*exp(-T/2)"},
    "shear thinning": {"flow.viscosity": "0.4 + 0.3/(1 + strain_rate^2/50)"},
    "narrow source": {"scalars.T.source": "1e3*exp(-((x - 2.2)^2 + (y - 0.3)^2)/0.01^2)"},
    "table in time": IN_TIME
    | {
        "tables.lamp.rows": [[0, 0], [0.03, 1], [0.07, 0.2]],
        "boundary.ymax.T": {"flux": "-lamp(t)"},
    },
    "wells": {
        "sources.in": {"at": [1.4, 0.6], "flow": 0.3, "values": {"T": 0.8}},
        "sources.out": {"at": [2.6, 0.4], "flow": -0.3},
    },
    "heater": {"sources.wire": {"start": [1.2, 0.5], "end": [2.2, 0.7], "supply": {"T": 0.5}}},
    "viscous heating": {
        "definitions.heating": "0.002*strain_rate^2",
        "scalars.T.source": "heating - 0.02*u_y*T",
    },
    "mixing length": {"flow.viscosity": "0.7 + 0.1*(wall_distance + cell_size)*speed"},
    "third component": {"flow.components": 3, "flow.force": [0, "Ra*T", "5*y"]},
    "k-omega-sst": {"turbulence.model": "k-omega-sst"},
    "vreman": IN_TIME | {"turbulence.model": "vreman"},
    "switch in time": IN_TIME | {"scalars.T.source": "3*(t < 0.05)"},
}
"""Features that take several keys, or a key whose value is no expression."""

_TABLES = ("flow.", "scalars.", "region.", "boundary.", "time.", "turbulence.")
_TABLES += tuple(f"output.{key}" for key in spellings.DIAGNOSTIC_KEYS)
_OF_ONE_KEY = {
    "flow.force": {"flow.force": ["2*y", "Ra*T"]},
    "flow.initial": {"flow.initial": [0, "0.01*sin(pi*x)*y*(1 - y)"]},
    "boundary.1.velocity": {"boundary.ymax.velocity": ["sin(pi*x)^2", 0]},
    "boundary.1.shear": {"boundary.ymax.velocity": "slip", "boundary.ymax.shear": ["-5*dx(T)", 0]},
    "boundary.1.traction": {"boundary.xmax.traction": [0.5, 0]},
    "boundary.1.pressure": {"boundary.xmax.pressure": 0.5},
    "boundary.1.fan": {"boundary.xmax.fan": 0.5},
    "boundary.1.flow_rate": {
        "boundary.xmin.flow_rate": 0.5,
        "boundary.xmin.T.value": 0.2,
        "boundary.xmax.pressure": 0.5,
    },
    "flow.density": {"flow.density": "exp(-0.3*y)"},
    # A box has no named face inside it, so `pairs_in_si` has this.
    "boundary.1.T.contact": {},
    "boundary.1.T.transfer": {"boundary.ymax.T": {"transfer": 2, "ambient": 0.1}},
    "boundary.1.T.ambient": {"boundary.ymax.T": {"transfer": 2, "ambient": "0.1*y"}},
    "boundary.1.T.inflow": {"boundary.xmax.T.inflow": 0.1, "boundary.xmax.pressure": 0.5},
    # One that jumps between regions conserves nothing.
    "region.7.scalars.T.advection": {
        "scalars.T.advection": 0.5,
        "region.part.scalars.T.advection": 0.5,
    },
    **{
        f"turbulence.{key}": {"turbulence.model": "k-omega-sst", f"turbulence.{key}": 0.5}
        for key in ("prandtl", "intensity", "length")
    },
    "turbulence.initial.k": IN_TIME
    | {"turbulence.model": "k-omega-sst", "turbulence.initial.k": 0.5},
    "time.step": {},
    "time.end": {},
    "time.max_step": IN_TIME | {"time.max_step": 0.015},
    "time.until_steady": IN_TIME | {"time.until_steady": 1e-3},
    "time.tolerance": IN_TIME | {"time.tolerance": 0.02},
}
"""Where 0.5 would make no sense of a key."""


def _of_key(key, value):
    place = key.replace("region.7.", "region.part.")
    if key.startswith("boundary.1.T."):
        return {"boundary.ymax.T": dict.fromkeys(spellings.keys_beside(key), value)}
    place = place.replace("boundary.1.", "boundary.ymax.")
    return (
        {place: value}
        | (SOLUTE if "cross" in key else {})
        | (IN_TIME if key.startswith(("time.", "output.")) else {})
    )


def features():
    keys = {
        key: value
        for key, value in spellings.expression_keys().items()
        if key.startswith(_TABLES) and not key.startswith(spellings.OF_FLUID)
    }
    found = {key: _OF_ONE_KEY.get(key, _of_key(key, value)) for key, value in keys.items()}
    return {name: overrides for name, overrides in (found | COMPOSED).items() if overrides}


def _are_alternatives(first, second):
    """Whether two features give one key different values, so that no case can have both."""
    return any(
        (a == b and first[a] != second[b]) or a.startswith(f"{b}.") or b.startswith(f"{a}.")
        for a, b in itertools.product(first, second)
    ) or (
        ("scheme.flow" in first) != ("scheme.flow" in second)
        and all("scheme.name" in f for f in (first, second))
    )


def _what_enters(keys):
    """A case is refused if its fluid enters with no value of a scalar."""
    scalars = "TU" if SOLUTE.keys() <= keys.keys() else "T"
    if "boundary.xmin.T.value" in keys:
        return {f"boundary.xmin.{name}.value": 0.5 for name in scalars}
    is_open = any(f"boundary.xmax.{key}" in keys for key in ("traction", "pressure", "fan"))
    return {f"boundary.xmax.{name}.inflow": 0.5 for name in scalars if is_open}


def case_with(names):
    known, overrides = _FEATURES(), {}
    for name in names:
        overrides |= known[name]
    overrides = _what_enters(overrides) | overrides
    if "scheme.name" in overrides:
        flow = overrides.get("scheme.flow", ALL_SCHEMES[overrides["scheme.name"]][0])
        overrides["flow.viscous_term"] = spellings.VISCOUS_TERMS[flow]
    return build_case(BASE, overrides, origin="pairs.toml")


def _refusal_of(make, names):
    try:
        Plan.of(make(names), MPI.COMM_SELF)
    except InputError as error:
        return str(error)
    return None


_FEATURES = functools.cache(features)


@functools.cache
def covering():
    return covering_of(_FEATURES(), case_with)


def covering_of(known, make):
    """Lists of features, found greedily, and the message for each pair that is refused."""
    draw, refusal_of = random.Random(1), functools.partial(_refusal_of, make)
    possible = [
        p for p in itertools.combinations(known, 2) if not _are_alternatives(*map(known.get, p))
    ]
    refused = {pair: message for pair in possible if (message := refusal_of(pair))}
    allowed = {frozenset(pair) for pair in possible if pair not in refused}
    left, cases = [pair for pair in possible if pair not in refused], []
    while left:
        chosen, wanted = list(left[0]), set(map(frozenset, left))
        others = [name for name in draw.sample(list(known), len(known)) if name not in chosen]
        while others := [n for n in others if all(frozenset((n, c)) in allowed for c in chosen)]:
            gains = {n: sum(frozenset((n, c)) in wanted for c in chosen) for n in others}
            others.remove(best := max(others, key=gains.get))
            if gains[best] and not refusal_of([*chosen, best]):
                chosen.append(best)
        cases.append(chosen)
        left = [pair for pair in left if not set(pair) <= set(chosen)]
    return cases, refused
