"""Cases for the stabilised scheme."""

from halocline import build_case, load_case

NAMED = {"scheme.name": "stabilised"}


def walled_cavity(overrides=None):
    """Its wall conducts so well that the fluid is that of the heated cavity at Ra 1e5."""
    numbers = {"parameters": {"Gr": "1e5/0.71", "Pr": 0.71, "K": 1e4}, "mesh.cells": [24, 20]}
    return load_case("conjugate-cavity", NAMED | numbers | (overrides or {}))


def tilted_layer(degrees, is_top_heavy=True):
    """Air in a square of 2 cm. Tilted, its nearly still state is unstable."""
    weight = "9.81*{}(tilt*pi/180)*(T - 293)/293"
    below, above = (298, 288) if is_top_heavy else (288, 298)
    tables = {
        "parameters": {"tilt": degrees},
        "mesh": {"box": [[0, 0.02], [0, 0.02]], "cells": 12},
        "flow": {"viscosity": 1.5e-5, "force": [weight.format("sin"), weight.format("cos")]},
        "scalars": {"T": {"diffusivity": 2.1e-5}},
        "boundary": {"ymin": {"T": {"value": below}}, "ymax": {"T": {"value": above}}},
    }
    return build_case(tables, NAMED)


def square_duct():
    """A pressure gradient pushes warmed air along a duct with cool walls. It names no scheme."""
    cool = {"T": {"value": 293}}
    tables = {
        "mesh": {"box": [[0, 0.03], [0, 0.01], [0, 0.01]], "cells": 7, "periodic": ["x"]},
        "flow": {"viscosity": 1.5e-5, "force": [1, 0, 0]},
        "scalars": {"T": {"diffusivity": 2.1e-5, "source": 10}},
        "boundary": dict.fromkeys(("ymin", "ymax", "zmin", "zmax"), cool),
        "output": {"integrals": {"bulk_speed": "u_x/3e-6"}},
    }
    return build_case(tables)
