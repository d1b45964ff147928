"""Openings, beds, narrow sources, the faces of solids, and what a flux carries."""

import math
import re
from pathlib import Path

import pytest

from halocline import InputError, load_case
from support import pairs
from support.features import ROBUST
from support.inputs import kinds, plain
from support.manufactured import solve
from support.marks import long
from support.situations import column, situation

TAYLOR_HOOD = {"scheme.flow": "taylor-hood", "scheme.transport": "upwind"}
TAYLOR_HOOD |= {"scheme.advective_form": "convective"}
DUCT = ROBUST | {
    "mesh.box": [[0, 2], [0, 1]],
    "flow.viscosity": 0.05,
    "scalars.T.diffusivity": 0.05,
}
DUCT |= {"boundary.xmin.T.inflow": 3, "boundary.xmax.T.inflow": 5}


@pytest.mark.parametrize("overrides", [{"time.end": 0.0155}, long({}), long(TAYLOR_HOOD)])
def test_backflow_brings_no_energy(overrides):
    result = solve(situation("open-backflow", overrides))
    free_fall = math.sqrt(0.71e6)
    assert 0.4 * free_fall < max(column(result, "velocity.max")) < 0.75 * free_fall
    assert "balance" not in kinds(result.summary)


@pytest.mark.parametrize(
    ("overrides", "value"),
    [
        ({"boundary.xmin.pressure": 0.8, "boundary.xmax.pressure": 0}, 3),
        ({"boundary.xmin.pressure": 7, "boundary.xmax.pressure": 7.8}, 5),
        long({"boundary.xmin.pressure": 0, "boundary.xmax.velocity": ["4*y*(1 - y)", 0]}, 3),
        long({"boundary.xmin.pressure": 0, "boundary.xmax.pressure": 0, "flow.force": [0.4, 0]}, 3),
    ],
)
def test_a_developed_flow_enters_unchanged_and_brings_the_inflow_value(overrides, value):
    found = solve(plain(DUCT | overrides)).summary
    assert abs(found["volume_flux"]["xmax"]) == pytest.approx(2 / 3, rel=1e-8)
    assert list(found["scalars"]["T"].values()) == pytest.approx([value] * 3, abs=1e-7)


@pytest.mark.long
def test_air_that_is_drawn_through_a_vent_pays_for_its_speed():
    """Between two vents, a room whose air is light by a uniform amount."""
    vents = {"low": {"on": "xmin", "where": "y < 0.25"}, "high": {"on": "xmax", "where": "y > 0.5"}}
    room = ROBUST | {
        "mesh.boundaries": vents,
        "boundary": {name: {"pressure": 0} for name in vents},
    }
    room |= {"flow": {"viscosity": 1e-3, "force": [0, "T"]}, "time": {"step": 0.1, "end": 8}}
    room |= {"scalars.T": {"diffusivity": 1e-2, "initial": 1}, "boundary.low.T.inflow": 0}
    result = solve(plain(room, cells=8))
    assert max(column(result, "velocity.max")) < 1.5 * math.sqrt(2)


@pytest.mark.parametrize(
    ("overrides", "expected"), [({"mesh.cells": 3, "parameters.Ra": 100}, 2.0), long({}, 4.776)]
)
def test_a_plume_leaves_cleanly(overrides, expected):
    """The value at Ra 1e4 is ours, with a sponge; that at 100 is near what correlations give."""
    found = solve(load_case("open-plume", overrides)).summary
    nusselt = -found["flux"]["T"]["cylinder"] / math.pi
    assert nusselt == pytest.approx(expected, rel=0.05 if overrides else 0.005)
    assert found["flux"]["T"]["far"] == pytest.approx(math.pi * nusselt, rel=1e-6)
    assert "balance" not in kinds(found)


