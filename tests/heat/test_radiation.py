"""Radiation between grey surfaces, against closed forms."""

import math
from pathlib import Path

import pytest

from halocline import InputError, load_case
from support import heat
from support.heat import SCHEMES, SIGMA, box, layers
from support.inputs import kinds
from support.manufactured import solve
from support.marks import long_except

pytestmark = pytest.mark.xdist_group("radiation")
HOT, COLD = 1000, 500
BLACK = SIGMA * (HOT**4 - COLD**4)


def held(hot, *cold, **more):
    values = {hot: HOT} | dict.fromkeys(cold, COLD)
    return {f"boundary.{name}.T.value": value for name, value in values.items()} | more


@pytest.mark.parametrize(
    ("dimension", "opposite", "beside"), [(2, 0.41421356, 0.29289322), (3, 0.1998249, 0.20004378)]
)
def test_the_view_factors_of_a_square_and_a_cube(dimension, opposite, beside):
    sides = [axis + end for axis in "xyz"[:dimension] for end in ("min", "max")]
    keys = held(*sides, radiation={"emissivity": 1}) | {"scheme.name": SCHEMES[dimension - 2]}
    found = solve(box(keys, dimension)).summary
    taken = found["radiation"]
    assert taken["xmax"] / BLACK == pytest.approx(opposite, rel=2e-3)
    assert taken["ymin"] / BLACK == pytest.approx(beside, rel=2e-3)
    assert sum(taken.values()) == pytest.approx(0, abs=1e-12 * BLACK)
    assert found["flux"]["T"]["xmin"] == pytest.approx(-BLACK, rel=1e-3)


@pytest.mark.parametrize(("emissivity", "share"), [(1, 0.684381), (0.8, 0.509593)])
def test_a_floor_and_a_roof_that_reradiate(emissivity, share):
    keys = held("xmin", "xmax", radiation={"emissivity": emissivity}) | {"mesh.cells": 12}
    found = solve(box(keys)).summary
    assert found["radiation"]["xmax"] / BLACK == pytest.approx(share, rel=2e-3)
    assert found["budget"]["T"]["remainder"] == pytest.approx(0, abs=1e-9 * BLACK)
    assert found["nonlinear_iterations"] <= 10


def test_nothing_moves_at_one_temperature():
    keys = {"boundary.xmin": {"T": {"value": HOT}, "emissivity": 0.3}, "radiation": {}}
    found = solve(box(keys | {"boundary.xmax.T.value": HOT})).summary
    assert max(map(abs, found["radiation"].values())) < 1e-11 * BLACK


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_solids_face_between_planes_of_symmetry(scheme):
    """It is then an endless plate, and its heat crosses the gap by conduction and radiation."""
    keys = {f"boundary.{side}.velocity": "slip" for side in ("left", "right")}
    keys |= {"radiation.emissivity": 0.5, "region.base.emissivity": 0.8, "scheme.name": scheme}
    keys |= {"fluid.conductivity": 0.02, "boundary.floor.T.supply": "50 W"}
    found = solve(layers(keys)).summary
    face = found["surfaces"]["face"]["T"]["mean"]
    radiated = 0.01 * SIGMA * (face**4 - 300**4) / (1 / 0.8 + 1 / 0.5 - 1)
    assert found["radiation"]["base"] == pytest.approx(-radiated, rel=2e-3)
    assert radiated + 0.01 * 0.02 * (face - 300) / 0.004 == pytest.approx(50, rel=2e-3)
    assert found["flux"]["T"]["lid"] == pytest.approx(50, rel=1e-8) and "balance" not in kinds(
        found
    )


