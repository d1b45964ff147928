"""The coupled solver on the heated cube: its counts and messages on more and more ranks."""

import math
import re
from pathlib import Path
from statistics import mean

from benchmarks.programs import SHARING, timed

from support.commands import command, settings, summary
from support.convection import full_solves, heated

QUIET = {"output": {"paraview": False, "picture": False}}


def brick_counts(side, ranks):
    """Nearly a cube, with as many cells a rank as a cube of this side has."""
    wanted = ranks * side**3
    least = int(wanted ** (1 / 3))
    boxes = ([least + 1] * longer + [least] * (3 - longer) for longer in range(4))
    return min(boxes, key=lambda box: abs(math.prod(box) - wanted))


def _on_ranks(scheme, side, ranks):
    overrides = heated(scheme, brick_counts(side, ranks), 1e5) | QUIET
    words = ["run", "heated-cube", *settings(overrides | {"continuation.coarse_cells": 4})]
    words += ["--solver=iterative", "--output=out", "--overwrite", "-log_view", ":log.txt"]
    words += ["-ksp_rtol", "1e-4", "-ksp_converged_reason"]
    seconds, printed = timed(command(*words, ranks=ranks), **SHARING)
    stages = Path("log.txt").read_text().split("Event Stage")
    solving = next(stage for stage in stages if stage.splitlines()[0].endswith("Halocline solve"))

    def column(event, index):
        return float(re.search(rf"^{event} .*", solving, re.M)[0].split()[index])

    # The columns of a line: calls, time and flops with their ratios, messages, length, reductions.
    found, cycles = summary("out"), column(r"KSP\w*Orthog\w*", 1)
    # PETSc logs the preconditioner's set-up outside KSPSolve.
    reductions, messages = (column("KSPSolve", index) / cycles for index in (9, 7))
    run = {
        "seconds": seconds,
        "unknowns": found["unknowns"],
        "iterations": mean(full_solves(printed)),
        "memory_mb": found["peak_memory_mb"],
        "note": f"{messages / ranks:.0f} messages a rank, {reductions:.0f} reductions",
    }
    print(scheme, ranks, full_solves(printed), run, flush=True)
    return run


def coupled_ranks():
    scheme, side = "divergence-free", 6.35
    runs = {f"{n} rank" + "s" * (n > 1): _on_ranks(scheme, side, n) for n in (1, 4, 16)}
    counts = [run["iterations"] for run in runs.values()]
    return runs, {"iterations, most over one rank's": max(counts) / counts[0]}


SECTIONS = {"coupled_ranks": coupled_ranks}
