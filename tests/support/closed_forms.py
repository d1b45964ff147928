"""Flows between circles, and the speed of a front."""

import math

import firedrake as fd
import numpy as np
import ufl

from halocline import build_case
from support.meshes import annulus

WAVES, POWER = 2, 2


def slip_annulus(cells, **overrides):
    """Stokes flow between slip walls at radii 1 and 2, with the force -r^2 cos(2 angle) along the
    radius: the smooth case of Kramer, Davies and Wilson (2021)."""
    inward = "-(x^2 - y^2)/sqrt(x^2 + y^2)"
    tables = {
        "mesh": {"file": annulus(), "cells": cells},
        "flow": {"viscosity": 1, "inertia": False, "force": [f"{inward}*x", f"{inward}*y"]},
        "boundary": {"inner": {"velocity": "slip"}, "outer": {"velocity": "slip"}},
    }
    return build_case(tables, overrides)


def annulus_error(result):
    """Relative, in L2. The stream function is f(r) sin(n angle), and f and f'' - f'/r vanish on
    both walls."""
    n, forced = WAVES, POWER + 3
    size = n / ((forced**2 - n**2) * ((forced - 2) ** 2 - n**2))
    powers = np.array([n, -n, n + 2, 2 - n, forced])
    rows = np.array([f * float(r) ** powers for r in (1, 2) for f in (1, powers * (powers - 2))])
    factors = [*np.linalg.solve(rows[:, :-1], -size * rows[:, -1]), size]
    x, y = ufl.SpatialCoordinate(result.problem.domain.mesh)
    r = ufl.sqrt(x**2 + y**2)
    profile = sum(float(a) * r ** int(power) for a, power in zip(factors, powers, strict=True))
    exact = ufl.perp(ufl.grad(profile * 2 * x * y / r**2))
    error, whole = (
        fd.assemble(field**2 * fd.dx(degree=8))
        for field in (result.unknowns["velocity"] - exact, exact)
    )
    return math.sqrt(error / whole)


def front_speed(history):
    """Of `lock-exchange`, between its two probes."""

    def arrival(probe):
        times, values = np.array([(row["time"], row[f"probes.{probe}.C"]) for row in history]).T
        first = np.argmax(values > 0.25)
        return np.interp(0.25, values[first - 1 : first + 1], times[first - 1 : first + 1])

    return float(2 / (arrival("far") - arrival("near")))
