"""Air and water with no scheme named. The references are our own, on finer meshes, or closed."""

import math

import pytest

from halocline import load_case
from support.air import WARM_SIDE, WATER, box, in_time
from support.cavity import nusselt
from support.inputs import kinds
from support.manufactured import solve
from support.references import CAVITY_NUSSELT

pytestmark = pytest.mark.xdist_group("air")
TANK = WATER | {"mesh.box": [[0, 0.4], [0, 0.2]], "mesh.cells": [16, 8]}
LAYERED = "293 + 5*tanh((y - 0.1)/0.04)"


@pytest.mark.parametrize(
    ("overrides", "flow"),
    [
        ({}, "divergence-free"),
        ({"solver.nonlinear": "picard"}, "pseudostress"),
        ({"scheme.kappa.equilibrium": 0.5}, "pseudostress"),
        ({"exact": {"velocity": [0, 0], "pressure": 0, "T": "x"}}, "pseudostress"),
    ],
)
def test_only_what_belongs_to_the_papers_keeps_their_scheme(overrides, flow):
    assert box(overrides).spec.scheme.flow_formulation == flow


@pytest.mark.parametrize(("side", "flux"), [(0.07, 1.392e-3), (0.1, 1.88e-3)])
def test_air_in_a_box(side, flux):
    found = solve(box({"boundary": WARM_SIDE}, side, 16)).summary
    assert nusselt(found) == pytest.approx(flux, rel=0.015) and found["warnings"] == []
    assert 287.5 < found["scalars"]["T"]["min"] < found["scalars"]["T"]["max"] < 298.5


def test_the_gap_of_a_window():
    gap = {"mesh": {"box": [[0, 0.016], [0, 1]], "cells": [6, 60]}, "boundary": WARM_SIDE}
    exact = 9.81 / 293 * 10 * 0.016**2 / (72 * math.sqrt(3) * 1.5e-5)
    assert solve(box(gap)).summary["velocity"]["max"] == pytest.approx(exact, rel=0.03)


def test_layered_water_stays_at_rest():
    assert solve(box(TANK | in_time(1, 60, LAYERED))).summary["velocity"]["max"] < 1e-5


def test_a_lock_keeps_to_the_range_of_its_data():
    lock = WATER | {"mesh": {"box": [[0, 0.4], [0, 0.1]], "cells": [32, 8]}}
    result = solve(box(lock | in_time(0.25, 6, "293 + 5*tanh((x - 0.2)/0.02)")))
    assert result.summary["velocity"]["max"] > 0.01
    for row in result.history:
        assert 288 - 1e-9 <= row["scalars.T.min"] < row["scalars.T.max"] <= 298 + 1e-9
        assert row["scalars.T.mean"] == pytest.approx(293, abs=1e-9)


def test_a_source_may_lead_beyond_the_data():
    heated = in_time(1, 10) | {"parameters.beta": 0, "scalars.T.source": 1}
    assert solve(box(heated, cells=4)).summary["scalars"]["T"]["mean"] == pytest.approx(303)


def test_a_coarse_mesh_says_how_far_off_it_is():
    found = solve(box({"boundary": WARM_SIDE}, 0.1, 6)).summary
    assert kinds(found) == ["accuracy"] and "mesh.refine = 1" in found["warnings"][0]["message"]
    error = abs(nusselt(found) - 1.88e-3)
    assert 0.5 < found["estimate"]["flux"]["T"]["xmax"] / error < 3
    assert min(found["estimate"]["force"]["xmin"]) > 0 and found["estimate_is_rough"]


@pytest.mark.parametrize(
    ("scheme", "cells"),
    [*(("divergence-free", n) for n in (4, 6, 16)), *(("augmented-mixed", n) for n in (10, 24))],
)
def test_the_cavity_is_warned_of_if_it_is_off_and_not_if_it_is_right(scheme, cells):
    overrides = {"scheme.name": scheme, "mesh.cells": cells, "parameters.Ra": 1e6}
    found = solve(load_case("heated-cavity", overrides)).summary
    error = abs(nusselt(found) / CAVITY_NUSSELT[1e6] - 1)
    assert error > 0.005 if "accuracy" in kinds(found) else error < 0.03
