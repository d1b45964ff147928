"""Every key of the schema that takes an expression, and the ways to write its value.

The keys are found in the schema, so a new one joins by itself.
"""

import inspect
import typing
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from halocline import build_case
from halocline.case.boundary_schema import Boundary, BoundaryScalar
from halocline.case.registry import CONDITIONS, DIAGNOSTICS
from halocline.case.schema import Document
from halocline.case.schemes import FLOW_FORMULATIONS, TRANSPORT_FORMULATIONS
from halocline.keys.entries import Scope, entries, meanings
from halocline.keys.types import Table
from support.meshes import medit_grid
from support.schemes import VISCOUS_TERMS

SPELLINGS = ("number", "parameter", "position", "time", "scalar", "flow")
DIAGNOSTIC_KEYS = [key for kind in DIAGNOSTICS for key in meanings(kind.Keys)]
_VARIABLES = {"position": "x", "time": "t", "scalar": "T", "flow": "speed"}
ALLOWED = {
    Scope.CONSTANT: SPELLINGS[:2],
    Scope.FIELD: SPELLINGS[:4],
    Scope.COEFFICIENT: SPELLINGS,
    Scope.PLACE: SPELLINGS[:3],
    Scope.RESULT: SPELLINGS,
    Scope.STATE: (*SPELLINGS[:3], "scalar"),
    Scope.MATERIAL: (*SPELLINGS[:2], "scalar"),
}
_NAMES = {"scalars": "T", "region": "7", "boundary": "1", "cross_diffusivity": "U"}
_NAMES |= {"values": "T", "supply": "T", "definitions": "named", "initial": "k"}
_VALUES = {
    "box": [[0, 2], [0, 1]],
    "surround": [[0, 2], [0, 1]],
    "bounds": [-9, 9],
    "scale": 1,
    "temperature": 300,
    "radiation.ambient": 300,
    "rotation": [0, 0, 0.5],
    "sources.a.end": [1.5, 0.7],
    "window": [0, 1],
    "average": [0, 1],
    "output.crossings.a.end": [1, 1],
    "output.lines.a.end": [1, 1],
}

_QUADRILATERALS = """
Point(1) = {0, 0, 0};
left[] = Extrude {0, 1, 0} { Point{1}; Layers{2}; };
a[] = Extrude {1, 0, 0} { Curve{left[1]}; Layers{2}; Recombine; };
b[] = Extrude {1, 0, 0} { Curve{a[0]}; Layers{2}; Recombine; };
Physical Curve(1) = {left[1]};
Physical Curve(2) = {b[0]};
Physical Curve(3) = Curve In BoundingBox{-1, -0.1, -1, 3, 0.1, 1};
Physical Curve(4) = Curve In BoundingBox{-1, 0.9, -1, 3, 1.1, 1};
Physical Surface(6) = {a[1]};
Physical Surface(7) = {b[1]};
"""
OF_FLUID = ("fluid.", "radiation.", "boundary.1.emissivity", "region.7.emissivity")
OF_FLUID += tuple(f"region.7.{key}" for key in ("conductivity", "density", "heat_capacity"))
"""The keys that need `[fluid]`, and so SI."""
IN_SI = {
    "fluid": dict.fromkeys(("density", "dynamic_viscosity", "conductivity", "heat_capacity"), 1),
    "radiation": {},
    "region.7.material": "steel",
}
CROSSING = {"of": "T", "level": 0, "start": [0, 0], "end": [1, 1]}


def _takes(annotation, value):
    try:
        TypeAdapter(annotation).validate_python(value)
    except (ValidationError, TypeError):
        return False
    return True


def _walk(table, path):
    for name, field in table.model_fields.items():
        annotation = typing.Annotated[field.annotation, None, *field.metadata]
        key = f"{path}{name}"
        if typing.get_origin(field.annotation) is dict:
            annotation, key = typing.get_args(field.annotation)[1], f"{key}.{_NAMES.get(name, 'a')}"
        candidates = (field.annotation, *typing.get_args(field.annotation))
        if inner := [
            candidate
            for candidate in candidates
            if inspect.isclass(candidate) and issubclass(candidate, Table)
        ]:
            yield from _walk(inner[0], f"{key}.")
        elif not any(_takes(annotation, text) for text in ("1 +", ["1 +"] * 2)):
            for shape in (0.5, [0.5, 0.5], [[0.5, 0.5]]):
                if _takes(annotation, spelt(shape, "parameter")):
                    yield key, _VALUES.get(key, _VALUES.get(name, shape))
                    break
    if table is Boundary:
        yield from _walk(BoundaryScalar, f"{path}T.")


