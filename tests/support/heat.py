"""Small cases in SI, for heat transfer as engineers state it."""

from pathlib import Path

from halocline import build_case

SIGMA = 5.670374419e-8
SCHEMES = "divergence-free", "stabilised"
STILL = {"density": 1.2, "dynamic_viscosity": 1, "conductivity": 1e-3, "heat_capacity": 1000}
"""A fluid that neither moves nor conducts to speak of."""

_LAYERS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.01, 0.002};
Rectangle(2) = {0, 0.002, 0, 0.01, 0.004};
Rectangle(3) = {0, 0.006, 0, 0.01, 0.004};
Coherence;
e = 1e-6;
Physical Curve("floor") = Curve In BoundingBox{-e, -e, -e, 1, e, e};
Physical Curve("paste") = Curve In BoundingBox{-e, 0.002 - e, -e, 1, 0.002 + e, e};
Physical Curve("face") = Curve In BoundingBox{-e, 0.006 - e, -e, 1, 0.006 + e, e};
Physical Curve("lid") = Curve In BoundingBox{-e, 0.01 - e, -e, 1, 1, e};
Physical Curve("left") = Curve In BoundingBox{-e, -e, -e, e, 1, e};
Physical Curve("right") = Curve In BoundingBox{0.01 - e, -e, -e, 1, 1, e};
Physical Surface("chip") = {1};
Physical Surface("base") = {2};
Physical Surface("gap") = {3};
Mesh.MeshSizeMax = 0.002;
"""


def box(overrides=None, dimension=2):
    tables = {
        "mesh": {"box": [[0, 1]] * dimension, "cells": 4},
        "fluid": STILL | {"temperature": 300},
        "output": {"picture": False},
    }
    return build_case(tables, overrides)


def air(overrides=None, dimension=2):
    """A box of 2 cm, between a warm wall and a cold one."""
    tables = {
        "mesh": {"box": [[0, "2 cm"]] * dimension, "cells": 8},
        "fluid": {"material": "air", "temperature": "20 degC"},
        "boundary": {"xmin": {"T": {"value": "25 degC"}}, "xmax": {"T": {"value": "15 degC"}}},
        "output": {"picture": False},
    }
    return build_case(tables, overrides)


def layers(overrides=None):
    """From the floor up, 1 cm wide: 2 mm of silicon, 4 mm of steel, and a gap of 4 mm."""
    Path("layers.geo").write_text(_LAYERS)
    tables = {
        "mesh": {"file": "layers.geo"},
        "fluid": STILL | {"conductivity": 0.5, "temperature": 300},
        "region": {"chip": {"material": "silicon"}, "base": {"material": "steel"}},
        "boundary": {"lid": {"T": {"value": 300}}},
        "output": {"picture": False},
    }
    return build_case(tables, overrides)


def duct(overrides=None):
    """Of 1 m by 0.1 m, in a slow flow."""
    fluid = {"density": 1000, "dynamic_viscosity": 50, "conductivity": 40, "heat_capacity": 4000}
    tables = {
        "mesh": {"box": [[0, 1], [0, 0.1]], "cells": [16, 4]},
        "fluid": fluid | {"temperature": 300},
        "boundary": {"xmax": {"pressure": 0}},
        "output": {"picture": False},
    }
    return build_case(tables, overrides)


def folding_fan():
    """The flow q solves A = 6e5 q (1 + (q/1e-3 - 3)^2), which folds twice."""
    keys = {"parameters.A": 1000, "boundary.xmin.fan": "A - 6e5*flow_rate*(flow_rate/1e-3 - 3)^2"}
    keys |= {
        "continuation": {"parameter": "A", "values": [1000, 2000, 4800], "method": "arclength"}
    }
    return duct(keys)
