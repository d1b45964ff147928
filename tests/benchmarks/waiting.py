"""This checkout against release 0.1, and what a time step costs."""

import itertools
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pytest
from benchmarks.programs import timed
from benchmarks.races import on_cores

from support import references as ref
from support.commands import ROOT, command, environment, history, settings, summary

RELEASE = "569c6a0"
START_UP = """
[parameters]
Ra = 1e6
Pr = 0.71
[mesh]
box = [[0, 1], [0, 1]]
cells = 24
grading = 0.7
[flow]
viscosity = "Pr"
force = [0, "Ra*Pr*T"]
[scalars.T]
diffusivity = 1
[boundary]
xmin.T = { value = 0.5 }
xmax.T = { value = -0.5 }
[time]
step = 1e-4
end = 0.02
[output]
paraview = false
"""


def _versions():
    """The variables that choose each."""
    timed(["git", "-C", ROOT, "archive", "--output", Path("release.tar.gz").absolute(), RELEASE])
    timed([sys.executable, "-m", "pip", "install", "--no-deps", "--target=old", "release.tar.gz"])
    # Both keep their kernels from one benchmark to the next, but apart.
    old = {"FIREDRAKE_CACHE_DIR": ROOT / "results" / "bench" / "kernels-0.1"}
    return {"now": {}, "release 0.1": old | {"PYTHONPATH": Path("old").absolute()}}


def _run(case, overrides, variables, ranks=1):
    words = command("run", case, *settings(overrides), "--output=out", "--overwrite", ranks=ranks)
    seconds, _ = timed(words, **variables)
    found = summary("out")
    note = f"rms u {found['velocity']['rms']:.6g}"
    return {"seconds": seconds, "unknowns": found["unknowns"], "note": note} | found["velocity"]


def _gain(runs, work):
    assert runs[f"{work}, now"]["rms"] == pytest.approx(runs[f"{work}, release 0.1"]["rms"])
    return runs[f"{work}, release 0.1"]["seconds"] / runs[f"{work}, now"]["seconds"]


def release():
    versions, runs = _versions(), {}
    cube = {"mesh.cells": 4, "solver.preset": "iterative"}
    smooth = {"mesh.cells": 16, "solver.preset": "iterative"}
    Path("start-up.toml").write_text(START_UP)
    for name, variables in versions.items():
        empty = variables | {"FIREDRAKE_CACHE_DIR": Path(name.replace(" ", "-")).absolute()}
        first, second = (_run("heated-cube", cube, empty, 2) for _ in range(2))
        runs[f"compiling, {name}"] = first | {"seconds": first["seconds"] - second["seconds"]}
        _run("boussinesq-cube", smooth | {"mesh.cells": 2}, variables, 2)
        _run("start-up.toml", {"mesh.cells": 2, "time.end": 1e-4}, variables)
    turns = [{n: _run("boussinesq-cube", smooth, v, 2) for n, v in versions.items()} for _ in "123"]
    for name, variables in versions.items():
        middle = sorted((turn[name] for turn in turns), key=lambda run: run["seconds"])[1]
        runs[f"boussinesq-cube, {name}"] = middle
        with on_cores(1):
            runs[f"BDF2 start-up, {name}"] = _run("start-up.toml", {}, variables)
    works = ("compiling", "boussinesq-cube", "BDF2 start-up")
    return dict(sorted(runs.items())), {f"release 0.1 over now, {w}": _gain(runs, w) for w in works}


def _steps(cells):
    """The median time between two steps' lines, which leaves out setting up."""
    overrides = ref.START_UP_IN_CUBE | {
        "scheme": {"name": "divergence-free", "degree": 0},
        "mesh.cells": cells,
        "mesh.grading": 0,
        "parameters.Ra": 1e4,
        "scalars.T.initial": "0.5 - x",
        "time": {"method": "imex", "step": 1e-4, "end": 8e-4},
        "output": {"paraview": False, "picture": False, "checkpoint": False},
    }
    words = ["run", "cavity-start-up", *settings(overrides), "--output=out", "--overwrite"]
    pipe = {"stdout": subprocess.PIPE, "text": True, "env": environment()}
    with subprocess.Popen(command(*words, ranks=2), **pipe) as process:
        moments = [time.perf_counter() for line in process.stdout if line.startswith("Step")]
    found = summary("out")
    assert process.returncode == 0
    seconds = statistics.median(b - a for a, b in itertools.pairwise(moments[2:]))
    share = found["seconds"]["output"] / found["seconds"]["total"]
    return {
        "seconds": seconds,
        "unknowns": found["unknowns"],
        "iterations": int(history("out")[-1]["linear_iterations"]),
        "memory_mb": found["peak_memory_mb"],
        "note": f"{1e6 * seconds / found['unknowns']:.1f} us per unknown; diagnostics {share:.1%}",
    }


def step_cost():
    _steps(3)
    runs = {f"one step, {cells} cells": _steps(cells) for cells in (12, 19, 31)}
    first, *_, last = (run["seconds"] / run["unknowns"] for run in runs.values())
    return runs, {"time per unknown, largest over smallest": last / first}


SECTIONS = (release, step_cost)
