"""Halocline against OpenFOAM: wall time to a given error, in the side-heated square and cube."""

import json
import os
from contextlib import contextmanager

from benchmarks.openfoam import openfoam
from benchmarks.programs import median_run, timed
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from support import references as ref
from support.commands import command, settings, summary

NO_PICTURE = {"output.picture": False}
"""OpenFOAM draws none either."""


@contextmanager
def on_cores(count):
    """For the processes that start meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _halocline(case, overrides, ranks):
    words = command("run", case, *settings(overrides | NO_PICTURE), "--overwrite", ranks=ranks)
    seconds, _ = timed([*words, "--output=out"])
    found = summary("out")
    assert not found["warnings"], found["warnings"]
    figures = {"nusselt": found["flux"]["T"]["xmax"], "rms": found["velocity"]["rms"]}
    return figures | {"seconds": seconds, "unknowns": found["unknowns"]}


def _race(case, ours, theirs, reference, accuracies, dimension, rayleigh=1e6):
    """`ours` maps a label to overrides. Each code's time is its least that meets an accuracy."""
    ranks, runs = dimension - 1, {}
    with on_cores(ranks):
        for label, overrides in ours.items():
            # The first of each degree compiles, and is not counted.
            brief = {"mesh.cells": 2} | ({"time.end": 1e-3} if "start" in case else ref.MILD)
            timed(command("run", case, *settings(overrides | brief), "--overwrite"))
            runs[f"Halocline, {label}"] = median_run(_halocline, case, overrides, ranks)
        for setting in theirs:
            runs[f"OpenFOAM, {setting}"] = median_run(openfoam, setting, dimension, rayleigh, ranks)
    for name, run in runs.items():
        errors = [
            run[key] / own - 1 for key, own in zip(("nusselt", "rms"), reference, strict=True)
        ]
        run |= {"error": max(map(abs, errors)), "note": "Nu {:+.3%}, rms {:+.3%}".format(*errors)}
        print(name, run, flush=True)

    def best(code, accuracy):
        met = (r for name, r in runs.items() if name.startswith(code) and r["error"] <= accuracy)
        return min((run["seconds"] for run in met), default=float("nan"))

    return runs, {
        f"OpenFOAM over Halocline, to {100 * own:g}%": best("OpenFOAM", own)
        / best("Halocline", own)
        for own in accuracies
    }


def start_up():
    ours = {
        "3 cells, 200 steps": {"mesh.cells": 3},
        "as shipped": {},
        "5 cells, 400 steps": {"mesh.cells": 5, "time.step": 5e-5, "output.every": 100},
    }
    theirs = OPENFOAM["start_up"]
    return _race("cavity-start-up", ours, theirs, ref.START_UP, [5e-4], 2)


def start_up_cube():
    cube = ref.START_UP_IN_CUBE | {"time.step": 2e-4}
    ours = {f"{n} cells, 100 steps": cube | {"mesh.cells": n} for n in (3, 4)}
    return _race("cavity-start-up", ours, OPENFOAM["start_up_cube"], ref.CUBE_START_UP, [3e-3], 3)


def cube_at_1e6():
    ours = {"4 cells": {"mesh.cells": 4}, "as shipped": {}}
    theirs = OPENFOAM["cube_at_1e6"]
    return _race("heated-cube-fast", ours, theirs, ref.CUBE[1e6], [2.5e-3, 1e-3], 3)


def cube_at_1e5():
    milder = {"parameters.Ra": 1e5, "mesh.grading": 0.6, "continuation.coarse_cells": 2}
    ours = {f"{n} cells": milder | {"mesh.cells": n} for n in (3, 4)}
    return _race("heated-cube-fast", ours, OPENFOAM["cube_at_1e5"], ref.CUBE[1e5], [5e-4], 3, 1e5)


OPENFOAM = {}

SECTIONS = (start_up, start_up_cube, cube_at_1e6, cube_at_1e5)
_TITLES = ("start-up, square", "start-up, cube", "steady cube, Ra 1e6", "steady cube, Ra 1e5")


def draw(results, folders):
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    for axes, section, title in zip(figure.subplots(2, 2).flat, SECTIONS, _TITLES, strict=True):
        path = results / f"{section.__name__}.json"
        runs = json.loads(path.read_text())["runs"] if path.exists() else {}
        for code in ("Halocline", "OpenFOAM") if runs else ():
            own = (run for name, run in runs.items() if name.startswith(code))
            points = sorted((run["seconds"], 100 * run["error"]) for run in own)
            axes.loglog(*zip(*points, strict=True), "o-", label=code)
            axes.legend()
        axes.set(xlabel="seconds, whole process", ylabel="error, %", title=title)
        axes.grid(alpha=0.3, which="both")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    for folder in folders:
        figure.savefig(folder / "openfoam.png", dpi=90)
