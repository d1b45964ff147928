"""`[fluid]`, its fits, and numbers with units."""

import subprocess
import sys
from pathlib import Path

import gsw
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from hypothesis import given, settings
from hypothesis import strategies as st

from halocline import InputError, load_case, vary
from halocline.expressions.parameters import evaluate
from halocline.expressions.parsing import ExpressionError, parse
from halocline.expressions.units import measured
from halocline.physics.fluid_fits import PROPERTIES, fitted
from halocline.results.upgrade import changes_since, with_stored_meaning
from support.commands import halocline
from support.heat import air, box, duct
from support.inputs import plain
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("fluids")


@pytest.mark.parametrize(
    ("material", "pressure", "temperatures"),
    [
        ("air", 101325, (300, 160, 1400)),
        ("Water", 101325, (300, 274, 277, 372)),
        ("water", 101325, (400, 374, 900)),
        ("water", 1e7, (500, 300, 570)),
        ("nitrogen", 101325, (70, 65, 77)),
    ],
)
def test_the_fits_are_coolprops_values(material, pressure, temperatures):
    fit = fitted(material, pressure, temperatures[0])
    for key, theirs, error in zip(PROPERTIES, "DVLC", (2e-5, 1e-3, 1e-3, 1e-3), strict=True):
        for T in temperatures:
            wanted = PropsSI(theirs, "T", T, "P", pressure, material)
            assert evaluate(parse(fit.law(key)), {"T": T}) == pytest.approx(wanted, rel=error)


def test_sea_water_has_the_density_of_teos_10():
    case = box({"fluid": {"material": "seawater", "temperature": "10 degC"}})
    assert case.spec.scalars["S"].initial == 35
    for S, celsius in ((35, 10), (0, 4), (20, 30), (40, 0)):
        ours = evaluate(parse(case.spec.fluid.fit.law("density")), {"T": celsius + 273.15, "S": S})
        assert ours == pytest.approx(gsw.rho_t_exact(S, celsius, 0), abs=0.02)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 298.15) for text in ("25 degC", "25 °C", "25°C", "77 degF", "25 ℃")),
        *((text, 10) for text in ("10 W/m2K", "10 W/(m^2 K)", "10 W/m²/K", "1e1 W/m**2/degC")),
        ("3 l/min", 5e-5),
        ("36 m3/h", 0.01),
        ("\u22125 W", -5),
        ("4.18 kJ/kg K", 4180),
        ("1.8e-5 Pa s", 1.8e-5),
        ("2 1/s", 2),
        (".5bar", 5e4),
    ],
)
def test_units_as_people_type_them(text, value):
    assert parse(measured(text)) == pytest.approx(value)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("0123456789.e-+*/^() mWKsg°C%²_", max_size=12))
def test_any_text_is_a_finite_number_or_is_refused(text):
    try:
        assert abs(parse(measured("2 " + text))) < 1e308
    except ExpressionError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary.xmin.T.value": "5 W"}, "xmin.T.value: '5 W' is of the wrong kind.* such as K"),
        ({"boundary.ymin.T.transfer": "10 W/mK"}, r"such as W/m\^2/K"),
        ({"boundary.ymin.pressure": "3 l/min"}, "such as Pa"),
        ({"parameters.P": "5 K", "boundary.ymin.T.supply": "P"}, "such as W"),
        ({"boundary.xmin.T.value": "25 degrees_warm"}, "no unit that is known"),
        ({"boundary.xmin.T.value": 25}, 'xmin.T.value: 25 would be in kelvin.* "25 degC"'),
        ({"parameters.T0": 20, "fluid.temperature": "T0"}, "fluid.temperature: 20 would be"),
        ({"scalars.C": {"diffusivity": 1, "initial": "420 ppm"}}, "the scalar's own"),
        ({"scalars.C": {}}, "scalars.C.diffusivity: is missing"),
        ({"fluid.material": "ari"}, "Did you mean 'air'"),
        ({"fluid": {"density": 1}}, "give a material, or else its dynamic_viscosity"),
        ({"fluid.material": "water", "fluid.temperature": "-5 degC"}, "a liquid from 273.16"),
    ],
)
def test_a_wrong_unit_or_state_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        air(keys)


def test_units_need_a_fluid_and_a_total_in_3d_is_not_per_metre():
    with pytest.raises(InputError, match=r"needs a \[fluid\] table"):
        plain({"flow.viscosity": "1 m^2/s"})
    assert box({"boundary.ymin.T.supply": "5 W/m"})
    with pytest.raises(InputError, match="such as W"):
        box({"boundary.ymin.T.supply": "5 W/m"}, 3)


def test_own_keys_win_and_defaults_follow_the_fluid():
    keys = {"flow.viscosity": 2, "boundary.ymin.T.transfer": 5, "time": {"step": 1, "end": 1}}
    case = vary(duct(keys | {"boundary.xmin.pressure": "2 kPa"}), {"fluid.temperature": 320})
    spec = case.spec
    assert (spec.flow.viscosity, spec.scalars["T"].advection) == (2, 4e6)
    assert spec.scalars["T"].initial == spec.boundary["ymin"].scalars["T"].ambient == 320
    assert spec.boundary["xmin"].scalars["T"].inflow == 320
    assert case.number(spec.boundary["xmin"].pressure) == 2


def test_water_that_would_boil_is_refused():
    water = {"fluid": {"material": "water", "gravity": [0, 0]}}
    with pytest.raises(InputError, match=r"xmin.T: T reaches 393.15 .* Nothing here boils"):
        solve(air(water | {"boundary.xmin.T.value": "120 degC"}))
    with pytest.raises(InputError, match=r"fluid.material: T reaches 4"):
        solve(air(water | {"boundary.xmin.T": {"supply": 100}}))


def test_a_stored_case_keeps_its_fits_and_needs_no_library():
    stored = air()
    Path("stored.toml").write_text(stored.to_toml().replace("-3.26", "-3.25"))
    older = load_case("stored.toml")
    assert older.spec.fluid.fit != stored.spec.fluid.fit and not changes_since(older, stored)
    assert with_stored_meaning(stored, older).spec.fluid.fit == older.spec.fluid.fit
    script = (
        "import sys, halocline; halocline.load_case('heated-cavity');"
        "assert not {'pint', 'CoolProp', 'gsw', 'embreex'} & sys.modules.keys();"
        "halocline.load_case('stored.toml'); assert 'CoolProp' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_check_prints_the_properties_and_the_numbers():
    Path("air.toml").write_text(air({"fluid.temperature": 300}).to_toml())
    printed = halocline("check", "air.toml").stdout
    assert "density = 1.177 kg/m^3" in printed and "Prandtl number = 0.707" in printed
    assert "Rayleigh number = 88" in printed and "Reynolds number" in printed


def test_every_component_of_a_walls_shear_is_in_pascals():
    """The lid slides along x and out of the plane, 0.1 m over the floor."""
    keys = {"mesh.periodic": ["x"], "flow.components": 3, "output.walls.floor": "ymin"}
    keys |= {"boundary": {"ymax": {"velocity": [0.01, 0, 0.02], "T": {"value": 300}}}}
    solve(duct(keys), output="out")
    floor = np.genfromtxt("out/wall-floor.csv", delimiter=",", names=True)
    assert floor["shear_x"] == pytest.approx(50 * 0.01 / 0.1)
    assert floor["shear_z"] == pytest.approx(50 * 0.02 / 0.1)
