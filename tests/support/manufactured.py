"""Manufactured problems."""

import math

import halocline
from halocline.case.schemes import ALL_SCHEMES
from support.schemes import VISCOUS_TERMS

PRIMARY_ERRORS = ("stress", "velocity", "pressure", "T", "T_flux", "C", "C_flux")


def every_term(scheme, dimension, degree, cells, **overrides):
    """Every term of the model and every kind of boundary, with two coupled scalars."""
    pad = [0] * (dimension - 2)
    z = " + z" if pad else ""

    def matrix(diagonal, off):
        return [[diagonal if i == j else off for j in range(dimension)] for i in range(dimension)]

    # u.n and the tangential traction vanish on ymin, as a slip wall needs.
    velocity = ["sin(x + 0.5)*cos(y)", "-cos(x + 0.5)*sin(y)"]
    if pad:
        velocity = ["sin(x + z)*cos(y)", "-cos(x + z)*sin(y)", "cos(x)*cos(y)"]
    tables = {
        "mesh": {"box": [[0, 1]] * dimension, "cells": cells},
        "scheme": {"name": scheme, "degree": degree},
        "flow": {
            "viscosity": "1 + T^2/4",
            "viscous_term": VISCOUS_TERMS[ALL_SCHEMES[scheme][0]],
            "force": ["C", "2*T - C", *pad],
            "drag": matrix(2, 0.5),
            "forchheimer": 1,
        },
        "scalars": {
            "T": {
                "diffusivity": "1 + 1/(1 + dot(grad(T), grad(T)))",
                "reaction": 1,
                "source": "C",
            },
            "C": {
                "diffusivity": matrix(1, 0.25),
                "advection": 2,
                "settling": [0, "-C*(1 - C/4)/2", *pad],
            },
        },
        "boundary": {
            "xmax": {
                "traction": "exact",
                "T": {"flux": "exact"},
                "C": {"transfer": 2, "ambient": "exact"},
            },
            "ymin": {"velocity": "slip"},
        },
        "exact": {
            "velocity": velocity,
            "pressure": f"cos(2*x + y{z})",
            "T": f"sin(x + 2*y{z})",
            "C": f"exp(x*y{z})/2",
        },
    }
    return halocline.build_case(tables, overrides)


def smooth(scheme, dimension, degree, cells):
    """Boussinesq flow with constant coefficients and default kappas."""
    velocity = ["sin(y)", "cos(x)"] if dimension == 2 else ["sin(y)", "cos(z)", "sin(x)"]
    overrides = {
        "mesh": {"box": [[0, 1]] * dimension, "cells": cells},
        "scheme": {"name": scheme, "degree": degree},
        "flow.force": [0] * (dimension - 1) + ["T"],
        "exact": {"velocity": velocity, "pressure": "cos(x + y)", "T": "exp(x - y)"},
    }
    return halocline.load_case("boussinesq-cube", overrides)


def solve(case, **arguments):
    return halocline.solve(case, quiet=True, **arguments)


def rates(coarse, fine, ratio=2):
    return {name: math.log(coarse[name] / fine[name], ratio) for name in coarse}
