"""Cases with a `[fluid]` in which every two features meet, typed with an engineer's units."""

import functools
from pathlib import Path

from halocline import build_case
from support.pairs import covering_of

CASES = 4
_BLOCKS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0.01, 0, 0, 0.012, 0.008};
Rectangle(2) = {0.014, 0, 0, 0.004, 0.001};
Rectangle(3) = {0.014, 0.001, 0, 0.004, 0.002};
BooleanFragments{ Surface{1:3}; Delete; }{}
e = 1e-6;
Physical Curve("floor") = Curve In BoundingBox{0, -e, -e, 1, e, e};
Physical Curve("paste") = Curve In BoundingBox{0, 0.001 - e, -e, 1, 0.001 + e, e};
Physical Curve("lid") = Curve In BoundingBox{0, 0.008 - e, -e, 1, 1, e};
Physical Curve("left") = Curve In BoundingBox{0, -e, -e, 0.01 + e, 1, e};
Physical Curve("right") = Curve In BoundingBox{0.022 - e, -e, -e, 1, 1, e};
Physical Surface("chip") = {2};
Physical Surface("block") = {3};
Physical Surface("gap") = {4};
Mesh.MeshSizeMax = 0.001;
"""
BASE = {
    "mesh": {"file": "blocks.geo"},
    "fluid": {"temperature": "68 degF", "material": "air"},
    "region": {"chip": {"material": "silicon"}, "block": {"material": "glass"}},
    "boundary": {"floor": {"T": {"value": "21 degC"}}, "lid": {"T": {"value": "22 degC"}}},
    "output": {"picture": False},
}
_OUTLET = {"boundary.right.pressure": "0 mbar"}
_HEATED_LID = {"boundary.lid.T.value": None, "boundary.lid.T.supply": "0.2 mW"}
_IN_TIME = {"time.step": "50 ms", "time.end": "0.2 s"}
FEATURES = {
    "water": {"fluid.material": "water"},
    "sea water": {"fluid.material": "seawater", "fluid.salinity": 30},
    "boussinesq": {"fluid.boussinesq": True},
    "pressure": {"fluid.pressure": "2 bar"},
    "gravity": {"fluid.gravity": [0, "-162 cm/s^2"]},
    "density": {"fluid.density": "1.2*293.15/T"},
    "viscosity": {"fluid.dynamic_viscosity": "0.5 cP"},
    "conductivity": {"fluid.conductivity": "0.1*(T/300)^2"},
    "heat capacity": {"fluid.heat_capacity": "2 kJ/kg/K"},
    "radiation": {"radiation.emissivity": 0.7, "radiation.ambient": "19 degC"},
    "emissivities": {
        "radiation.emissivity": 0.7,
        "boundary.lid.emissivity": 0.1,
        "region.block.emissivity": 0.4,
    },
    "own solid": {
        "region.block.conductivity": "0.2 W/cm/K",
        "region.block.density": "2 g/cm^3",
        "region.block.heat_capacity": "0.5 J/g/K",
    },
    "region's supply": {"region.chip.scalars.T.supply": "20 mW"},
    "wall's supply": _HEATED_LID,
    "contact": {"boundary.paste.T.contact": "0.1 W/cm^2/K"},
    "sheet": _HEATED_LID | {"boundary.lid.T.sheet": "0.1 mW/K"},
    "flow rate": _OUTLET | {"boundary.left.flow_rate": "30 ml/min"},
    "fan": _OUTLET | {"boundary.left.fan": "2e-4 - 0.1*flow_rate"},
    "solute": {
        "scalars.C.diffusivity": 1e-5,
        "boundary.lid.C.value": 1,
        "boundary.floor.C.value": 0,
    },
    "drag": {"flow.drag": "5 1/s"},
    "axisymmetric": {"mesh.axisymmetric": True},
    "stabilised": {"scheme.name": "stabilised"},
    "iterative": {"solver.preset": "iterative"},
    "in time": _IN_TIME,
    # These flows creep. With the usual length, an inlet's omega is a millionth of that inside.
    "k-omega-sst": {"turbulence.model": "k-omega-sst", "turbulence.length": "0.01 um"},
}


def case_with(names):
    Path("blocks.geo").write_text(_BLOCKS)
    overrides = {key: value for name in names for key, value in FEATURES[name].items()}
    return build_case(BASE, overrides, origin="pairs.toml")


@functools.cache
def covering():
    return covering_of(FEATURES, case_with)
