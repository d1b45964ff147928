import math

import pytest
from mpi4py import MPI

from halocline import ConvergenceError, load_case
from halocline.measure.bounds import data_range
from halocline.model.model import Model
from halocline.planning.plan import Plan
from support.cavity import STEEP, cavity
from support.commands import history, summary
from support.inputs import HOT_AND_COLD, MIXED, duct_on_a_slab, kinds, plain, shallow_cavity
from support.manufactured import solve
from support.marks import long

AT_REST = {"scheme.name": "augmented-mixed", "output": {}, "time.tolerance": False}


@pytest.mark.parametrize("length", [long(50), 100, long(1000)])
def test_long_cells_carry_a_warning_that_ends_the_log(length, capsys):
    (warning,) = solve(shallow_cavity(length, name="augmented-mixed"), output="out").summary[
        "warnings"
    ]
    assert warning["kind"] == "resolution" and "divergence-free" in warning["message"]
    assert capsys.readouterr().err == f"warning: {warning['message']}\n"
    assert summary("out")["warnings"] == [warning]


@pytest.mark.long
def test_a_solid_by_drag_carries_a_warning():
    assert kinds(solve(duct_on_a_slab(name="augmented-mixed")).summary) == ["resolution"]


@pytest.mark.long
def test_a_halocline_that_leaves_its_bounds_warns_and_then_stops():
    early = solve(load_case("halocline-at-rest", AT_REST | {"time.end": 1.5})).summary
    assert kinds(early) == ["bounds", "resolution"]
    with pytest.raises(ConvergenceError, match=r"blowing up: S runs from .*divergence-free"):
        solve(load_case("halocline-at-rest", AT_REST), output="out")
    assert summary("out")["status"] == "diverged" and kinds(summary("out")) == ["bounds"]
    assert {row["dt"] for row in history("out")[1:]} == {"0.25"}


def test_a_high_cell_peclet_number_warns():
    channel = {
        "mesh.box": [[0, 4], [0, 1]],
        "flow.viscous_term": "gradient",
        "scalars.T.diffusivity": 2e-2,
        "boundary.xmin": {"velocity": ["6*y*(1-y)", 0], "T": {"value": 300}},
        "boundary.xmax": {"traction": [0, 0], "T": {"value": 310}},
    }
    warnings = solve(plain(MIXED | channel, cells=8)).summary["warnings"]
    assert [warning["kind"] for warning in warnings] == ["bounds", "resolution", "accuracy"]
    assert "cell Peclet number" in warnings[1]["message"]


def test_resolved_flows_and_a_fluid_at_rest_carry_none():
    below_onset = load_case("rayleigh-benard", {"parameters.Ra": 1500})
    for case in (cavity(STEEP, mesh__cells=16), below_onset):
        assert solve(case).summary["warnings"] == []


def test_other_schemes_warn_of_given_bounds():
    assert kinds(solve(cavity(mesh__cells=12, scalars__T__bounds=[0, 1])).summary) == ["bounds"]


@pytest.mark.parametrize(
    ("overrides", "allowed"),
    [
        ({}, (-0.5, 0.5)),
        ({"scalars.T.source": "x"}, (-0.5, math.inf)),
        ({"boundary.ymin.T.flux": 1}, (-math.inf, 0.5)),
        ({"boundary.ymin.T": {"transfer": 1, "ambient": "2 + t"}}, (-0.5, 5)),
        ({"boundary.xmax.T.value": 0.2, "scalars.T.reaction": 1}, (0, 0.5)),
        ({"scalars.T.settling": [0, "-T"]}, (-math.inf, math.inf)),
        ({"boundary.ymax": {"pressure": 0, "T": {"flux": 0}}}, (-math.inf, math.inf)),
    ],
)
def test_the_range_that_data_allow(overrides, allowed):
    case = plain({"boundary": HOT_AND_COLD} | overrides)
    model = Model(case, Plan.of(case, MPI.COMM_WORLD).build_domain())
    assert data_range(model, "T", time=3) == allowed
