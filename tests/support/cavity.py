"""Small variants of the heated cavity. They share its kernels, which keeps the tests quick."""

import halocline

SMALL = {"mesh.cells": 6, "mesh.grading": 0.3, "parameters.Ra": 3e3}
TRANSIENT = SMALL | {"time.step": 0.005, "time.end": 0.1, "time.method": "bdf2"}
TRANSIENT |= {"time.tolerance": False}
CONTROLLED = TRANSIENT | {"time.tolerance": None}
STEEP = SMALL | {"mesh.cells": 10, "parameters.Ra": 1e5}


def cavity(base=SMALL, **overrides):
    """Keyword names stand for dotted keys, with `__` for the dot."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return halocline.load_case("heated-cavity", base | dotted)


def nusselt(summary):
    return summary["flux"]["T"]["xmax"]


def per_newton_step(summary):
    return summary["linear_iterations"] / summary["nonlinear_iterations"]
