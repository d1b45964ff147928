"""A fixed size per rank on more and more ranks, which share the cores: memory and messages."""

import math
import re
import sys
from pathlib import Path

from benchmarks.programs import timed

from support.commands import command, history, settings, summary

RANKS = (1, 2, 4, 8, 16)
SHARING = {"OMPI_MCA_rmaps_base_oversubscribe": 1, "OMPI_MCA_mpi_yield_when_idle": 1}
IDLE = """
from halocline.host import machine, runtime
runtime.start(owns_process=True)
import halocline.run.loop, halocline.results.picture, firedrake.output.vtk_output
print(machine.peak_memory() / 1e6)
"""


def brick_counts(side, ranks):
    """Nearly a cube, with as many cells a rank as a cube of this side has."""
    wanted = ranks * side**3
    least = int(wanted ** (1 / 3))
    boxes = ([least + 1] * longer + [least] * (3 - longer) for longer in range(4))
    return min(boxes, key=lambda box: abs(math.prod(box) - wanted))


def _run(overrides, cells, ranks, idle):
    overrides = overrides | {"mesh.cells": cells, "continuation.coarse_cells": 4}
    words = ["run", "heated-cube", *settings(overrides), "--solver=iterative", "--output=out"]
    seconds, _ = timed(
        command(*words, "--overwrite", "-log_view", ":log.txt", ranks=ranks), **SHARING
    )
    found, last = summary("out"), history("out")[-1]
    iterations = int(last["linear_iterations"])
    # The columns of a line: calls, time and flops with their ratios, messages, length, reductions.
    stages = Path("log.txt").read_text().split("Event Stage")
    solving = next(stage for stage in stages if stage.splitlines()[0].endswith("Halocline solve"))
    line = re.findall(r"^KSPSolve .*", solving, re.M)[0].split()
    messages, reductions = float(line[7]) / iterations / ranks, float(line[9]) / iterations
    above = found["peak_rank_memory_mb"] - idle
    return {
        "seconds": seconds,
        "unknowns": found["unknowns"],
        "iterations": iterations / int(last["nonlinear_iterations"]),
        "above_idle_mb": above,
        "messages": messages,
        "reductions": reductions,
        "note": f"{above:.0f} MB; {messages:.0f} messages, {reductions:.0f} reductions",
    }


def _series(overrides, side):
    idle = float(timed([sys.executable, "-c", IDLE])[1])
    _run(overrides, 5, 1, idle)
    runs = {
        f"{ranks} rank" + "s" * (ranks > 1): _run(overrides, brick_counts(side, ranks), ranks, idle)
        for ranks in RANKS
    }
    one = runs["1 rank"]
    return runs, {
        f"{label}, most over one rank's": max(run[key] for run in runs.values()) / one[key]
        for label, key in (("memory above idle", "above_idle_mb"), ("iterations", "iterations"))
    }


def ranks_default():
    return _series({}, 8)


def ranks_divergence_free():
    return _series({"scheme": {"name": "divergence-free"}}, 7)


SECTIONS = {f.__name__: f for f in (ranks_default, ranks_divergence_free)}
