"""Steady states that Newton's method does not reach by itself."""

import itertools
from pathlib import Path

import pytest

from halocline import ConvergenceError, Stopped, build_case
from halocline.planning import sizing
from halocline.run.stop import StopRequest
from support.air import box
from support.cavity import STEEP, TRANSIENT, cavity, nusselt
from support.commands import history
from support.manufactured import solve
from support.marks import long
from support.references import CAVITY_NUSSELT

HOT = {"scheme.name": "divergence-free", "parameters.Ra": 1e7, "mesh.cells": 14}
HOT |= {"mesh.grading": 0.85}


def log(folder):
    return Path(folder, "run.log").read_text()


def test_the_force_is_ramped():
    result = solve(cavity(HOT, continuation=None), output="out")
    assert "Ramping the force" in log("out") and len(result.history) == 1
    assert nusselt(result.summary) == pytest.approx(nusselt(solve(cavity(HOT)).summary), rel=1e-8)
    assert nusselt(result.summary) == pytest.approx(CAVITY_NUSSELT[1e7], rel=5e-3)


@pytest.mark.long
def test_a_flow_with_no_force_is_found_in_pseudo_time():
    tables = {
        "parameters": {"Re": 3000},
        "mesh": {"box": [[0, 1], [0, 1]], "cells": 12, "grading": 0.6},
        "scheme": {"name": "divergence-free"},
        "flow": {"viscosity": "1/Re"},
        "boundary": {"ymax": {"velocity": ["16*(x*(1 - x))^2", 0]}},
    }
    alone = solve(build_case(tables), output="out").summary
    led = solve(build_case(tables | {"continuation": {"parameter": "Re", "values": [50, "Re"]}}))
    assert "Pseudo-time" in log("out")
    assert alone["velocity"] == pytest.approx(led.summary["velocity"], rel=1e-6)


@pytest.mark.parametrize("guess", [{}, {"scalars.T.initial": 0}], ids=["ramp", "pseudo-time"])
def test_a_stop_on_the_way_resumes(guess, monkeypatch):
    case = cavity(HOT | guess, continuation=None, parameters__Ra=2e6, mesh__cells=10)
    whole, looks, stops = solve(case).summary, itertools.count(1), 0
    monkeypatch.setattr(StopRequest, "cause", lambda *_: "" if next(looks) % 29 else "a test")
    while stops < 20:
        try:
            resumed = solve(case, output="out", resume=True).summary
            break
        except Stopped:
            stops += 1
    assert stops and nusselt(resumed) == pytest.approx(nusselt(whole), rel=1e-8)


def test_a_coarse_mesh_that_stalls_hands_over_what_it_reached():
    fine = STEEP | {"parameters.Ra": 1e6, "mesh.cells": 20, "mesh.grading": 0.6}
    result = solve(cavity(fine, continuation__coarse_cells=3), output="out")
    reached = [float(row["Ra"]) for row in history("out/coarse")]
    assert 1e4 < reached[-1] < 1e6 and result.history[0]["Ra"] in reached[-2:]
    assert nusselt(result.summary) == pytest.approx(nusselt(solve(cavity(fine)).summary))


@pytest.mark.parametrize(
    "time", [{}, long({"time": {"step": 1e-3, "end": 5e-3, "method": "imex"}})]
)
def test_auto_falls_back_on_direct_if_that_fits(time, monkeypatch):
    case, starved = cavity(STEEP | time), {"ksp_max_it": 1}
    direct = solve(case).summary
    monkeypatch.setitem(sizing._DIRECT_UP_TO, 2, (0, 0, 0))
    found = solve(case, options=starved, output="out").summary
    assert "going on with the direct one" in log("out") and found["solver"] == "direct"
    assert nusselt(found) == pytest.approx(nusselt(direct), rel=1e-8) and not found["warnings"]
    with pytest.raises(ConvergenceError, match="--solver direct"):
        solve(case, options=starved, solver="iterative")
    monkeypatch.setattr(sizing.Size, "memory", lambda _, preset: 1e30 * (preset == "direct"))
    with pytest.raises(ConvergenceError, match="--solver direct"):
        solve(case, options=starved)


@pytest.mark.xdist_group("air")
def test_a_plate_with_a_given_power_in_open_air_needs_no_ramp():
    opening = {"pressure": 0, "T": {"inflow": 293}}
    overrides = {
        "parameters": {"nu": 1.7e-5, "kappa": 0.027 / 1130, "beta": 1 / 298, "tilt": 0},
        "mesh": {"box": [[0, 0.04], [-0.03, 0.09]], "cells": [8, 16]},
        "mesh.boundaries.plate": {"on": "xmin", "where": "abs(y - 0.0225) < 0.0225"},
        "boundary": {
            "xmin": {"velocity": "slip"},
            "xmax": opening,
            "ymin": opening,
            "ymax": opening,
        },
        "boundary.plate": {"velocity": "no-slip", "T": {"flux": -200 / 1130}},
        "output.integrals.rise": {"of": "(T - 293)/0.045", "on": "plate"},
    }
    found = solve(box(overrides), output="out").summary
    # Fujii's correlation for a plate with a uniform flux gives 28.1 K.
    assert found["integrals"]["rise"] == pytest.approx(28.1, rel=0.01)
    assert "Ramping" not in log("out") and log("out").count("Newton ") < 40


def test_a_failed_run_leaves_a_picture_and_says_where_the_trouble_is():
    with pytest.raises(ConvergenceError, match=r"T changes most within a cell, by .*, near \(0\."):
        solve(cavity(STEEP), output="out", options={"snes_max_it": 1})
    assert Path("out/fields.png").is_file()


def test_a_stopped_run_leaves_a_picture():
    with pytest.raises(Stopped):
        solve(cavity(TRANSIENT), output="out", wall_seconds=0)
    assert Path("out/fields.png").is_file()