def spelt(value, spelling):
    """The parameter `one` is 1 and `nil` is 0, so that every spelling has the same value."""
    if isinstance(value, list):
        return [spelt(entry, spelling) for entry in value]
    if spelling == "zero":
        return 0
    if spelling == "number":
        return value
    if spelling == "parameter":
        return f"({value})*one"
    return f"({value}) + nil*{_VARIABLES[spelling]}"


def expression_keys():
    return dict(_walk(Document, ""))


def tables_on_a_channel(flow="pseudostress", transport="flux"):
    """Its boundaries are 1 (inlet), 2 (outlet), 3 and 4; region 7 is its second half."""
    Path("m.mesh").write_text(medit_grid([0, 0.5, 1, 1.5, 2], [0, 0.5, 1], lambda i: 7 * (i > 1)))
    if flow == "spectral":
        Path("m.geo").write_text(_QUADRILATERALS)
    return {
        "parameters": {"one": 1, "nil": 0, "a": 1},
        "mesh": {"file": "m.geo" if flow == "spectral" else "m.mesh"},
        "scheme": {"flow": flow, "transport": transport},
        "flow": {"viscosity": 1, "viscous_term": VISCOUS_TERMS[flow]},
        "scalars": {"T": {"diffusivity": 1}},
    }


def keys_beside(key):
    """The expressions of the scalar's condition that a dotted key belongs to."""
    every = (meanings(kind.Keys) for kind in CONDITIONS)
    return next(list(keys) for keys in every if key.rpartition(".")[2] in keys)


def with_one_key(key, value):
    """The key, and whatever others it cannot stand without."""
    companions = {
        "mesh.grading": {"mesh.box": [[0, 2], [0, 1]], "mesh.cells": 2},
        "mesh.box": {"mesh.cells": 2},
        "mesh.surround": {"mesh.file": "m.step"},
        "boundary.1.shear": {"boundary.1.velocity": "slip"},
        "sources.a.start": {"sources.a": {"end": [1, 1], "supply": {"T": 1}}},
        "sources.a.end": {"sources.a": {"start": [1, 1], "supply": {"T": 1}}},
        "sources": {"sources.a": {"at": [1, 1], "flow": 1}},
        "exact": {"exact": {"velocity": [0, 0], "T": 0}},
        "continuation": {"continuation.parameter": "one"},
        "turbulence": {"turbulence.model": "k-omega-sst", "flow.viscous_term": "symmetric"},
        "time": {"time": {"step": 1, "end": 1}},
        "output.lines": {"output.lines.a": {"start": [0, 0], "end": [1, 1]}},
        "output.planes": {"output.planes.a": {"point": [1, 0], "normal": [1, 0]}},
        "output.crossings": {"output.crossings.a": CROSSING},
    }
    needed = next(
        (companion for start, companion in companions.items() if key.startswith(start)), {}
    )
    if key.startswith(OF_FLUID):
        needed = IN_SI | {"fluid.material": "seawater"} if "salinity" in key else IN_SI
    needed = needed | ({"scalars.U.diffusivity": 1} if "cross_diffusivity" in key else {})
    if key.startswith("boundary.1.T."):
        needed = {f"boundary.1.T.{other}": 1 for other in keys_beside(key)}
    tables = tables_on_a_channel() | {"scheme": {"name": "divergence-free"}}
    return build_case(tables, needed | {key: value})


def meaning_of(key, value):
    return {entry.key: entry.meaning for entry in entries(with_one_key(key, value).spec)}[key]


def scope_of(key, value):
    return meaning_of(key, value).scope


def may_be_zero(key, flow, transport):
    able = {"viscosity": flow == "divergence-free", "diffusivity": transport == "upwind"}
    if key.endswith(("drag", "bounds", "density")) or not key.startswith(
        ("flow", "scalars", "region", "boundary")
    ):
        return False
    return able.get(key.rpartition(".")[2], True)


