"""The stabilised scheme in 3D, against OpenFOAM."""

from pathlib import Path

from benchmarks.openfoam import openfoam
from benchmarks.openfoam_pins import openfoam_pins
from benchmarks.programs import median_run
from benchmarks.races import OPENFOAM, halocline_run, times_to

from halocline import build_case, load_case
from support import references as ref


def pin_fins_race():
    """The rms speed may be three times as far off as the flux."""
    runs = {}
    halocline_run("pin-fins", {}, 2, "casing")
    for cells in (6, 7):
        runs[f"Halocline, cells = {cells}"] = median_run(
            halocline_run, "pin-fins", {"mesh.cells": cells}, 2, "casing"
        )
    for width, count, ranks in ((2.0, 110, 2), (1.5, 130, 1), (1.5, 130, 2), (1.2, 160, 2)):
        name = f"OpenFOAM, cells of {width} mm, {count} iterations, {ranks} rank(s)"
        runs[name] = median_run(openfoam_pins, width, count, ranks)
    return times_to([0.01], runs, ref.PIN_FINS, "OpenFOAM", leniencies=(1, 3))


def stabilised_cube():
    tables = load_case("heated-cube-fast").to_dict() | {"scheme": {"name": "stabilised"}}
    plain = {
        key: tables[key] for key in ("parameters", "mesh", "scheme", "flow", "scalars", "boundary")
    }
    Path("cube.toml").write_text(build_case(plain).to_toml())
    halocline_run("cube.toml", {"mesh.cells": 8}, 2)
    runs = {
        f"Halocline, {cells} cells": median_run(
            halocline_run, "cube.toml", {"mesh.cells": cells}, 2
        )
        for cells in (10, 12)
    }
    for setting in OPENFOAM["cube_at_1e6"][1:]:
        runs[f"OpenFOAM, {setting}"] = median_run(openfoam, setting, 3, 1e6, 2)
    return times_to([1e-3], runs, ref.CUBE[1e6], "OpenFOAM")


SECTIONS = {f.__name__: f for f in (pin_fins_race, stabilised_cube)}
