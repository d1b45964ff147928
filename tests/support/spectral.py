"""Small cases for the spectral elements."""

from pathlib import Path

import halocline

RING = """
DefineConstant[ cells = 2 ];
Point(9) = {0, 0, 0};
For i In {0:3}
  Point(1 + i) = {Cos(i*Pi/2), Sin(i*Pi/2), 0};
  Point(5 + i) = {2*Cos(i*Pi/2), 2*Sin(i*Pi/2), 0};
  Line(9 + i) = {1 + i, 5 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Circle(1 + i) = {1 + i, 9, 1 + j};
  Circle(5 + i) = {5 + i, 9, 5 + j};
  Curve Loop(1 + i) = {9 + i, 5 + i, -(9 + j), -(1 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{1:12} = cells + 1;
Transfinite Surface{:};
Recombine Surface{:};
"""
FLAT = """
Physical Curve("inner") = {1:4};
Physical Curve("outer") = {5:8};
Physical Surface("fluid") = {1:4};
"""
EXTRUDED = """
Extrude {0, 0, 1} { Surface{1:4}; Layers{1}; Recombine; }
Physical Volume("fluid") = Volume{:};
"""


def ring(degree, overrides=None, dimension=2):
    """Couette flow between circles of radius 1 and 2, with a conduction profile."""
    Path("ring.geo").write_text(RING + (FLAT if dimension == 2 else EXTRUDED))
    pad, square = [0] * (dimension - 2), "(x^2 + y^2)"
    tables = {
        "mesh": {"file": "ring.geo", "cells": 2},
        "scheme": {"name": "spectral", "degree": degree},
        "flow": {"viscosity": 1, "force": [0, "T", *pad]},
        "scalars": {"T": {"diffusivity": 1}},
        "exact": {
            "velocity": [f"-y/{square}", f"x/{square}", *pad],
            "pressure": f"-0.5/{square}",
            "T": f"log({square}) + x/4",
        },
    }
    return halocline.build_case(tables, overrides)


def stirred_ring():
    """Convection that starts up between those circles."""
    walls = {"inner": {"T": {"value": 1}}, "outer": {"T": {"value": 0}}}
    keys = {"exact": None, "boundary": walls, "time": {"step": 0.04, "end": 0.8}}
    keys |= {"flow.viscosity": 0.01, "scalars.T.diffusivity": 0.01}
    return ring(5, keys | {"scalars.T.initial": "1 - log(x^2 + y^2)/log(4)"})


def layer(overrides=None, dimension=2):
    """Convection that starts up between rigid plates, in a few short steps."""
    up, flat = "xyz"[dimension - 1], dimension - 1
    tables = {
        "parameters": {"Ra": 2e4},
        "mesh": {
            "box": [[0, 2]] * flat + [[0, 1]],
            "cells": 3,
            "grading": [0] * flat + [0.3],
            "periodic": list("xy"[:flat]),
        },
        "scheme": {"name": "spectral", "degree": 5 if dimension == 2 else 2},
        "flow": {"viscosity": 1, "force": [0] * flat + ["Ra*T"]},
        "scalars": {
            "T": {
                "diffusivity": 1,
                "initial": f"1 - {up} + 0.1*sin(pi*{up})*(cos(pi*x) + 0.5*sin(pi*y))",
            }
        },
        "boundary": {f"{up}min": {"T": {"value": 1}}, f"{up}max": {"T": {"value": 0}}},
        "time": {"step": 5e-4, "end": 0.02},
    }
    return halocline.build_case(tables, overrides)


def creeping_ring():
    """Stokes flow between slip walls, which leave it free to turn."""
    walls = {
        side: {"velocity": "slip", "T": {"value": v}} for side, v in (("inner", 1), ("outer", 0))
    }
    flow = {"viscosity": "5^(-T)", "inertia": False, "capacity": 0, "force": ["3e3*T*x", "3e3*T*y"]}
    keys = {"exact": None, "flow": flow, "boundary": walls, "time": {"step": 1e-3, "end": 0.03}}
    keys |= {"scalars.T.initial": "2 - sqrt(x^2 + y^2) + 0.02*(x*y + x + 0.3*y)"}
    return ring(5, keys | {"output.integrals.spin": "x*u_y - y*u_x"})


def sponged_layer(rate):
    keys = {"parameters.rate": rate, "definitions.sponge": "rate*(1 + cos(pi*x))^2/4"}
    keys |= {"flow.drag": "sponge", "scalars.T.reaction": "sponge", "time.end": 0.005}
    return layer(keys | {"scalars.T.source": "sponge*(1 - y)"})
