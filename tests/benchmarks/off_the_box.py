"""Spectral elements on curved cells and with varying coefficients, against the plain box."""

import subprocess
import time
from pathlib import Path

from benchmarks.layer import step_of

from halocline import build_case
from support import references as ref
from support.commands import command, environment, halocline, history, summary

SPONGE = {"definitions.sponge": "200*max(0, x - 1)^2", "flow.drag": "sponge"}
SPONGE |= {"scalars.T.reaction": "sponge", "scalars.T.source": "sponge*(1 - z)"}


def off_the_box():
    runs = {}
    box = {"mesh.cells": [8, 8, 5], "time.step": 4e-5, "time.end": 8e-4}
    for name, keys in (
        ("the box", {}),
        ("with a sponge", SPONGE),
        ("with a tenfold viscosity", {"flow.viscosity": "10^(0.5 - T)"}),
    ):
        runs[name] = step_of("heated-layer", box | keys, 1, 48 * 48 * 31)
    for cells, step in ((4, 0.02), (8, 0.01)):
        points = (108 * cells**2 + 12 * cells + 1) * (9 * cells + 1)
        keys = {"mesh.cells": cells, "time.step": step, "time.end": 20 * step}
        keys |= {"output": {"picture": False, "paraview": False}}
        runs[f"the cylinder, {points:,} points"] = step_of("convection-cylinder", keys, 1, points)
    plain, *others = runs
    ratios = {f"{name}, over the box": runs[name]["each"] / runs[plain]["each"] for name in others}
    for name in others[2:]:
        ratios[f"{name}: its first three steps, in later ones"] = (
            runs[name]["first"] / runs[name]["seconds"]
        )
    return runs, ratios


def _marched(overrides, *more):
    Path("mantle.toml").write_text(build_case(ref.BLANKENBACH_2A_CASE, overrides).to_toml())
    halocline("warm", "mantle.toml")
    words = command("run", "mantle.toml", "--output=out", "--overwrite", *more)
    started = time.perf_counter()
    subprocess.run(words, capture_output=True, env=environment())
    seconds, last = time.perf_counter() - started, history("out")[-1]
    figures = zip(("flux.T.ymax", "velocity.rms"), ref.BLANKENBACH_2A, strict=True)
    errors = [float(last[key]) / wanted - 1 for key, wanted in figures]
    found = summary("out")
    note = "Nu {:+.2%}, rms {:+.2%}".format(*errors) if found.get("is_steady") else "stopped"
    run = {"seconds": seconds, "unknowns": found["unknowns"], "time": float(last["time"])}
    return run | {"note": f"{note} at t = {run['time']:.3f}", "errors": errors}


def stiff_mantle():
    """`divergence-free` gets as many unknowns, and as much time as `spectral` took."""
    ours = _marched({})
    assert max(map(abs, ours["errors"])) < 5e-3
    allowed = time.strftime("%H:%M:%S", time.gmtime(ours["seconds"]))
    other = _marched({"scheme.name": "divergence-free", "mesh.cells": 16}, f"--wall-time={allowed}")
    ratio = {
        "how far spectral gets in that time, over divergence-free": ours["time"] / other["time"]
    }
    return {"spectral, 8 cells": ours, "divergence-free, 16 cells": other}, ratio


SECTIONS = {f.__name__: f for f in (off_the_box, stiff_mantle)}
