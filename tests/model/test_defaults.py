"""What a case leaves unsaid, and cases that do not determine their solution."""

import math
from pathlib import Path

import pytest
from mpi4py import MPI

import halocline
from halocline import ConvergenceError, InputError
from halocline.model.model import Model
from halocline.planning.describe import describe_defaults
from halocline.planning.plan import Plan
from support.cavity import cavity
from support.inputs import heated, kinds, plain
from support.manufactured import solve
from support.marks import long
from support.meshes import FLUID, WALLS, square

CHANNEL = {
    "mesh.box": [[0, 4], [0, 1]],
    "mesh.cells": [16, 4],
    "flow.viscous_term": "gradient",
    "boundary.xmin": {"velocity": ["6*y*(1-y)", 0], "T": {"value": 300}},
    "boundary.xmax.traction": [0, 0],
}
SLIP_CHANNEL = {
    "scalars": {},
    "boundary": {
        "xmin": {"traction": [1, 0]},
        "xmax": {"pressure": 0},
        "ymin": {"velocity": "slip"},
        "ymax": {"velocity": "slip"},
    },
}


def model_of(case):
    return Model(case, Plan.of(case, MPI.COMM_WORLD).build_domain())


@pytest.mark.parametrize("flux", [-1, "q"])
def test_a_constant_wall_flux(flux):
    walls = {"xmin": {"T": {"flux": flux}}, "xmax": {"T": {"value": 0}}}
    summary = solve(plain({"parameters": {"q": -1}, "boundary": walls})).summary
    assert summary["scalars"]["T"] == pytest.approx({"min": 0, "max": 1, "mean": 0.5})
    assert summary["flux"]["T"] == pytest.approx({"xmin": -1, "xmax": 1, "ymin": 0, "ymax": 0})


@pytest.mark.parametrize("outlet", [{"traction": [0, 0]}, long({"velocity": ["6*y*(1-y)", 0]})])
def test_a_scalar_leaves_with_the_fluid(outlet, capsys):
    summary = halocline.solve(plain(CHANNEL | {"boundary.xmax": outlet})).summary
    assert summary["scalars"]["T"] == pytest.approx({"min": 300, "max": 300, "mean": 300})
    assert "With no condition on xmax, T flows out" in capsys.readouterr().out


def test_a_written_zero_flux_keeps_its_meaning():
    case = plain(CHANNEL | {"boundary.xmax.T.flux": 0})
    assert [given.name() for given in model_of(case).assignment.scalars["T"]] == ["value", "flux"]


def test_the_log_names_each_default_and_an_interior_line():
    inner = "Point(5) = {0.3, 0.5, 0}; Point(6) = {0.7, 0.5, 0}; Line(5) = {5, 6};"
    inner += 'Line{5} In Surface{1}; Physical Curve("baffle") = {5};'
    Path("m.geo").write_text(square(WALLS + FLUID + inner))
    walls = {"hot": {"T": {"value": 1}}, "cold": {"velocity": "slip"}}
    case = plain({"mesh.file": "m.geo", "boundary": walls, "time": {"step": 1, "end": 1}})
    parts = Plan.of(case, MPI.COMM_WORLD).info.parts
    assert list(describe_defaults(case, parts)) == [
        "Boundaries that are not listed are no-slip, zero-flux walls: untagged.",
        "With no condition on hot, the flow is no-slip.",
        "With no condition on cold, T has zero flux.",
        "With no initial value, these start from zero: the velocity, T.",
    ]
    assert parts.notes == ["'baffle' lies inside the domain, and is no wall"]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("initial", [None, 20])
def test_sources_that_balance_keep_the_mean_of_the_initial_value(initial, solver):
    case = plain({"scalars.T.source": "cos(pi*x)", "scalars.T.initial": initial}, cells=8)
    found = solve(case, solver=solver).summary["scalars"]["T"]
    assert found["mean"] == pytest.approx(initial or 0, abs=1e-7)
    assert found["max"] - found["mean"] == pytest.approx(1 / math.pi**2, rel=5e-4)


