"""Stability and sensitivities with the terms that are never assembled, against closed forms."""

import math

import pytest
from scipy.optimize import brentq

import halocline
from support.heat import SCHEMES, SIGMA, air, box, duct, folding_fan
from support.marks import long_except

pytestmark = pytest.mark.xdist_group("linearised")
MIRRORS = {f"boundary.{side}.velocity": "slip" for side in ("xmin", "xmax")}


def growth(case):
    found = halocline.solve(case, stability=True, quiet=True).summary
    return found["stability"]["eigenvalues"][0][0]


def test_a_fan_whose_curve_rises_surges():
    """The plug of fluid between slip walls has only inertia and a drag against the fan."""
    keys = {f"boundary.{side}.velocity": "slip" for side in ("ymin", "ymax")}
    keys |= {"boundary.xmin.fan": "5e3*(flow_rate - 1e-3)", "flow.drag": 0.2}
    assert growth(duct(keys)) == pytest.approx(5e3 * 0.1 / 1000 - 0.2, rel=1e-5)


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "divergence-free"))
def test_two_insulated_plates_even_out_by_radiation(scheme):
    keys = MIRRORS | {"radiation.emissivity": 1, "fluid.conductivity": 10, "scheme.name": scheme}
    keys |= {"mesh": {"box": [[0, 0.1], [0, 1]], "cells": [1, 16]}}
    exchange = 2 * 4 * SIGMA * 300**3
    wave = brentq(lambda k: 10 * k * math.cos(k / 2) + exchange * math.sin(k / 2), 3, 6.2)
    assert growth(box(keys)) == pytest.approx(-10 / 1200 * wave**2, rel=2e-3)


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "divergence-free"))
def test_a_sealed_gas_cools_faster_as_its_pressure_falls(scheme):
    """By CoolProp, air at 20 degC has a c_p/c_v of 1.402 and a diffusivity of 2.1348e-5 m^2/s."""
    keys = {f"boundary.{side}.T.value": "20 degC" for side in ("xmin", "xmax")}
    keys |= {"fluid.gravity": [0, 0], "scheme.name": scheme}
    keys |= {f"boundary.{side}.velocity": "slip" for side in ("ymin", "ymax")}
    keys |= {"fluid.dynamic_viscosity": 1e-3}
    phase = brentq(lambda a: math.sin(a) + a * math.cos(a) / 0.402, 1.6, 3)
    assert growth(air(keys)) == pytest.approx(-2.1348e-5 * (phase / 0.01) ** 2, rel=3e-3)


def test_the_sensitivities_of_a_fans_flow():
    keys = {"parameters": {"top": 3000, "mu": 50}, "fluid.dynamic_viscosity": "mu"}
    keys |= {"boundary.xmin.fan": "top - 4e5*flow_rate"}
    found = halocline.solve(duct(keys), sensitivity=True, goal="volume_flux.xmax", quiet=True)
    wanted = {"top": 1 / 1e6, "mu": -3000 * 1.2e4 / 1e6**2}
    assert found.summary["sensitivity"] == pytest.approx(wanted, rel=1e-5)


def test_the_sensitivities_of_a_radiating_gas_are_those_of_two_runs():
    keys = {"parameters": {"hot": 310, "grey": 0.6}, "boundary.xmin.T.value": "hot"}
    keys |= {"radiation.emissivity": "grey", "solver.tolerance": 1e-11}
    found = halocline.solve(air(keys), sensitivity=True, goal="flux.T.xmax", quiet=True).summary
    for name, step in (("hot", 0.1), ("grey", 0.002)):
        low, high = (
            halocline.solve(air(keys | {f"parameters.{name}": value}), quiet=True).summary
            for value in (keys["parameters"][name] - step, keys["parameters"][name] + step)
        )
        change = high["flux"]["T"]["xmax"] - low["flux"]["T"]["xmax"]
        assert found["sensitivity"][name] == pytest.approx(change / (2 * step), rel=1e-4)


def test_an_arc_follows_a_fan_round_its_fold():
    result = halocline.solve(folding_fan(), quiet=True)
    found, on_arc = result.summary, result.history[len(result.history) // 2]
    assert on_arc["linear_iterations"] > 2 * on_arc["nonlinear_iterations"]
    assert found["volume_flux"]["xmax"] == pytest.approx(4e-3, rel=1e-6)
    assert len(found["continuation"]["folds"]) == 2
