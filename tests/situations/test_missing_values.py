"""A value that is left out, or a law that does not hold, is refused with the line to add."""

import pytest

from halocline import InputError
from support.air import WARM_SIDE, WATER, box, duct, in_time
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("air")
DENSITY = [[0, 999.84], [4, 999.97], [10, 999.7], [20, 998.21], [30, 995.65]]


def test_a_run_in_kelvin_does_not_start_from_zero():
    start_up = {"boundary": WARM_SIDE, "time": {"step": 0.05, "end": 1}}
    with pytest.raises(InputError, match=r"air.toml: scalars.T.initial: .*add initial = 293"):
        solve(box(start_up))
    found = solve(box(start_up | {"scalars.T.initial": 293})).summary
    assert found["scalars"]["T"]["mean"] == pytest.approx(293)
    assert found["flux"]["T"]["xmax"] == pytest.approx(3.39e-4, rel=0.03)


def test_zero_is_the_default_where_the_data_hold_it():
    about_zero = {"parameters.hot": 5, "parameters.cold": -5, "parameters.beta": 0}
    result = solve(box(about_zero | {"boundary": WARM_SIDE, "time": {"step": 0.05, "end": 0.05}}))
    assert result.summary["scalars"]["T"]["mean"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ({}, r"boundary.xmin.T: fluid enters here with no value of T.*T = \{ value = 303"),
        ({"boundary.xmin.T.flux": 0}, "boundary.xmin.T: fluid enters here"),
        ({"boundary.xmin.T.value": 293, "boundary.xmax.T.flux": 0}, 'xmax.T: .*T = "outflow"'),
        ({"boundary.xmin": {"pressure": 0.03}}, r"xmin.T: .*only by openings.*inflow = 303"),
    ],
)
def test_what_enters_needs_a_value_and_what_leaves_a_way_out(ends, message):
    with pytest.raises(InputError, match=message):
        solve(duct(ends))


def test_the_duct_with_its_inlets_value():
    found = solve(duct({"boundary.xmin.T.value": 293})).summary
    assert found["scalars"]["T"]["mean"] == pytest.approx(295.4, abs=0.1)
    assert found["flux"]["T"]["ymin"] == pytest.approx(-6.38e-3, rel=0.03)


def tabulated(offset, **overrides):
    case = {
        "tables.rho.rows": DENSITY,
        "parameters.offset": offset,
        "mesh.grading": 0.6,
        "flow.force": [0, "9.81*(1 - rho(T - offset)/998.2)"],
        "boundary": WARM_SIDE,
    }
    return box(WATER | case | overrides, side=0.01, cells=10)


def test_a_table_in_celsius_is_not_read_in_kelvin():
    with pytest.raises(InputError, match=r"tables.rho.*outside"):
        solve(tabulated(0))
    assert solve(tabulated(273.15)).summary["flux"]["T"]["xmax"] == pytest.approx(7.3e-6, rel=0.03)
    held = solve(tabulated(0, **{"tables.rho.outside": "hold"})).summary
    assert held["flux"]["T"]["xmax"] == pytest.approx(1.4e-6)


def test_a_field_that_leaves_its_table_during_the_run_ends_it():
    heated = in_time(1, 100) | {"scalars.T.source": 1, "boundary": {}}
    with pytest.raises(InputError, match=r"tables.rho.*outside"):
        solve(tabulated(273.15, **heated))


def test_cross_diffusion_that_is_ill_posed_is_refused():
    pair = {
        "scalars.T.cross_diffusivity.C": 2e-5,
        "scalars.C": {"diffusivity": 1.5e-5, "cross_diffusivity": {"T": 2e-5}, "initial": 0},
    }
    with pytest.raises(InputError, match="cross_diffusivity"):
        solve(box(in_time(0.1, 1) | pair | {"boundary": WARM_SIDE}))