def test_spheres_round_an_axis_shade_each_other():
    Path("shell.geo").write_text(
        "Point(1) = {0, 0, 0};\nFor r In {1:2}\n"
        "Point(10*r) = {0, -r, 0, r/8}; Point(10*r + 1) = {r, 0, 0, r/8};\n"
        "Point(10*r + 2) = {0, r, 0, r/8};\n"
        "Circle(10*r) = {10*r, 1, 10*r + 1}; Circle(10*r + 1) = {10*r + 1, 1, 10*r + 2};\nEndFor\n"
        "Line(1) = {22, 12}; Line(2) = {10, 20}; Curve Loop(1) = {20, 21, 1, -11, -10, 2};\n"
        'Plane Surface(1) = {1}; Physical Surface("gap") = {1};\n'
        'Physical Curve("inner") = {10, 11}; Physical Curve("outer") = {20, 21};\n'
    )
    keys = held("inner", "outer", mesh={"file": "shell.geo", "axisymmetric": True})
    found = solve(box(keys | {"radiation.emissivity": 0.5, "boundary.inner.emissivity": 0.8}))
    wanted = 4 * math.pi * BLACK / (1 / 0.8 + (1 / 0.5 - 1) / 4)
    assert found.summary["radiation"]["outer"] == pytest.approx(wanted, rel=2e-3)


def test_an_opening_shows_black_surroundings():
    keys = {f"boundary.{side}.velocity": "slip" for side in ("xmin", "xmax")}
    keys |= held("ymin", radiation={"emissivity": 0.7, "ambient": COLD})
    found = solve(box(keys | {"boundary.ymax.pressure": 0})).summary
    assert found["flux"]["T"]["ymax"] == pytest.approx(0.7 * BLACK, rel=2e-3)


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "stabilised"))
def test_with_a_closure_a_wall_radiates_at_its_true_temperature(scheme):
    """A heated floor and a cooled lid, between which a turbulent stream runs, see only each other.

    Mirrors stand for the ends, so the lid drives the stream.
    """
    ends = {side: {"velocity": "slip"} for side in ("xmin", "xmax")}
    walls = {"ymin": {"T": {"supply": 200}}, "ymax": {"velocity": [3, 0], "T": {"value": 300}}}
    keys = {"boundary": ends | walls, "radiation.emissivity": 1, "mesh.cells": 8}
    keys |= {"fluid.dynamic_viscosity": 2e-5, "fluid.conductivity": 0.026, "scheme.name": scheme}
    found = solve(box(keys | {"turbulence.model": "k-omega-sst"})).summary
    floor = found["surfaces"]["ymin"]["T"]["mean"]
    assert floor > found["scalars"]["T"]["max"]
    assert found["radiation"]["ymax"] == pytest.approx(SIGMA * (floor**4 - 300**4), rel=0.01)
    assert found["flux"]["T"]["ymax"] == pytest.approx(200, rel=1e-6)


def test_the_radiating_cavity_on_a_coarse_mesh():
    found = solve(load_case("radiating-cavity", {"mesh.cells": 12})).summary
    assert found["radiation"]["xmin"] / -0.25 == pytest.approx(2.3548, rel=5e-3)
    assert found["flux"]["T"]["xmin"] / -0.25 == pytest.approx(8.336 + 2.3548, rel=5e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary.xmin.emissivity": 0.5}, "xmin.emissivity: has no effect without"),
        ({"radiation.emissivity": 85}, "radiation.emissivity: must lie between 0 and 1"),
        ({"radiation": {}, "mesh.periodic": ["x"]}, "cannot cross periodic sides"),
        ({"radiation": {}, "scheme.name": "spectral"}, "cannot express radiation"),
        ({"radiation.ambient": 20}, "radiation.ambient: 20 would be in kelvin"),
    ],
)
def test_what_it_cannot_take_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        box(keys)


@pytest.mark.parametrize("scheme", heat.SCHEMES)
def test_cells_that_radiate_and_hold_a_sheet_count_once(scheme):
    keys = {"boundary.ymin.T.sheet": 0.01, "scalars.T.source": 1e3, "scheme.name": scheme}
    dark, plain = (solve(heat.air(keys | more)) for more in ({"radiation.emissivity": 0}, {}))
    assert dark.summary["flux"]["T"] == pytest.approx(plain.summary["flux"]["T"], abs=1e-5)
