"""`time.step` is the longest step. The references are closed forms, or our own with short steps."""

import numpy as np
import pytest

from halocline import build_case
from support.air import WARM_FLOOR, WARM_SIDE, box, in_time
from support.cavity import nusselt
from support.manufactured import solve
from support.situations import column, steps

pytestmark = pytest.mark.xdist_group("air")


def start_up(step, **overrides):
    return solve(box(in_time(step, 2) | {"boundary": WARM_SIDE} | overrides))


def test_a_long_step_is_shortened_and_its_multiples_are_met():
    result = start_up(1)
    assert nusselt(result.summary) == pytest.approx(4.573e-4, rel=0.01)
    assert {1, 2} <= set(column(result, "time")) and len(steps(result)) < 60


def test_an_accurate_step_is_not_shortened():
    assert steps(start_up(0.02)) == pytest.approx([0.02] * 100)


def test_the_control_can_be_switched_off():
    assert steps(start_up(1, **{"time.tolerance": False})) == [1, 1]


def test_a_long_step_does_not_damp_the_onset_of_convection():
    layer = in_time(10, 100, "298 - 500*y + 0.01*noise(1)") | {"boundary": WARM_FLOOR}
    found = solve(box(layer, cells=12)).summary
    assert found["flux"]["T"]["ymax"] == pytest.approx(4.31e-4, rel=0.01)


@pytest.mark.parametrize("tolerance", [True, 1e-3])
@pytest.mark.parametrize("moment", ["25", "25 + 10*x"])
def test_a_pulse_between_two_steps_is_delivered(moment, tolerance):
    pulse = {"scalars.T.source": f"10*exp(-(t - ({moment}))^2)/sqrt(pi)", "parameters.beta": 0}
    case = box(in_time(10, 100) | pulse | {"time.tolerance": tolerance}, cells=4)
    assert solve(case).summary["scalars"]["T"]["mean"] == pytest.approx(303, abs=0.15)


def test_until_steady_waits_for_a_slow_solid():
    """Water cools a plastic plate that makes 50 W per metre."""
    ends = {"supply": "xmin", "drain": "xmax"}
    tables = {
        "mesh": {
            "box": [[0, 0.05], [-0.01, 0.002]],
            "cells": [5, 6],
            "regions": {"plastic": "y < 0"},
            "boundaries": {name: {"on": side, "where": "y > 0"} for name, side in ends.items()},
        },
        "flow": {"viscosity": 1e-6},
        "scalars": {"T": {"diffusivity": 0.6, "advection": 4.2e6, "capacity": 4.2e6}},
        "boundary": {
            "supply": {"velocity": ["1.5e5*y*(0.002 - y)", 0], "T": {"value": 293}},
            "drain": {"pressure": 0},
        },
    }
    plate = {"solid": True, "scalars": {"T": {"diffusivity": 0.3, "capacity": 2e6, "source": 1e5}}}
    overrides = in_time(10, 5000) | {"time.until_steady": 1e-3, "region.plastic": plate}
    found = solve(build_case(tables, overrides)).summary
    assert found["is_steady"]
    assert np.sum([found["flux"]["T"][name] for name in ends]) == pytest.approx(50, rel=0.01)
