"""Totals, fans, contacts and sheets, against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import halocline
from halocline import InputError, vary
from halocline.mesh.interfaces import FLUID, far_side
from support.heat import SCHEMES, box, duct, folding_fan, layers
from support.inputs import kinds
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("heat conditions")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_heated_duct_balances_in_watts(scheme, capsys):
    keys = {"scheme.name": scheme, "boundary.xmin.flow_rate": "6 l/min"}
    keys |= {"boundary.ymin.T": {"supply": "2 kW"}, "boundary.xmin.T": {"inflow": "20 degC"}}
    keys |= {"output.probes": {"a": [0.4, 0.05], "b": [0.8, 0.05]}, "fluid.conductivity": 4}
    found = halocline.solve(duct(keys)).summary
    assert found["volume_flux"]["xmin"] == pytest.approx(-1e-4, rel=1e-10)
    assert found["flux"]["T"]["ymin"] == pytest.approx(-2000)
    assert found["surfaces"]["xmax"]["T"]["bulk"] - 293.15 == pytest.approx(2000 / 400, rel=0.02)
    # Poiseuille's drop, in Pa.
    slope = 12 * 50 * 1e-4 / 0.1**3
    drop = found["probes"]["a"]["pressure"] - found["probes"]["b"]["pressure"]
    assert drop == pytest.approx(0.4 * slope, rel=2e-3)

    balance = found["heat_balance"]
    assert balance["entering"]["xmax"] == pytest.approx(-2000, rel=0.02)
    assert balance["stored"] == pytest.approx(0, abs=1e-3)
    assert "heat that enters, in W/m, with what flows counted from" in capsys.readouterr().out


def test_a_flow_rate_brings_no_velocity_out_of_the_plane():
    """Downstream, the lid drags the fluid into Couette's profile."""
    keys = {"flow.components": 3, "boundary.xmin.flow_rate": 1e-4}
    keys |= {"boundary.ymax.velocity": [0, 0, 1e-3]}
    keys |= {"output.probes": {"inlet": [0, 0.05], "far": [0.8, 0.05]}}
    found = solve(duct(keys)).summary
    assert found["volume_flux"]["xmax"] == pytest.approx(1e-4, rel=1e-10)
    speeds = [found["probes"][name]["u_z"] for name in ("inlet", "far")]
    assert speeds == pytest.approx([0, 5e-4], abs=1e-5)


def test_a_fan_finds_where_its_curve_meets_the_ducts():
    """The grille at the outlet adds its loss to Poiseuille's."""
    keys = {"boundary.xmin.fan": "3000*(1 - (flow_rate/2e-3)^2)"}
    keys |= {"boundary.xmax": {"fan": "-1e8*flow_rate*abs(flow_rate)"}}
    found = solve(duct(keys)).summary
    flow = brentq(lambda q: 3000 * (1 - (q / 2e-3) ** 2) - 1e8 * q**2 - 6e5 * q, 0, 1)
    assert found["volume_flux"]["xmax"] == pytest.approx(flow, rel=1e-6)
    assert 2 * found["force"]["ymax"][0] == pytest.approx(0.1 * 6e5 * flow, rel=1e-5)
    assert found["nonlinear_iterations"] < 12


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_contact_and_a_supply_add_their_resistances(scheme):
    keys = {"region.chip.scalars.T.supply": "10 W", "boundary.paste.T.contact": "1e4 W/m2K"}
    found, flux = solve(layers(keys | {"scheme.name": scheme})).summary, 10 / 0.01
    face = 300 + flux * 0.004 / 0.5
    assert found["surfaces"]["face"]["T"]["mean"] == pytest.approx(face, abs=1e-6)
    top = face + flux * (0.004 / 60.5 + 1e-4)
    chip = found["regions"]["chip"]["T"]
    assert chip["max"] == pytest.approx(top + flux * 0.002 / (2 * 148), abs=1e-6)
    assert chip["mean"] == pytest.approx(top + flux * 0.002 / (3 * 148), abs=1e-6)
    assert found["heat_balance"]["supplied"] == pytest.approx(10) and "balance" not in kinds(found)

    assert found["scalars"]["T"]["max"] == pytest.approx(chip["max"])

    keys = {"boundary.paste.T.contact": 0, "boundary.floor.T.value": 350, "scheme.name": scheme}
    assert solve(layers(keys)).summary["flux"]["T"]["lid"] == pytest.approx(0, abs=1e-6)


