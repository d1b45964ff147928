"""What a run costs besides its solve, beside earlier commits of this repository."""

import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.programs import timed

from support.commands import ROOT, summary

RELEASE, BEFORE_PLAIN_C = "7d26709", "9aaafb6"
SMALL = """
mesh = { box = [[0, 1], [0, 1]], cells = 4 }
flow = { viscosity = 0.71, force = [0, "710*T"] }
scalars.T.diffusivity = 1
boundary = { xmin.T.value = 1, xmax.T.value = 0 }
"""


def _package_at(commit):
    """Return the folder from which Python imports that commit's Halocline."""
    (folder := Path(commit).resolve()).mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    for part in ("solvers", "meshes", "jobs"):
        shutil.move(folder / part, folder / "app" / "halocline")
    return str(folder / "app")


def _run(case, package, *words, **variables):
    variables |= {"PYTHONPATH": package} if package else {}
    shutil.rmtree("out", ignore_errors=True)
    start = [sys.executable, "-m", "halocline", "run", case, "--output=out", *words]
    return {"seconds": timed(start, **variables)[0], "unknowns": summary("out")["unknowns"]}


def small_run():
    Path("small.toml").write_text(SMALL)
    packages = {"now": "", f"at {RELEASE}": _package_at(RELEASE)}
    rounds = [[_run("small.toml", package) for package in packages.values()] for _ in range(8)]
    runs = {
        name: own[0] | {"seconds": statistics.median(run["seconds"] for run in own[1:])}
        for name, own in zip(packages, zip(*rounds, strict=True), strict=True)
    }
    now, before = (run["seconds"] for run in runs.values())
    return runs, {f"now over {RELEASE}": now / before}


def first_run():
    runs, ratios = {}, {}
    packages = {"now": "", f"at {BEFORE_PLAIN_C}": _package_at(BEFORE_PLAIN_C)}
    # The cavity's kernels do not depend on its mesh, and a short solve adds less noise.
    for case, words in (("heated-cavity", ["--set=mesh.cells=16"]), ("pin-fins", [])):
        compiling = []
        for name, package in packages.items():
            with tempfile.TemporaryDirectory() as cache:
                empty = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"), cache)
                first, second = (_run(case, package, *words, **empty) for _ in range(2))
            compiling.append(first["seconds"] - second["seconds"])
            runs[f"{case}, {name}"] = first | {"note": f"{compiling[-1]:.1f} s of compiling"}
        ratios[f"{case}: compiling, now over {BEFORE_PLAIN_C}"] = compiling[0] / compiling[1]
    return runs, ratios


SECTIONS = {f.__name__: f for f in (small_run, first_run)}
