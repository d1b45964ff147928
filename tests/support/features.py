"""Small cases with closed forms, for what a case can state beyond the papers' problems."""

import math
from pathlib import Path

from scipy.optimize import brentq

from support.inputs import plain
from support.meshes import periodic_square

ROBUST = {"scheme.name": "divergence-free"}


def channel(overrides=None, dimension=2):
    """Periodic along x, and pushed by a force of 8: u = 4 y (1 - y), and T = y."""
    box = {"box": [[0, 1]] * dimension, "cells": 3, "periodic": ["x", "z"][: dimension - 1]}
    base = {
        "mesh": box,
        "flow": {"viscosity": 1, "inertia": False, "force": [8] + [0] * (dimension - 1)},
        "boundary": {"3": {"T": {"value": 0}}, "4": {"T": {"value": 1}}},
    }
    return plain(base | (overrides or {}))


def gmsh_channel(overrides):
    Path("m.geo").write_text(periodic_square())
    return channel({"mesh": {"file": "m.geo", "periodic": True, "refine": 1}} | overrides)


def two_channels(overrides=None, dimension=2):
    """A solid of conductivity 4 parts channels of width 1/4 and 1/2. C is absent from it."""
    parted = {
        "mesh.cells": [3, 4, 3][:dimension],
        "mesh.regions.slab": "(y > 0.25)*(y < 0.5)",
        "region.slab": {"solid": True, "scalars": {"T": {"diffusivity": 4}, "C": {"absent": True}}},
        "scalars.C": {"diffusivity": 1, "source": 2},
        "boundary.3.C.value": 1,
        "boundary.4.C.value": 3,
    }
    return channel(parted | (overrides or {}), dimension)


def pipe(overrides=None):
    """Of radius 1 and length 2, in which u = 1 - r^2 and T = 1 - r^2."""
    base = {
        "mesh": {"box": [[0, 1], [0, 2]], "cells": 3, "axisymmetric": True},
        "scalars.T.source": 4,
        "boundary": {"ymin": {"pressure": 8}, "ymax": {"pressure": 0}, "xmax": {"T": {"value": 0}}},
    }
    return plain(base | (overrides or {}))


def stefan_front(stefan, undercooling, time):
    """Neumann's solution, for a wall at 1 and a solid at -undercooling that melts at 0."""

    def misfit(rate):
        heat = math.exp(-(rate**2)) * (1 / math.erf(rate) - undercooling / math.erfc(rate))
        return stefan * heat - rate * math.sqrt(math.pi)

    return 2 * brentq(misfit, 1e-3, 2) * math.sqrt(time)