def test_a_chip_that_starts_hot_cools_through_two_contacts():
    """Each solid is so good a conductor that it is a lump, and the gap insulates."""
    lump = {"solid": True, "conductivity": 1e5, "density": 1e3, "heat_capacity": 1e3}
    keys = {"region.chip": lump, "region.base": lump, "scalars.T.initial": "300 + 60*(y < 0.002)"}
    keys |= {"boundary.paste.T.contact": 1e3, "boundary.face.T.contact": 0}
    keys |= {"scheme.name": "stabilised", "time": {"step": 0.05, "end": 1}}
    found = solve(layers(keys)).summary
    gap = 60 * math.exp(-1e3 * (1 / 2e3 + 1 / 4e3))
    means = [found["regions"][part]["T"]["mean"] for part in ("chip", "base", "gap")]
    assert means == pytest.approx([320 + 2 * gap / 3, 320 - gap / 3, 300], abs=0.03)
    assert "balance" not in kinds(found)


def test_contacts_are_sorted_to_two_sides_if_they_can_be():
    assert sorted(far_side(np.array([[FLUID, 3], [2, 3], [1, 2], [5, 6]]))) == [1, 3, 6]
    assert far_side(np.array([[FLUID, 1], [1, 2], [FLUID, 2]])) is None
    assert far_side(np.array([[1, 1]])) is None


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_supply_on_a_face_inside_the_mesh(scheme):
    found = solve(layers({"boundary.paste.T.supply": "10 W", "scheme.name": scheme})).summary
    paste = 300 + 10 / 0.01 * (0.004 / 0.5 + 0.004 / 60.5)
    # Between two solids, divergence-free gives each side half, which leaves a small jump.
    allowed = 1e-6 if scheme == "stabilised" else 1e-4
    assert found["surfaces"]["paste"]["T"]["mean"] == pytest.approx(paste, abs=allowed)
    assert found["flux"]["T"] == pytest.approx(found["flux"]["T"] | {"paste": -10, "lid": 10})
    assert "balance" not in kinds(found)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sheet_conducts_beside_the_fluid(scheme):
    keys = {"scheme.name": scheme, "boundary.ymin.T.sheet": "0.2 W/K"}
    keys |= {"boundary.xmin.T.value": 310, "boundary.xmax.T.value": 300}
    found = solve(box(keys)).summary["flux"]["T"]
    assert found["xmax"] == pytest.approx(10 * (0.2 + 1e-3), rel=1e-3)
    assert found["xmin"] == pytest.approx(-found["xmax"], rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary.floor.T.contact": 1}, "boundary.floor.T: contact needs a face inside"),
        ({"boundary.lid.T.sheet": 1}, "sheet stands alone, or beside flux"),
        ({"region.chip": {"solid": True}}, "region.chip.conductivity: is missing"),
        ({"region.gap.conductivity": 1}, "region.gap.conductivity: needs solid = true"),
        ({"region.chip.material": "silikon"}, "Did you mean 'silicon'"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solve(layers(keys))


@pytest.mark.parametrize("heat", [{"supply": 5}, {"flux": -50}])
@pytest.mark.parametrize("keys", [{"boundary.xmin.flow_rate": 1e-4}, {"boundary.xmin.fan": 100}])
def test_given_heat_where_fluid_crosses_is_refused(keys, heat):
    with pytest.raises(InputError, match=r"xmin\.T: fluid crosses here"):
        solve(duct(keys | {"boundary.xmin.T": heat}))


def test_a_fan_starts_a_duct_of_one_temperature_by_newtons_method_alone(capsys):
    """At rest nothing holds that temperature, so the first Jacobian must not be taken there."""
    found = halocline.solve(vary(folding_fan(), {"continuation": None})).summary
    assert "no convergence" not in capsys.readouterr().out
    assert found["scalars"]["T"]["max"] - found["scalars"]["T"]["min"] < 1e-6
