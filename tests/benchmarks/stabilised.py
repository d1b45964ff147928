"""The stabilised scheme in 3D: against OpenFOAM, and as the mesh and the ranks grow."""

from pathlib import Path

from benchmarks.openfoam import Setting, openfoam
from benchmarks.openfoam_pins import openfoam_pins, openfoam_round_pins
from benchmarks.openfoam_room import halocline_room, openfoam_room
from benchmarks.programs import median_run, ours
from benchmarks.races import OPENFOAM, halocline_run, times_to

from halocline import build_case, load_case
from support import references as ref
from support.pages import ROOT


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


def round_pins_race():
    """The reference is our run on the finest mesh."""
    shape = (ROOT / "meshes" / "pin-fins.geo").read_text().replace("round = 0", "round = 1")
    Path("round.geo").write_text(shape)

    def round_run(cells):
        keys = {"mesh.file": str(Path("round.geo").resolve()), "mesh.cells": cells}
        return halocline_run("pin-fins", keys, 2, "casing")

    round_run(5)
    runs = {f"Halocline, cells = {cells}": median_run(round_run, cells) for cells in (5, 7, 13)}
    finest = runs["Halocline, cells = 13"]
    for width, level, count in ((2.0, 1, 130), (1.6, 1, 160), (1.45, 1, 170), (1.25, 1, 200)):
        name = f"OpenFOAM, cells of {width} mm and half that at the sink, {count} iterations"
        runs[name] = median_run(openfoam_round_pins, width, level, count, 2)
    return times_to([0.03], runs, (finest["nusselt"], finest["rms"]), "OpenFOAM")


def room_race():
    """The codes differ in their walls, so each is held to its own finest run."""

    def room_run(degree, width):
        Path("room.toml").write_text(build_case(halocline_room(width)).to_toml())
        return halocline_run("room.toml", {"scheme.degree": degree}, 2, "floor", -1)

    room_run(1, 0.6)
    runs = {
        f"Halocline, k = {degree}, cells of {width} m": room_run(degree, width)
        for degree, width in ((0, 0.3), (1, 0.45), (1, 0.36), (1, 0.3))
    }
    own = list(runs.values())[-1]
    for width, count in ((0.3, 300), (0.2, 400), (0.14, 600), (0.1, 1000)):
        runs[f"OpenFOAM, cells of {width} m, {count} iterations"] = openfoam_room(width, count, 2)
    for name, run in runs.items():
        finest = own if name.startswith("Halocline") else list(runs.values())[-1]
        run["reference"] = finest["nusselt"], finest["rms"]
    return times_to([0.05], runs, None, "OpenFOAM")


def stabilised_growth():
    runs, quiet = {}, {"output": {"paraview": False, "picture": False}}
    for cells, ranks in ((7, 2), (12, 1), (12, 2), (18, 2)):
        run = ours("pin-fins", {"mesh.cells": cells} | quiet, "auto", ranks)
        flux, speed = run["flux"]["T"]["casing"], run["velocity"]["rms"]
        note = f"flux {flux:.4e}, rms {speed:.5f}"
        runs[f"cells = {cells}, {ranks} rank(s)"] = run | {"note": note}
    small, alone, shared, large = runs.values()
    costs = [run["seconds"] / run["unknowns"] for run in (small, shared, large)]
    return runs, {
        "time an unknown, largest mesh over smallest": costs[2] / costs[0],
        "time an unknown, largest mesh over middle one": costs[2] / costs[1],
        "one rank over two": alone["seconds"] / shared["seconds"],
        "kB an unknown, on the largest mesh": 1e3 * large["memory_mb"] / large["unknowns"],
    }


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
    for setting in (*OPENFOAM["cube_at_1e6"][1:], Setting(40, 130, 12, (0.45, 0.65, 0.96))):
        runs[f"OpenFOAM, {setting}"] = median_run(openfoam, setting, 3, 1e6, 2)
    return times_to([1e-3], runs, ref.CUBE_AT_1E6, "OpenFOAM")


SECTIONS = {
    f.__name__: f
    for f in (pin_fins_race, round_pins_race, room_race, stabilised_growth, stabilised_cube)
}
