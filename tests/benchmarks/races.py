"""Halocline against OpenFOAM: wall time to a given error, in the side-heated square and cube."""

import os
from contextlib import contextmanager

from benchmarks.openfoam import Setting, openfoam
from benchmarks.programs import median_run, timed

from support import references as ref
from support.commands import command, settings, summary

MILD = {"parameters.Ra": 1e3, "mesh.cells": 2, "continuation.coarse_cells": 1}
NO_PICTURE = {"output.picture": False}
"""OpenFOAM draws none either."""


_IN_TIME = {"pressure_tolerance": 0.2}
OPENFOAM = {
    "start_up": [
        Setting(n, count, 5, **_IN_TIME) for n, count in ((64, 400), (80, 450), (84, 480))
    ],
    "start_up_cube": [Setting(32, 150, 8, **_IN_TIME), Setting(50, 220, 7, **_IN_TIME)],
    "cube_at_1e6": [
        Setting(24, 200, 12, (0.4, 0.7, 0.95)),
        Setting(32, 100, 12, (0.4, 0.7, 0.95)),
        Setting(48, 160, 12, (0.5, 0.6, 0.97)),
    ],
}


@contextmanager
def on_cores(count):
    """For the processes that start meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def halocline_run(case, overrides, ranks, wall="xmax", area=1):
    """The Nusselt number is the flux through a wall, over its signed area."""
    words = command("run", case, *settings(overrides | NO_PICTURE), "--overwrite", ranks=ranks)
    seconds, _ = timed([*words, "--output=out"])
    found = summary("out")
    figures = {"nusselt": found["flux"]["T"][wall] / area, "rms": found["velocity"]["rms"]}
    figures["warnings"] = sorted({warning["kind"] for warning in found["warnings"]})
    return figures | {"seconds": seconds, "unknowns": found["unknowns"]}


def _race(case, ours, theirs, reference, accuracies, dimension):
    """`ours` maps a label to overrides."""
    ranks, runs = dimension - 1, {}
    with on_cores(ranks):
        for label, overrides in ours.items():
            # A brief run compiles the kernels, and is not counted.

            brief = {"mesh.cells": 2, "time.end": 1e-3} if "start" in case else MILD
            halocline_run(case, overrides | brief, ranks)
            runs[f"Halocline, {label}"] = median_run(halocline_run, case, overrides, ranks)
        for setting in theirs:
            runs[f"OpenFOAM, {setting}"] = median_run(openfoam, setting, dimension, 1e6, ranks)
    return times_to(accuracies, runs, reference, "OpenFOAM")


def times_to(accuracies, runs, reference, peer, leniencies=(1, 1)):
    """Each code's time is its least that meets an accuracy, times each figure's leniency.

    With no `reference`, each run has its own.
    """
    for name, run in runs.items():
        right = zip(("nusselt", "rms"), reference or run["reference"], strict=True)
        errors = [run[key] / value - 1 for key, value in right]
        error = max(abs(miss) / factor for miss, factor in zip(errors, leniencies, strict=True))
        run |= {"error": error, "note": "Nu {:+.3%}, rms {:+.3%}".format(*errors)}
        run["note"] += "".join(f"; {kind} warning" for kind in run.get("warnings", ()))
        print(name, run, flush=True)

    def least_time(code, accuracy):
        """A code that never meets the accuracy needs more than its longest run took."""
        of_code = [run for name, run in runs.items() if name.startswith(code)]
        met = [run["seconds"] for run in of_code if run["error"] <= accuracy]
        return min(met or [max(run["seconds"] for run in of_code)]), bool(met)

    ratios = {}
    for accuracy in accuracies:
        (slow, they_met), (fast, we_met) = (least_time(c, accuracy) for c in (peer, "Halo"))
        bound = " (at most)" if not we_met else "" if they_met else " (at least)"
        ratios[f"{peer} over Halocline, to {100 * accuracy:g}%{bound}"] = slow / fast
    return runs, ratios


def start_up():
    ours = {
        "3 cells, 250 steps": {"mesh.cells": 3},
        "as shipped": {},
        "5 cells, 400 steps": {"mesh.cells": 5, "time.step": 5e-5, "output.every": 100},
    }
    theirs = OPENFOAM["start_up"]
    return _race("cavity-start-up", ours, theirs, ref.START_UP, [2e-3, 5e-4], 2)


def start_up_cube():
    cube = ref.START_UP_IN_CUBE | {"time.step": 2e-4}
    ours = {f"{n} cells, 100 steps": cube | {"mesh.cells": n} for n in (3, 4)}
    return _race("cavity-start-up", ours, OPENFOAM["start_up_cube"], ref.CUBE_START_UP, [3e-3], 3)


def cube_at_1e6():
    ours = {"3 cells": {"mesh.cells": 3}, "as shipped": {}}
    theirs = OPENFOAM["cube_at_1e6"]
    return _race("heated-cube-fast", ours, theirs, ref.CUBE_AT_1E6, [2.5e-3, 1e-3], 3)


SECTIONS = {f.__name__: f for f in (start_up, start_up_cube, cube_at_1e6)}
