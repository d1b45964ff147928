"""Spectral elements against Dedalus in the heated layer: time to an accuracy, and a step's cost."""

import itertools
import json
import statistics
import subprocess
import time
from functools import cache

from benchmarks.programs import HERE, median_run, peer, timed
from benchmarks.races import halocline_run, on_cores, times_to

from support import references as ref
from support.commands import ROOT, command, environment, settings, summary

NO_FRAMES = {"output.picture": False, "output.paraview": False}
NO_FILES = NO_FRAMES | {"output.checkpoint": False, "output.report": False}
"""The peer writes none either."""
FLOWS = {2: {"rayleigh": 1e6, "end": 0.01}, 3: {"rayleigh": 1e5, "end": 0.04}}


@cache
def _python():
    return timed([str(ROOT / "scripts" / "dedalus.sh")])[1].strip()


def dedalus(dimension, ranks, along, across, steps, stepper, dealias, **more):
    chosen = {"along": along, "across": across, "steps": steps, "stepper": stepper}
    chosen |= {"dimension": dimension, "dealias": dealias} | FLOWS[dimension] | more
    start = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)] * (ranks > 1)
    words = [*start, _python(), str(HERE / "dedalus_layer.py"), json.dumps(chosen)]
    run = peer(words, PATH="/usr/bin:/bin", OMP_NUM_THREADS=1, OPENBLAS_NUM_THREADS=1)
    return run | {"unknowns": (dimension + 2) * run["points"]}


def _race(dimension, ranks, ours, theirs, accuracy):
    floor, area = "xyz"[dimension - 1] + "min", 2 ** (dimension - 1)

    def run(overrides):
        return halocline_run("heated-layer", overrides | NO_FILES, ranks, floor, -area)

    runs = {}
    with on_cores(ranks):
        for label, overrides in ours.items():
            # A brief run compiles the kernels, and is not counted.
            run(overrides | {"time.end": 1e-3})
            runs[f"Halocline, {label}"] = median_run(run, overrides)
        for setting in theirs:
            label = "{} by {} modes, {} steps of {}".format(*setting)
            label += ", no dealiasing" * (setting[-1] == 1)
            runs[f"Dedalus, {label}"] = median_run(dedalus, dimension, ranks, *setting)
    return times_to([accuracy], runs, ref.LAYER[dimension], "Dedalus")


def _in_3d(ranks):
    fewer = {"mesh.cells": [5, 5, 3], "mesh.grading": 0, "time.step": "0.04/330"}
    higher = fewer | {"mesh.cells": [4, 4, 2], "scheme.degree": 6, "time.step": "0.04/420"}
    ours = {"5 by 5 by 3 cells": fewer, "4 by 4 by 2 cells, k = 6": higher, "as shipped": {}}
    return _race(3, ranks, ours, [(24, 20, 360, "SBDF3", 1)], 1e-3)


def layer_on_one_rank():
    return _in_3d(1)


def layer_on_two_ranks():
    return _in_3d(2)


def layer_in_2d():
    theirs = [(56, 32, 240, "RKSMR", 1.5), (64, 32, 260, "RKSMR", 1)]
    ours = ref.LAYER_IN_2D | {"time.step": "0.01/300"}
    return _race(2, 1, {"8 by 4 cells, k = 7": ours}, theirs, 5e-4)


def _our_step(cells, ranks):
    overrides = {"mesh.cells": cells, "time.step": 2e-6, "time.end": 2.4e-5}
    return step_of("heated-layer", overrides, ranks, 36 * cells[0] * cells[1] * (6 * cells[2] + 1))


def step_of(case, overrides, ranks, points):
    """Memory is counted above that of the same run on three cells, which also compiles."""
    _timed_steps(
        case, small := overrides | {"mesh.cells": 3, "time.end": 5 * overrides["time.step"]}, ranks
    )
    idle = _timed_steps(case, small, ranks)["memory_mb"]
    run = _timed_steps(case, overrides, ranks)
    run |= {"each": 1e6 * run["seconds"] / points, "points": points}
    run["bytes"] = 1e6 * (run.pop("memory_mb") - idle) / points
    return run | {"note": f"{run['each']:.2f} us and {run['bytes']:.0f} bytes a point"}


def _timed_steps(case, overrides, ranks):
    """The median time between two steps' lines, which leaves out setting up."""
    overrides = NO_FRAMES | overrides | {"time.tolerance": False}
    words = ["run", case, *settings(overrides), "--output=out", "--overwrite"]
    pipe = {"stdout": subprocess.PIPE, "text": True, "env": environment()}
    with subprocess.Popen(command(*words, ranks=ranks), **pipe) as process:
        moments = [time.perf_counter() for line in process.stdout if line.startswith("Step")]
    assert process.returncode == 0
    found = summary("out")
    seconds = statistics.median(b - a for a, b in itertools.pairwise(moments[3:]))
    run = {"seconds": seconds, "unknowns": found["unknowns"], "first": moments[3] - moments[0]}
    return run | {"memory_mb": found["peak_memory_mb"]}


def _their_step(dealias):
    run = dedalus(3, 1, 64, 32, 12, "SBDF3", dealias, end=2.4e-5)
    each = 1e6 * run["step_seconds"] / run["points"]
    return run | {"seconds": run["step_seconds"], "each": each, "note": f"{each:.2f} us a point"}


def layer_step():
    small, large, both = (
        _our_step(cells, ranks)
        for cells, ranks in (((10, 10, 5), 1), ((21, 21, 10), 1), ((21, 21, 10), 2))
    )
    theirs = _their_step(1)
    labelled = [("Halocline", small), ("Halocline", large), ("Halocline on two ranks", both)]
    labelled += [("Dedalus, no dealiasing", theirs)]
    return {f"{label}, {run['points']:,} points": run for label, run in labelled}, {
        "Dedalus over Halocline, a point and step, at 0.1 million": theirs["each"] / small["each"],
        "one rank over two, at a million points": large["seconds"] / both["seconds"],
    }


SECTIONS = {f.__name__: f for f in (layer_on_one_rank, layer_on_two_ranks, layer_in_2d, layer_step)}