def with_every_key(flow, transport, choose, has_closure=False):
    """`choose` picks one of a key's spellings, or None to leave it out. Each kind of a scalar's
    condition has a scalar of its own, on an inlet, an outlet, a wall and a slip wall."""
    overrides = {"scheme.degree": int(flow == "spectral"), "boundary.4.velocity": "slip"}
    overrides |= {"scalars.U.diffusivity": 1, "boundary.3.U": "outflow"}
    overrides |= {"output.crossings.a": CROSSING, "time.method": "bdf2"}
    required = ("time.", "output.", "boundary.1.T.")
    openings = [f"boundary.1.{key}" for key in ("velocity", "traction", "pressure", "fan")]
    has_wells = FLOW_FORMULATIONS[flow].implementation.get("continuity")
    has_weak_values = TRANSPORT_FORMULATIONS[transport].implementation.get("weak_value")
    overrides["sources.a"] = {"at": [0.5, 0.5], "supply": {"T": 1}} | (
        {"flow": 1} if has_wells else {}
    )
    skipped = ("exact", "continuation", "mesh.box", "mesh.grading", "adapt", "sources.a.start")
    skipped += ("sources.a.end", *("sources.a.flow", "sources.a.values") * (not has_wells))
    skipped += ("mesh.surround",)
    skipped += ("turbulence",) * (not has_closure)
    skipped += (*OF_FLUID, "boundary.1.flow_rate", "boundary.1.T.contact")
    skipped += ("boundary.1.T.sheet",) * (not has_weak_values)
    skipped += ("flow.density",) * (
        not has_weak_values or flow not in ("divergence-free", "stabilised")
    )
    overrides |= {"turbulence.model": "k-omega-sst"} if has_closure else {}
    opening = choose([key for key in openings if "velocity" not in key]) or "boundary.1.traction"
    for key, value in expression_keys().items():
        if key.startswith(skipped):
            continue
        spellings = ALLOWED[scope_of(key, value)]
        if key.endswith(".T.value") and not has_weak_values:
            spellings = ALLOWED[Scope.FIELD]
        if may_be_zero(key, flow, transport):
            spellings = ("zero", *spellings)
        if not (spelling := choose(spellings) or (key.startswith(required) and "number")):
            continue
        if key.startswith("boundary.1.T."):
            kind = key.rpartition(".")[2]
            name = "T" if kind == "value" else keys_beside(key)[0]
            overrides.setdefault(f"scalars.{name}.diffusivity", 1)
            overrides |= {f"boundary.{at}.{name}.{kind}": spelt(value, spelling) for at in "1234"}
        elif key == "flow.rotation":
            overrides[key] = [0, 0, spelt(value[2], spelling)]
        elif key == "boundary.1.shear":
            overrides["boundary.4.shear"] = spelt(value, spelling)
        elif key not in openings or "velocity" in key:
            overrides[key] = spelt(value, spelling)
        elif key == opening:
            overrides[key.replace(".1.", ".2.")] = spelt(value, spelling)
    if not any(key.startswith("boundary.2.") and key.count(".") == 2 for key in overrides):
        overrides["boundary.2.traction"] = [0, 0]
    return build_case(tables_on_a_channel(flow, transport), overrides)


def with_every_key_of_a_fluid(scheme, spelling):
    """Region 7 is a solid, and the fluid enters and leaves beside it."""
    overrides = IN_SI | {"scheme": {"name": scheme}, "flow": {}, "scalars": {}}
    for key, value in expression_keys().items():
        if key.startswith((*OF_FLUID, "boundary.1.flow_rate")) and "salinity" not in key:
            allowed = ALLOWED[scope_of(key, value)]
            place = key.replace("1.emissivity", "3.emissivity")
            overrides[place] = spelt(value, spelling if spelling in allowed else allowed[-1])
    overrides |= {"fluid.boussinesq": False, "boundary.4.fan": "1 - flow_rate"}
    return build_case(tables_on_a_channel(), overrides)


def plug_flow(flow, transport, spelling):
    """u = (2, 0), p = 5 + 3 (2 - x) and T = 1 + x, which lie in every space at degree 1."""
    values = {
        "flow.viscosity": 0.5,
        "flow.force": [2, 0],
        "flow.drag": 1,
        "flow.forchheimer": 0.75,
        "flow.initial": [1, 0],
        "scalars.T.diffusivity": 3,
        "scalars.T.advection": 2,
        "scalars.T.settling": [1, 0],
        "scalars.T.reaction": 1,
        "region.7.flow.drag": 2,
        "region.7.flow.force": [4, 0],
        "boundary.1.velocity": [2, 0],
        "boundary.1.T.flux": -(2 * 2 * 1 - 3 + 1),
        "boundary.2.pressure": 5,
        "boundary.2.T.transfer": 4,
        "boundary.2.T.ambient": 3 + (3 - 1) / 4,
    }
    overrides = {"boundary.3.velocity": "slip", "boundary.4.velocity": "slip"}
    overrides["scalars.T.source"] = "2*2 + 1 + x"
    for key, value in values.items():
        allowed = ALLOWED[scope_of(key.replace(".2.", ".1."), value)]
        overrides[key] = spelt(value, spelling if spelling in allowed else allowed[-1])
    overrides["output.probes.a"] = [0.4, 0.3]
    return build_case(tables_on_a_channel(flow, transport), overrides)
