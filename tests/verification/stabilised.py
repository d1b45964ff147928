"""The stabilised scheme's rates of convergence, and its iterations on many ranks."""

import re
from statistics import mean

from benchmarks.programs import SHARING
from verification.checks import checked, solve

from support.commands import halocline, settings, summary
from support.manufactured import PRIMARY_ERRORS, every_term, rates, smooth
from support.pages import markdown


def stabilised_rates():
    rows = []
    for problem, dimension, degree, meshes in (
        (every_term, 2, 0, (16, 32)),
        (every_term, 2, 1, (8, 16)),
        (smooth, 2, 2, (4, 8)),
        (smooth, 3, 1, (4, 8)),
    ):
        cases = (problem("stabilised", dimension, degree, cells) for cells in meshes)
        found = rates(*(solve(case).summary["errors"] for case in cases))
        shown = (checked(f"{found[n]:.2f}", found[n] > degree + 0.85) for n in PRIMARY_ERRORS[:5])
        rows.append([problem.__name__.replace("_", " "), dimension, degree, *shown])
    return markdown(["Problem", "D", "k", *PRIMARY_ERRORS[:5]], rows)


def stabilised_ranks():
    """Every Newton step is solved to 1e-2, on meshes of about 30,000 unknowns a rank."""
    rows, counts = [], []
    for ranks, cells in ((1, 4), (4, 7), (16, 12)):
        keys = {"mesh.cells": cells, "output": {"paraview": False, "picture": False}}
        words = ["pin-fins", *settings(keys | {"solver.tolerance": 1e-6}), "-ksp_rtol", "1e-2"]
        done = halocline("run", *words, "--output=out", "--overwrite", ranks=ranks, **SHARING)
        last = done.stdout.rsplit("Newton  0", 1)[1]
        counts.append(mean(map(int, re.findall(r"(\d+) Krylov", last))))
        growth = counts[-1] / counts[0]
        shown = (
            checked(f"{counts[-1]:.1f}", counts[-1] <= 12),
            checked(f"{growth:.2f}", growth <= 1.5),
        )
        rows.append([ranks, summary("out")["unknowns"], *shown])
    return markdown(["Ranks", "Unknowns", "Iterations", "Over one rank's"], rows)


SECTIONS = {f.__name__: f for f in (stabilised_rates, stabilised_ranks)}
