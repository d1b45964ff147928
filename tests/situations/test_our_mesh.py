"""A box or a CAD file with no `cells`."""

from pathlib import Path

import pytest
from mpi4py import MPI

from halocline import InputError, Simulation, load_case, solve
from halocline.planning import default_mesh
from halocline.planning.default_mesh import with_numerics
from support import air, heat, references
from support.cad import step
from support.cavity import cavity, nusselt
from support.commands import ROOT
from support.inputs import kinds
from support.marks import long

OURS = {"mesh.cells": None, "mesh.grading": None, "continuation": None}


@pytest.mark.parametrize("scheme", [None, long("augmented-mixed")])
@pytest.mark.parametrize("rayleigh", [1e4, long(1e5), 1e6, long(1e7)])
def test_the_cavity_meets_two_percent(rayleigh, scheme):
    summary = solve(cavity(OURS, parameters__Ra=rayleigh, scheme__name=scheme)).summary
    assert summary["adapt"] | {"level": 0} == {"level": 0, "tolerance": 0.02, "is_met": True}
    assert nusselt(summary) == pytest.approx(references.CAVITY_NUSSELT[rayleigh], rel=0.02)
    assert not kinds(summary)


def test_the_default_goal_holds_the_rise_of_a_heated_wall():
    keys = {"boundary.xmin.T": {"flux": -20}, "parameters.Ra": 1e5, "mesh.cells": 3, "adapt": {}}
    summary = solve(cavity(OURS | keys)).summary
    fine = solve(cavity(OURS | keys | {"mesh.cells": 24, "mesh.grading": 0.7, "adapt": None}))
    found, true = (s["surfaces"]["xmin"]["T"]["mean"] + 0.5 for s in (summary, fine.summary))
    assert summary["adapt"]["level"] > 0
    assert (
        abs(found - true) < 2 * summary["estimate"]["surfaces"]["xmin"]["T"]["mean"] < 0.04 * true
    )


def test_the_error_of_an_openings_heat_leaves_out_the_kelvins_that_its_flow_carries():
    openings = {side: {"pressure": 0} for side in ("ymin", "ymax")}
    keys = {"boundary": openings | {"xmin": {"T": {"value": 300}}}, "adapt": {}}
    case = heat.air(keys)
    summary = solve(case).summary
    flux, entering = (summary["estimate"][k] for k in ("flux", "heat_balance"))
    assert entering["entering"]["ymax"] < 0.03 * summary["heat_balance"]["entering"]["xmin"]
    assert entering["entering"]["ymax"] < 0.2 * flux["T"]["ymax"]


def test_a_time_run_resolves_its_layers_and_goes_on_with_its_mesh(monkeypatch):
    case = air.box({"boundary": air.WARM_SIDE, "mesh.cells": None} | air.in_time(0.05, 0.1))
    with Simulation(case, output="out") as simulation:
        simulation.step()
        cells = simulation.case.spec.mesh.cells
    wider = with_numerics(
        air.box({"boundary": air.WARM_SIDE, "mesh.cells": None} | air.in_time(1, 100), 0.2),
        MPI.COMM_WORLD,
    )
    assert 8 <= cells[0] < wider.spec.mesh.cells[0] / 2 and not wider.spec.adapt
    monkeypatch.setattr(default_mesh, "TIMED_GRADING", 0.2)
    assert solve(case, output="out", resume=True).problem.case.spec.mesh.cells == cells


def test_wall_cells_suit_the_law_of_the_wall():
    heights = []
    for viscosity in (4e-6, 1e-6):
        case = load_case("turbulent-cavity", OURS | {"flow.viscosity": viscosity})
        case = with_numerics(case, MPI.COMM_WORLD)
        assert "y+ = 15" in case.mesh_note and not case.spec.adapt
        heights.append((1 - case.spec.mesh.grading[0]) / case.spec.mesh.cells[0])
    assert heights[0] / heights[1] == pytest.approx(4, rel=0.2)


@pytest.mark.long
def test_a_turbulent_cavity_has_its_heat_flow_and_its_y_plus():
    ours, fine = (solve(load_case("turbulent-cavity", keys)).summary for keys in (OURS, {}))
    assert nusselt(ours) == pytest.approx(nusselt(fine), rel=0.05)
    assert "turbulence" not in kinds(ours)


def test_when_memory_ends_first_the_run_gives_the_error_that_it_reached(monkeypatch):
    monkeypatch.setattr("halocline.methods.accuracy.adaptive.fits_in_memory", lambda *_: False)
    summary = solve(cavity(OURS | {"parameters.Ra": 1e4, "adapt.tolerance": 1e-6})).summary
    assert not summary["adapt"]["is_met"] and summary["estimate"]["flux"]["T"]["xmax"] > 0
    assert "stopped at the memory" in summary["warnings"][0]["message"]


@pytest.mark.long
def test_the_conjugate_cavity_meets_two_percent():
    ours, fine = (solve(load_case("conjugate-cavity", keys)).summary for keys in (OURS, {}))
    assert ours["adapt"]["is_met"]
    assert ours["flux"]["T"]["xmin"] == pytest.approx(fine["flux"]["T"]["xmin"], rel=0.02)


@pytest.mark.long
def test_the_air_of_pin_fins_as_a_step_file_meets_two_percent():
    shape = (ROOT / "meshes" / "pin-fins.geo").read_text().split("e = 1e-5")[0]
    file = step(shape + "Dilate{{0, 0, 0}, 1000}{Volume{100};}", "air.step", ["air"])
    picks = {
        "sink": {"where": "(x > 1e-6)*(x < 0.03)*(y > 1e-6)*(y < 0.04)*(abs(z - 0.04) < 0.03)"},
        "casing": {"where": "(x > 0.03999) + (y > 0.04999) + (abs(z - 0.05) > 0.04999)"},
        "symmetry": {"where": "x < 1e-6"},
    }
    summary = solve(
        load_case("pin-fins", {"mesh": {"file": Path(file).absolute(), "boundaries": picks}})
    ).summary
    assert summary["adapt"]["is_met"]
    assert summary["flux"]["T"]["casing"] == pytest.approx(references.PIN_FINS[0], rel=0.02)


@pytest.mark.long
def test_the_stated_error_of_the_readmes_heat_sink_holds():
    text = (ROOT / "README.md").read_text().split("```toml file=sink.toml\n")[1].split("```")[0]
    assert len(text.splitlines()) <= 20
    Path("sink.toml").write_text(text.replace("meshes/", f"{ROOT}/meshes/"))
    first = solve("sink.toml")
    finer = load_case("sink.toml", {"mesh.cells": 76})
    ours, fine = first.summary, solve(finer, start_from=first).summary
    found, error, true = (
        s["surfaces"]["chip"]["T"]["mean"] for s in (ours, ours["estimate"], fine)
    )
    assert abs(found - true) < error < 0.02 * (true - 298.15)


def test_a_surround_needs_a_cad_file():
    with pytest.raises(InputError, match="'surround' goes with a 'file' in STEP"):
        cavity(mesh__surround=[[0, 1], [0, 1]])
