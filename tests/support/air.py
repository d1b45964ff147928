"""Air and water in SI units and kelvin, with every default. These cases share their kernels."""

from halocline import build_case

WARM_SIDE = {"xmin": {"T": {"value": "hot"}}, "xmax": {"T": {"value": "cold"}}}
WARM_FLOOR = {"ymin": {"T": {"value": "hot"}}, "ymax": {"T": {"value": "cold"}}}
WATER = {"parameters.nu": 1e-6, "parameters.kappa": 1.4e-7, "parameters.beta": 2e-4}
_AIR = {"nu": 1.5e-5, "kappa": 2.1e-5, "beta": 1 / 293, "tilt": 0, "hot": 298, "cold": 288}


def box(overrides, side=0.02, cells=8):
    """A square of air whose walls are insulated, until the overrides say otherwise."""
    weight = "9.81*beta*(T - 293)"
    tables = {
        "parameters": _AIR,
        "mesh": {"box": [[0, side], [0, side]], "cells": cells},
        "flow": {"viscosity": "nu", "force": [f"sin(tilt)*{weight}", f"cos(tilt)*{weight}"]},
        "scalars": {"T": {"diffusivity": "kappa"}},
    }
    return build_case(tables, overrides, origin="air.toml")


def in_time(step, end, initial=293):
    return {"time": {"step": step, "end": end}, "scalars.T.initial": initial}


def duct(overrides):
    """Air is blown over a warm floor, and nothing is yet said of T at the two ends."""
    ends = {"xmin": {"velocity": ["1.2e4*y*(0.01 - y)", 0]}, "xmax": {"pressure": 0}}
    base = {
        "mesh": {"box": [[0, 0.1], [0, 0.01]], "cells": [20, 6]},
        "parameters.beta": 0,
        "boundary": ends | {"ymin": {"T": {"value": 303}}},
    }
    return box(base | overrides)
