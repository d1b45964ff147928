"""Cases in real units, whose scales no sample at t = 0 would show."""

import itertools
from pathlib import Path

import pytest
from mpi4py import MPI

from halocline import Stopped, load_case, vary
from halocline.model import model
from halocline.planning.plan import Plan
from halocline.results.checkpoint import Checkpoint
from halocline.run.stop import StopRequest
from support.commands import history
from support.inputs import kinds, plain
from support.manufactured import solve
from support.marks import long
from support.restarts import assert_same_history
from support.situations import column, situation

BLOCK = {"mesh.cells": 12, "scalars.T.capacity": None, "region.block.scalars.T.capacity": None}
IN_3D = {
    "mesh.box": [[0, 0.06]] * 3,
    "mesh.cells": 6,
    "mesh.regions.block": "(abs(x - 0.03) < 0.01)*(abs(y - 0.03) < 0.01)*(z < 0.02)",
    "flow.force": [0, 0, "9.81*(T - 25)/300"],
    "region.block.scalars.T.source": "0.1*P/0.02^3",
    "boundary.ymin.T.value": 25,
    "boundary.zmax.T.value": 25,
}


def rescaled(monkeypatch, **factors):
    """Makes the estimate of some scales wrong."""
    find = model.find_scales

    def wrong(sampler):
        scales = find(sampler)
        return scales.resized({name: scales.sizes[name] * f for name, f in factors.items()})

    monkeypatch.setattr(model, "find_scales", wrong)


def test_a_heated_block_stirs_the_air():
    found = solve(load_case("heated-block", BLOCK)).summary
    assert found["velocity"]["max"] == pytest.approx(0.051, abs=5e-4)
    assert found["scalars"]["T"]["max"] == pytest.approx(33.6, abs=0.05)
    # On 48 cells the flux is 1.0801, so this mesh is 0.7% off.
    assert 0.007 < found["estimate"]["flux"]["T"]["ymax"] < 0.05
    assert {*kinds(found)} <= {"accuracy"}
    budget = {"stored": 0, "supplied": 2, "crossed": 2, "remainder": 0}
    assert found["budget"]["T"] == pytest.approx(budget, abs=1e-7)


@pytest.mark.long
def test_a_heated_block_stirs_the_air_in_3d():
    found = solve(load_case("heated-block", BLOCK | IN_3D)).summary
    assert found["velocity"]["max"] > 0.03 and "balance" not in kinds(found)


@pytest.mark.parametrize("factors", [{"velocity": 1e9}, {"velocity": 1e-9}, {"T": 1e9}])
def test_a_wrong_scale_changes_no_answer(factors, monkeypatch):
    case = load_case("heated-block", BLOCK)
    expected = solve(case).summary
    rescaled(monkeypatch, **factors)
    found = solve(case).summary
    assert found["velocity"] == pytest.approx(expected["velocity"], rel=1e-5)


@pytest.mark.parametrize(
    ("overrides", "supplied"),
    [
        ({}, 20_000),
        long({"scalars.T.initial": 90, "scalars.T.source": -5e5, "boundary": {}}, -20_000),
    ],
)
def test_wax_stores_what_it_is_given(overrides, supplied):
    found = solve(situation("latent-outside-range", overrides)).summary
    assert found["budget"]["T"]["stored"] == pytest.approx(supplied, rel=1e-6)
    assert not found["warnings"]
    if not overrides:
        assert found["integrals"] == pytest.approx({"stored": supplied, "melted": 0.855}, rel=1e-3)
        assert found["scalars"]["T"]["mean"] == pytest.approx(59.5, abs=0.1)


@pytest.mark.long
def test_wax_melts_at_a_wall_that_is_ramped():
    ramp = {"boundary.xmin.T": {"value": "20 + t/5"}, "time.end": 400}
    found = solve(situation("latent-outside-range", ramp)).summary
    assert found["integrals"]["melted"] > 0.9 and not found["warnings"]
    assert found["budget"]["T"]["remainder"] == pytest.approx(0, abs=0.1)


def test_the_enthalpy_table_follows_a_scalar_that_outgrows_its_scale(monkeypatch):
    rescaled(monkeypatch, T=1e-4)
    case = situation("latent-outside-range")
    whole = solve(case, output="whole").summary
    assert whole["budget"]["T"]["stored"] == pytest.approx(20_000, rel=1e-5)
    looks = itertools.count(1)
    monkeypatch.setattr(StopRequest, "cause", lambda *_: "a test" * (next(looks) == 90))
    with pytest.raises(Stopped):
        solve(case, output="out")
    assert 3 < len(history("out")) < 40
    assert Checkpoint.newest(Path("out")).record["numbers"]["scales"]["T"] > 3
    resumed = solve(case, output="out", resume=True).summary
    assert_same_history("out", "whole", rel=1e-6)
    assert resumed["budget"]["T"] == pytest.approx(whole["budget"]["T"], abs=0.02)


def test_the_audit_catches_a_table_that_misses_the_latent_heat(monkeypatch):
    rescaled(monkeypatch, T=1e-2)
    monkeypatch.setattr("halocline.model.scales.types.OUTGROWN", 1e9)
    found = solve(situation("latent-outside-range")).summary
    assert kinds(found) == ["balance"] and abs(found["budget"]["T"]["remainder"]) > 1000


def test_a_daily_wave_is_followed_about_any_temperature():
    runs = {t0: solve(situation("tolerance-kelvin", {"parameters.T0": t0})) for t0 in (283.15, 0)}
    for level, result in runs.items():
        assert result.summary["probes"]["deep"]["T"] - level == pytest.approx(-0.155, abs=3e-3)
        assert result.summary["window"]["dominant_period"] == pytest.approx(86_400, rel=1e-3)
    assert len(runs[283.15].history) == pytest.approx(len(runs[0].history), rel=0.02)


@pytest.mark.parametrize("level", [101.325, long(0)])
def test_a_pressure_wave_is_followed_about_any_level(level):
    found = solve(situation("tolerance-pressure-level", {"parameters.p0": level})).summary
    assert found["probes"]["mid"]["velocity_x"] == pytest.approx(-0.0355, rel=0.015)
    assert not found["warnings"]


@pytest.mark.long
def test_full_gravity_damps_no_wave():
    brief = {"time.method": "bdf2", "time.end": 28.1, "output.window": None, "parameters.w": 0}
    case = situation("imex-wave", brief | {"flow.force": [0, "-g*(w + beta*S)"]})
    plain_force, full = (solve(vary(case, {"parameters.w": w})) for w in (0, 1))
    assert column(full, "integrals.mode") == pytest.approx(
        column(plain_force, "integrals.mode"), abs=1e-4
    )


def test_the_scales_of_a_case_in_kelvin_are_those_in_celsius():
    def scales_at(level):
        walls = {"xmin.T.value": f"{level} + 2*(t > 50)", "xmax.T.value": level}
        overrides = {f"boundary.{key}": value for key, value in walls.items()}
        overrides |= {"scalars.T.initial": level, "time": {"step": 1, "end": 100}}
        case = plain(overrides | {"flow.force": [0, "9.81*(T/300 - 1)"]})
        return model.Model(case, Plan.of(case, MPI.COMM_WORLD).build_domain()).scales

    kelvin, celsius = scales_at(293), scales_at(20)
    assert kelvin.sizes == pytest.approx(celsius.sizes) and kelvin.sizes["T"] == 2
    assert kelvin.transient_speed == pytest.approx(celsius.transient_speed)
