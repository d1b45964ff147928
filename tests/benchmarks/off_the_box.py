"""Spectral elements on curved cells and with varying coefficients, against the plain box."""

import sys

from benchmarks.layer import IDLE, step_of
from benchmarks.programs import timed

SPONGE = {"definitions.sponge": "200*max(0, x - 1)^2", "flow.drag": "sponge"}
SPONGE |= {"scalars.T.reaction": "sponge", "scalars.T.source": "sponge*(1 - z)"}


def _warm_step(case, keys, idle, points):
    small = keys | {"mesh.cells": 3}
    step_of(case, small | {"time.end": 5 * keys["time.step"]}, 1, idle, points)
    run = step_of(case, keys, 1, idle, points)
    run["each"] = 1e6 * run["seconds"] / points
    return run | {"note": f"{run['each']:.2f} us and {run['bytes']:.0f} bytes a point"}


def off_the_box():
    idle, runs = float(timed([sys.executable, "-c", IDLE])[1]), {}
    box = {"mesh.cells": [8, 8, 5], "time.step": 4e-5, "time.end": 8e-4}
    for name, keys in (
        ("the box", {}),
        ("with a sponge", SPONGE),
        ("with a tenfold viscosity", {"flow.viscosity": "10^(0.5 - T)"}),
    ):
        runs[name] = _warm_step("heated-layer", box | keys, idle, 48 * 48 * 31)
    for cells, step in ((4, 0.02), (8, 0.01)):
        points = (108 * cells**2 + 12 * cells + 1) * (9 * cells + 1)
        keys = {"mesh.cells": cells, "time.step": step, "time.end": 20 * step}
        keys |= {"output": {"picture": False, "paraview": False}}
        runs[f"the cylinder, {points:,} points"] = _warm_step(
            "convection-cylinder", keys, idle, points
        )
    plain, *others = runs
    ratios = {f"{name}, over the box": runs[name]["each"] / runs[plain]["each"] for name in others}
    for name in others[2:]:
        ratios[f"{name}: its first three steps, in later ones"] = (
            runs[name]["first"] / runs[name]["seconds"]
        )
    return runs, ratios


SECTIONS = {"off_the_box": off_the_box}
