"""What a time step costs."""

import itertools
import statistics
import subprocess
import time

from support import references as ref
from support.commands import command, environment, history, settings, summary


def _steps(cells):
    """The median time between two steps' lines, which leaves out setting up."""
    overrides = ref.START_UP_IN_CUBE | {
        "scheme": {"name": "divergence-free", "degree": 0},
        "mesh.cells": cells,
        "mesh.grading": 0,
        "parameters.Ra": 1e4,
        "scalars.T.initial": "0.5 - x",
        "time": {"method": "imex", "step": 1e-4, "end": 8e-4, "tolerance": False},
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


SECTIONS = {"step_cost": step_cost}
