"""Krylov iterations of the coupled solver, from cold with `--solver iterative`."""

from pathlib import Path
from statistics import mean

from verification.checks import checked

from support.commands import halocline, settings, summary
from support.convection import CYLINDER, full_solves, heated
from support.pages import markdown
from support.references import CUBE_NUSSELT

HEADER = ["Cells", "Unknowns", "Nusselt number", "Iterations", "Allowed"]
# By scheme: the meshes, the Rayleigh number and the iterations allowed.
CUBES = {
    "taylor-hood": ((16, 30), 1e6, 25),
    "divergence-free": ((12, 18), 1e6, 35),
    "augmented-mixed": ((12, 16), 1e6, 35),
    "augmented-primal": ((12, 16), 1e6, 35),
    "augmented-vorticity": ((12, 16), 1e6, 35),
    "semi-augmented": ((12, 14), 1e6, 35),
}
NUSSELT = CUBE_NUSSELT | {1e7: 16.33}
"""That at Ra 1e7 is our own: of `heated-cube-fast` on 5 cells, in the section `cube_at_1e7`."""


def counted(overrides):
    quiet = {"output": {"paraview": False, "picture": False}}
    words = ["run", "heated-cube", *settings(overrides | quiet), "--solver=iterative"]
    words += ["--output=out", "--overwrite", "-ksp_rtol", "1e-4", "-ksp_converged_reason"]
    printed, found = halocline(*words, ranks=2, timeout=3600).stdout, summary("out")
    counts = full_solves(printed)
    print(overrides, counts, found["seconds"], found["peak_memory_mb"], "MB", flush=True)
    assert found["solver"] == "coupled"
    return found["unknowns"], found["flux"]["T"]["xmax"], mean(counts)


def cube_table(scheme, meshes, rayleigh, most, changes=None):
    rows, counts = [], []
    for cells in meshes:
        unknowns, nusselt, count = counted(heated(scheme, cells, rayleigh) | (changes or {}))
        error, shown = nusselt / NUSSELT[rayleigh] - 1, f"{count:.1f}"
        if counts:
            shown += f", {count / counts[-1]:.2f} times"
        is_level = not counts or count <= 1.25 * counts[-1]
        # The stress-based schemes need over half a million unknowns for that accuracy.
        accuracy = f"{nusselt:.4f} ({error:+.2%})"
        accuracy = checked(accuracy, abs(error) <= 5e-3) if cells == meshes[-1] else accuracy
        rows.append([cells, unknowns, accuracy, checked(shown, count <= most and is_level), most])
        counts.append(count)
    return markdown(HEADER, rows)


def cube_section(scheme):
    return lambda: cube_table(scheme, *CUBES[scheme])


def coupled_banach():
    return cube_table("banach", [10], 1e5, 60)


def coupled_at_1e7():
    return cube_table("divergence-free", [12], 1e7, 60, {"mesh.grading": 0.85})


def coupled_cylinder():
    Path("cylinder.geo").write_text(CYLINDER)
    rows = []
    for cells in (8, 14):
        mesh = {"file": str(Path("cylinder.geo").absolute()), "cells": cells}
        overrides = {"scheme": {"name": "divergence-free"}, "mesh": mesh, "parameters.Ra": 1e5}
        unknowns, flux, count = counted(overrides)
        rows.append([cells, unknowns, f"{flux:.4f}", checked(f"{count:.1f}", count <= 60), 60])
    return markdown(["Cells across", "Unknowns", "Heat flux", *HEADER[3:]], rows)


SECTIONS = {f"coupled_{name.replace('-', '_')}": cube_section(name) for name in CUBES}
SECTIONS |= {f.__name__: f for f in (coupled_banach, coupled_at_1e7, coupled_cylinder)}