@pytest.mark.parametrize("alpha", [1, 0.3, long(0)])
def test_fluid_slips_on_a_darcy_bed_as_beavers_and_joseph_have_it(alpha):
    overrides = {} if alpha == 1 else {"flow.beavers_joseph": alpha}
    found = solve(situation("darcy-bed", overrides)).summary["integrals"]["gap_flow"]
    expected = (1 + 3 * (10 + 2 * alpha) / (10 * (1 + 10 * alpha))) / 12
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_narrow_source_keeps_its_integral():
    off_the_grid = {"scalars.T.source": "q*exp(-((x - 0.7)^2 + (y + 1.9)^2)/w^2)/(pi*w^2)"}
    for name, overrides in {"vertex": {}, "inside": off_the_grid}.items():
        case = situation("narrow-source", overrides | {"time.end": 1e7, "output.paraview": False})
        found = solve(case, output=name).summary
        assert found["budget"]["T"]["supplied"] == pytest.approx(20 * 1e7, rel=1e-4)
        assert (found["scalars"]["T"]["mean"] - 25) * 2.818e6 * 80**2 == pytest.approx(
            2e8, rel=1e-3
        )
        logged = re.search(r"scalars.T.source totals (\S+)\.\n", Path(name, "run.log").read_text())
        assert float(logged[1]) == pytest.approx(20, rel=1e-4)


@pytest.mark.parametrize(
    ("overrides", "total"),
    [
        ({"boundary.ymin.T.flux": "-1e3*(abs(x - 0.31) < 0.001)"}, 2),
        long({"scalars.T.source": "1e4*((x - 0.4)^2 + (y - 0.3)^2 < 0.01^2)"}, math.pi),
        long(
            ROBUST
            | {
                "mesh.axisymmetric": True,
                "scalars.T.source": "exp(-(x^2 + (y - 0.3)^2)/0.01^2)/0.01^3",
            },
            math.pi**1.5,
        ),
    ],
)
def test_a_narrow_heater_keeps_its_power(overrides, total):
    found = solve(plain(overrides | {"boundary.ymax.T.value": 0})).summary
    assert found["flux"]["T"]["ymax"] == pytest.approx(total, rel=2e-4)


@pytest.mark.parametrize("listed", [{}, {"boundary.interface": None}])
def test_a_face_of_a_solid_conducts_whether_it_is_listed_or_not(listed):
    integrals = {
        "heat": {"of": "-dy(T)", "on": "interface"},
        "length": {"of": 1, "on": "interface"},
    }
    overrides = {"output.integrals": integrals, "region.plate.scalars.T.diffusivity": "k"}
    for k, flux in ((1, 1), (5, 1.25)):
        found = solve(
            situation("interface-listed", listed | overrides | {"parameters.k": k})
        ).summary
        assert found["flux"]["T"]["lid"] == pytest.approx(flux) and not found["warnings"]
        assert found["integrals"] == pytest.approx({"heat": flux, "length": 1})


def test_a_face_that_a_condition_makes_a_thin_wall_is_refused_for_what_it_keeps_out():
    solute = {"scalars.C.diffusivity": 1, "region.plate.scalars.C.absent": True}
    with pytest.raises(InputError, match=r"no T would cross it.*T = \{ flux = 0 \}"):
        solve(situation("interface-listed", solute | {"boundary.interface.C.value": 1}))


def test_a_flux_carries_the_integral_of_a_heat_capacity_that_varies():
    found = solve(situation("flux-with-cp-of-T", {"mesh.cells": [32, 4]})).summary
    assert found["flux"]["T"]["xmax"] + found["flux"]["T"]["xmin"] == pytest.approx(1000, rel=1e-4)
    assert "balance" not in kinds(found)


def test_an_advection_that_jumps_along_the_flow_is_warned_of():
    overrides = {
        "mesh.regions.a": "x > 1",
        "region.a.scalars.T.advection": 3,
        "boundary.xmax.pressure": 0,
    }
    found = solve(
        plain(DUCT | overrides | {"boundary.xmin.pressure": 0.8, "scalars.T.source": 1})
    ).summary
    assert "balance" in kinds(found)


def test_a_wall_that_both_heats_and_cools_balances_round_an_axis():
    found = solve(pairs.case_with(["axisymmetric"])).summary
    assert abs(found["flux"]["T"]["ymin"]) < 1e-8 and found["warnings"] == []
