"""Time averages and the end of a settled run, against closed forms."""

import math

import numpy as np
import pytest

from halocline import InputError, vary
from support.commands import table
from support.features import channel
from support.inputs import kinds
from support.manufactured import solve

SCHEMES = [{"name": "spectral", "degree": 2}, {"name": "divergence-free", "degree": 1}]
SWINGING = {
    "scalars.T": {"diffusivity": 1, "source": "2*pi*cos(2*pi*t)", "initial": "300 + y"},
    "boundary": {wall: {"T": {"value": "300 + y + sin(2*pi*t)"}} for wall in "34"},
    "flow.initial": ["4*y*(1 - y)", 0],
    "time": {"step": 0.01, "end": 1.5},
    "output": {"average": [0.205, 1.205], "every": 500},
}


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme["name"])
def test_the_moments_of_a_wave_survive_a_resume(scheme):
    case = channel(SWINGING | {"scheme": scheme})
    early = solve(vary(case, {"time.end": 0.7}), output="out").summary
    assert kinds(early) == ["accuracy"]
    result = solve(case, output="out", resume=True)
    assert result.summary["average"] == {"start": 0.205, "end": 1.205}
    assert result.summary["warnings"] == []
    found = result.sample([[0.3, 0.25]])
    assert found["T_mean"] == pytest.approx(300.25, abs=1e-3)
    assert found["T_variance"] == pytest.approx(0.5, rel=3e-3)
    assert found["velocity_mean"][0] == pytest.approx([0.75, 0], abs=1e-6)
    columns = {
        key: np.array([float(row[key]) for row in table("out/profile.csv")])
        for key in table("out/profile.csv")[0]
    }
    assert columns["T_mean"] == pytest.approx(300 + columns["y"], abs=1e-3)
    assert columns["velocity_mean_x"] == pytest.approx(
        4 * columns["y"] * (1 - columns["y"]), abs=1e-6
    )
    assert abs(columns["T_covariance_x"]).max() < 1e-6


def test_a_profile_counts_what_varies_along_the_period():
    still = {"diffusivity": 1e-9, "initial": "sin(2*pi*x)", "advection": 0}
    overrides = {"scheme": {"name": "spectral"}, "scalars.T": still, "boundary": {}}
    solve(
        channel(overrides | {"time": {"step": 0.1, "end": 0.3}, "output.average": [0, 0.3]}),
        output="out",
    )
    assert [float(row["T_variance"]) for row in table("out/profile.csv")] == pytest.approx(
        [0.5] * 201, rel=1e-4
    )


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme["name"])
def test_a_run_ends_when_it_has_settled(scheme):
    case = channel({"scheme": scheme, "time": {"step": 0.02, "end": 50, "until_steady": 1e-6}})
    found = solve(case).summary
    # The slowest mode decays at the rate pi^2.
    assert found["is_steady"] and 1 < found["time"] / (math.log(1e6) / math.pi**2) < 1.5
    assert found["velocity"]["rms"] == pytest.approx(math.sqrt(8 / 15), rel=1e-6)
    assert found["warnings"] == []
    short = solve(vary(case, {"time.end": 0.3})).summary
    assert not short["is_steady"] and kinds(short) == ["accuracy"]


def test_a_run_waits_for_data_that_are_still_to_change():
    time = {"step": 0.05, "end": 50, "until_steady": 1e-4}
    found = solve(
        channel({"scheme": SCHEMES[0], "time": time, "boundary.4.T.value": "1 + (t > 4)"})
    ).summary
    assert 4 < found["time"] < 7 and found["scalars"]["T"]["mean"] == pytest.approx(1, rel=1e-3)


def test_a_stretch_outside_the_run_is_refused():
    with pytest.raises(InputError, match=r"output\.average: lies outside the run"):
        channel(SWINGING | {"output": {"average": [2, 3]}})


def test_a_variance_falls_as_the_fourth_power_towards_a_wall():
    wave = {"diffusivity": 1e-9, "source": "8*pi*y*(1 - y)*cos(2*pi*t)*4*y*(1 - y)"}
    overrides = {"scheme": {"name": "spectral"}, "scalars.T": wave, "boundary.4.T.value": 0}
    in_time = {"time": {"step": 0.01, "end": 1}, "output.average": [0, 1]}
    solve(channel(overrides | in_time), output="out")
    rows = table("out/profile.csv")
    heights = np.array([float(row["y"]) for row in rows[1:40]])
    found = [float(row["T_variance"]) for row in rows[1:40]]
    assert found == pytest.approx((4 * heights * (1 - heights)) ** 4 / 2, rel=0.03, abs=1e-13)


def test_the_reynolds_stress_of_a_decaying_wave():
    """Its stream function is sin(2 pi (x + y)), and over a short time it hardly changes."""
    velocity = ["cos(2*pi*(x + y))", "-cos(2*pi*(x + y))"]
    wave = {"flow": {"viscosity": 1e-6, "initial": velocity}}
    walls = {side: {"velocity": velocity} for side in "34"}
    others = {"scheme": {"name": "spectral"}, "boundary": walls, "scalars": {}}
    in_time = {"time": {"step": 0.002, "end": 0.01}, "output.average": [0, 0.01]}
    case = channel(wave | others | in_time)
    solve(case, output="out")
    stresses = [float(row["velocity_xy_covariance"]) for row in table("out/profile.csv")]
    assert stresses == pytest.approx([-0.5] * 201, rel=1e-3)
