"""Every key of a `[fluid]` case takes any unit of its kind, and meets every other feature."""

import re

import pytest

from halocline import InputError
from support import pairs_in_si, spellings
from support.inputs import kinds
from support.manufactured import solve
from support.marks import long_except

pytestmark = pytest.mark.xdist_group("pairs in SI")
IN_OTHER_UNITS = {
    "fluid.temperature": ("80.33 degF", 300),
    "fluid.pressure": ("1 atm", 101325),
    "fluid.gravity": ("-1 ft/s^2", -0.3048),
    "fluid.density": ("1 lb/ft^3", 16.018463),
    "fluid.dynamic_viscosity": ("1 cP", 1e-3),
    "fluid.conductivity": ("1 mW/cm/K", 0.1),
    "fluid.heat_capacity": ("1 cal/g/K", 4184),
    "radiation.ambient": ("-3.15 degC", 270),
    "region.7.conductivity": ("1 W/mm/K", 1e3),
    "region.7.density": ("1 g/cm^3", 1e3),
    "region.7.heat_capacity": ("1 kJ/kg/K", 1e3),
}
OF_FLUID = {
    key: value
    for key, value in spellings.expression_keys().items()
    if key.startswith(spellings.OF_FLUID)
}


def test_no_key_of_a_fluid_is_left_out():
    without_unit = {key for key in OF_FLUID if key.endswith(("emissivity", "salinity"))}
    assert OF_FLUID.keys() - without_unit == IN_OTHER_UNITS.keys()
    used = {key for feature in pairs_in_si.FEATURES.values() for key in feature}
    used = {re.sub(r"boundary\.\w+", "boundary.1", key.replace(".block.", ".7.")) for key in used}
    assert OF_FLUID.keys() - used == {"fluid.temperature"}


@pytest.mark.parametrize("key", IN_OTHER_UNITS)
def test_a_key_takes_other_units_and_refuses_the_wrong_kind(key):
    def number(text):
        is_vector = isinstance(OF_FLUID[key], list)
        case = spellings.with_one_key(key, [0, text] if is_vector else text)
        value = case.to_dict()
        for part in key.split("."):
            value = value[part]
        return case.number(value[1] if is_vector else value)

    text, wanted = IN_OTHER_UNITS[key]
    assert number(text) == pytest.approx(wanted)
    with pytest.raises(InputError, match=f"{key}.* of the wrong kind"):
        number("1 l/min")


@pytest.mark.parametrize("number", long_except(range(pairs_in_si.CASES), 2))
def test_features_run_together_and_balance_their_heat(number):
    cases, refused = pairs_in_si.covering()
    assert set().union(*cases) == pairs_in_si.FEATURES.keys()
    assert all(re.fullmatch(r"pairs\.toml: [\w.]+: .{20,}", text) for text in refused.values())
    for names in cases[number :: pairs_in_si.CASES]:
        found = solve(pairs_in_si.case_with(names)).summary
        assert not {"balance", "stability"} & set(kinds(found)), (names, found["warnings"])
        assert 292 < found["scalars"]["T"]["min"] < found["scalars"]["T"]["max"] < 297, names
        assert found["flux"]["T"]["lid"] < 0, names
