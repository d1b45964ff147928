"""Time steps that meet the data, grow back, and add no energy."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from halocline import Stopped, load_case
from halocline.run.stop import StopRequest
from support.commands import frames, history
from support.inputs import kinds, plain
from support.manufactured import solve
from support.marks import long
from support.situations import column, situation, steps

FIXED = {"time.tolerance": False, "time.step": 400}


def pulse(overrides, **arguments):
    return solve(situation("tolerance-skips-pulse", overrides), **arguments)


def heater(flux):
    return {"boundary.xmin.T.flux": flux, "tables": {}}


def test_steps_meet_the_rows_of_a_table():
    result = pulse({})
    assert result.summary["scalars"]["T"]["mean"] == pytest.approx(60, rel=2e-3)
    assert {600, 601, 660, 661} < set(column(result, "time")) and len(result.history) < 250
    assert result.summary["budget"]["T"]["remainder"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("method", ["bdf2", "imex", "backward-euler"])
@pytest.mark.parametrize("control", [FIXED, long({})], ids=["fixed", "controlled"])
def test_steps_meet_a_switch_and_take_its_data_from_before(method, control):
    result = pulse(control | heater("-(t >= 610)*(t < 670)") | {"time.method": method})
    assert {610, 670} < set(column(result, "time")) and not result.summary["warnings"]
    assert result.summary["scalars"]["T"]["mean"] == pytest.approx(60, rel=1e-7)


def test_a_smooth_pulse_is_found_with_error_control_and_warned_of_without():
    bump = heater("-exp(-((t - 1790)/5)^2)")
    assert pulse(bump).summary["scalars"]["T"]["mean"] == pytest.approx(5 * np.pi**0.5, rel=5e-3)
    assert kinds(pulse(bump | FIXED).summary) == ["accuracy"]


@pytest.mark.parametrize("control", [FIXED, {}], ids=["fixed", "controlled"])
def test_no_step_is_longer_than_max_step(control):
    lengths = steps(pulse(control | {"time.max_step": 90}))
    assert 75 < max(lengths) <= 90 * (1 + 1e-9)


def test_a_short_first_step_does_not_set_the_frames_and_a_stop_is_heard_between_them(monkeypatch):
    overrides = {"time.step": 0.1, "output.picture": False}
    pulse(overrides, output="whole")
    assert frames("whole") == pytest.approx(np.linspace(0, 3600, 201))
    monkeypatch.setattr(
        StopRequest, "cause", lambda *_: "a test" * Path("out/fields/fields_20.vtu").exists()
    )
    with pytest.raises(Stopped):
        pulse(overrides, output="out")
    assert len(frames("out")) == 21 and float(history("out")[-1]["time"]) > frames("out")[-1] + 18
    monkeypatch.setattr(StopRequest, "cause", lambda *_: "")
    pulse(overrides, output="out", resume=True)
    assert frames("out") == frames("whole")


@pytest.mark.parametrize(
    ("overrides", "least"),
    [
        ({"time.end": 42.15}, 0.98),
        ({"time.end": 42.15, "time.tolerance": False, "time.step": 0.7025}, 0.8),
        long({}, 0.94),
        long({"time.tolerance": 1e-2}, 0.5),
        long({"time.tolerance": 1e-4}, 0.992),
    ],
)
def test_imex_adds_no_energy_to_a_wave(overrides, least):
    result = solve(situation("imex-wave", overrides))
    times, mode = (np.array(column(result, key)) for key in ("time", "integrals.mode"))
    assert least < abs(mode[times > times[-1] - 7.1]).max() < mode[0]
    assert result.summary["window"]["period"]["integrals"]["mode"] == pytest.approx(14.05, rel=0.04)


def impulsive_start(step):
    overrides = {"mesh.cells": 4, "time.end": 0.4, "time.step": step, "output": {}}
    overrides |= {"time.tolerance": False}
    result = solve(situation("imex-step", overrides))
    # Our own value, from bdf2 with steps of 0.0025 on the same mesh.
    assert result.summary["velocity"]["rms"] == pytest.approx(1.08304, rel=1e-4)
    return steps(result)


def test_imex_grows_back_after_a_hard_start():
    lengths = impulsive_start(0.01)
    assert min(lengths) < 0.002 and max(lengths[-20:]) == pytest.approx(0.01)


def test_operators_from_after_an_inlets_jump_spare_imex_the_shortest_steps():
    assert min(impulsive_start(0.005)) == pytest.approx(0.0025)


@pytest.mark.long
def test_imex_sheds_vortices_at_the_longest_stable_step():
    result = solve(situation("imex-step", {"time.tolerance": False}))
    late = [row for row in result.history if row["time"] > 4.3]
    drag, lift = (20 * max(row[f"force.cylinder.{axis}"] for row in late) for axis in "xy")
    assert drag == pytest.approx(3.23, rel=0.02) and lift == pytest.approx(1, rel=0.05)
    assert len(result.history) < 4500


@pytest.mark.parametrize("overrides", [{"time.end": 100, "mesh.cells": [12, 8]}, long({})])
def test_gallium_melts_with_few_failed_steps(overrides):
    quiet = {"output.paraview": False, "output.picture": False}
    result = solve(
        situation("gallium", overrides | quiet | {"time.tolerance": False}), output="out"
    )
    failed = len(re.findall("no convergence", Path("out/run.log").read_text()))
    assert failed < 0.1 * len(result.history) and "balance" not in kinds(result.summary)
    assert all(a < b for a, b in itertools.pairwise(column(result, "integrals.melted")[2:]))


def test_a_melting_front_does_not_set_the_default_step():
    coarse = {"time.end": 100, "mesh.cells": [12, 8]}
    ours = solve(situation("gallium", coarse))
    fine = solve(situation("gallium", coarse | {"time.step": 1, "time.tolerance": False}))
    assert ours.summary["integrals"] == pytest.approx(fine.summary["integrals"], rel=0.01)
    assert len(steps(ours)) < 40


def test_the_limiter_does_not_set_the_step_of_a_flow_that_follows_its_scalar():
    start = {"mesh.cells": [16, 8], "time.end": 0.004}
    limited, free = (
        solve(load_case("elder", start | {"scalars.C.bounds": b})) for b in (True, False)
    )
    assert len(steps(limited)) < len(steps(free))


def test_the_budget_of_a_capacity_that_changes_in_time():
    scalar = {"diffusivity": 1, "capacity": "1 + t", "source": "2*(1 + t)", "initial": 0}
    found = solve(plain({"scalars.T": scalar, "time": {"end": 1, "step": 0.05}}, 2)).summary
    assert found["scalars"]["T"]["max"] == pytest.approx(2, rel=1e-6)
    assert found["budget"]["T"]["stored"] == pytest.approx(3, rel=0.02)
    assert "balance" not in kinds(found)