def test_an_anchored_mean_is_no_neutral_mode():
    case = plain({"scalars.T.source": "cos(pi*x)", "stability.modes": 2}, cells=8)
    found = solve(case, stability=True).summary["stability"]
    assert [growth for growth, _ in found["eigenvalues"]] == pytest.approx(
        [-(math.pi**2)] * 2, rel=1e-3
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"scalars.T.source": "1 + cos(pi*x)"}, "no steady state.* net gain of 1\\."),
        ({"parameters": {"q": 2}, "boundary.xmin.T.flux": "q"}, "no steady state.* net loss of 2"),
        (
            {"parameters": {"k": 0}, "scalars.T.reaction": "k", "scalars.T.source": 1},
            "no steady state",
        ),
        (
            {"boundary.xmin.T": {"transfer": 0, "ambient": 1}, "scalars.T.source": 1},
            "no steady state",
        ),
        (CHANNEL | {"boundary.xmin.T": "outflow"}, "scalars.T: flows in and out freely"),
        (
            {"scalars.T.source": "C - T", "scalars.C": {"diffusivity": 1, "source": "2*(T - C)"}},
            "scalars.T, scalars.C: only exchange with each other",
        ),
        (SLIP_CHANNEL, r"nothing resists a uniform flow along \(-?1, 0\)"),
        (SLIP_CHANNEL | {"parameters": {"k": 0}, "flow.drag": "k"}, "nothing resists"),
        (SLIP_CHANNEL | {"flow.drag": [[0, 0], [0, 5]]}, "nothing resists"),
        (
            SLIP_CHANNEL
            | {"flow.capacity": 0, "time": {"step": 1, "end": 1}, "boundary.xmin": {"pressure": 1}},
            "nothing resists",
        ),
    ],
)
def test_a_case_with_no_steady_state_or_many_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        solve(plain(overrides))


@pytest.mark.parametrize(
    "overrides",
    [{"flow.drag": "if(x > 0.5, 1, 0)"}, {"flow.forchheimer": 1}, {"boundary.ymin": {}}],
)
def test_anything_that_resists_determines_the_flow(overrides):
    assert model_of(plain(SLIP_CHANNEL | overrides)).rigid_motions.modes == ()


@pytest.mark.parametrize(
    ("overrides", "value"),
    [
        ({"boundary.xmax.T.flux": "5.67e-8*(T^4 - 300^4)"}, 300),
        ({"boundary.xmax.T.flux": "4*(T - 280)", "boundary.xmin.T.flux": -8}, 282),
        ({"scalars.T.source": "T*(1 - T/7)"}, 7),
        ({"scalars.T.reaction": 2, "scalars.T.source": 10}, 5),
        (CHANNEL | {"boundary.xmin": {"velocity": [2, 0], "T": {"flux": -6}}}, 3),
    ],
)
def test_the_first_guess_is_what_the_laws_imply(overrides, value):
    model = model_of(plain(overrides))
    assert model.scales.typical["T"] == pytest.approx(value) and not model.floating


def test_a_radiating_wall_needs_no_initial_value():
    walls = {"xmin": {"T": {"flux": -100}}, "xmax": {"T": {"flux": "5.67e-8*(T^4 - 300^4)"}}}
    found = solve(plain({"boundary": walls})).summary["scalars"]["T"]
    cold = (300**4 + 100 / 5.67e-8) ** 0.25
    assert (found["min"], found["max"]) == pytest.approx((cold, cold + 100))


def test_a_buoyant_case_starts_from_conduction():
    walls = {"ymin": {"T": {"value": -0.5}}, "ymax": {"T": {"value": 0.5}}}
    case = heated({"boundary": walls, "parameters.Ra": 1e7, "mesh.cells": 16})
    summary = solve(case).summary
    assert summary["flux"]["T"]["ymin"] == pytest.approx(1, rel=0.01)
    assert summary["nonlinear_iterations"] <= 3


def test_advice_on_a_failure_names_initial():
    with pytest.raises(ConvergenceError, match=r"scalars\.NAME\.initial"):
        solve(cavity(continuation=None), options={"snes_max_it": 1})


def test_a_stalled_continuation_soon_blames_the_mesh(capsys):
    with pytest.raises(ConvergenceError, match="The mesh is the likely cause"):
        halocline.solve(cavity(parameters__Ra=1e8))
    assert capsys.readouterr().out.count("halving the step") <= 8


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_solve_that_is_stuck_at_round_off_has_converged(solver):
    result = solve(
        cavity(continuation=None, mesh__cells=12, solver__tolerance=1e-30), solver=solver
    )
    assert result.history[-1]["residual"] < 1e-13 and not kinds(result.summary)
    assert result.summary["nonlinear_iterations"] < 10


def test_a_scalar_may_have_any_name():
    scalars = {name: {"diffusivity": 1, "initial": 1} for name in ("key", "source", "points")}
    assert model_of(plain({"scalars": scalars})).floating == list(scalars)
