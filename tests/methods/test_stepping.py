import math

import pytest

from halocline import ConvergenceError, load_case
from support.cavity import STEEP, TRANSIENT, cavity, nusselt
from support.commands import frames, summary
from support.manufactured import solve


@pytest.mark.parametrize(("method", "order"), [("backward-euler", 1), ("bdf2", 2), ("imex", 2)])
def test_order_in_time(method, order):
    """The exact solution lies in the discrete spaces, so all of the error is the stepper's."""
    exact = {
        "velocity": ["y*cos(3*t)", "x*sin(2*t)"],
        "pressure": "x*t",
        "T": "(x + 2*y)*exp(-2*t)",
    }
    errors = []
    for step in (0.025, 0.0125):
        overrides = {"time": {"step": step, "end": 0.5, "method": method}, "exact": exact}
        overrides |= {"time.tolerance": False}
        overrides |= {"boundary": {}, "flow.inertia": False, "scheme.name": "augmented-primal"}
        errors.append(solve(cavity(overrides, parameters__Ra=1, mesh__cells=3)).summary["errors"])
    for name in ("velocity", "T"):
        assert math.log2(errors[0][name] / errors[1][name]) == pytest.approx(order, abs=0.15)


def test_a_transient_run_settles_on_the_steady_state():
    settled = solve(
        cavity(TRANSIENT, time__step=0.1, time__end=3.05, output__every=10), output="out"
    )
    assert nusselt(settled.summary) == pytest.approx(nusselt(solve(cavity()).summary), rel=1e-7)
    assert frames("out") == pytest.approx([0, 1, 2, 3, 3.05])


def test_a_time_step_is_cut_and_grows_back():
    case = cavity(TRANSIENT, parameters__Ra=1e5, time__step=0.05, time__end=0.3)
    rows = solve(case, options={"snes_max_it": 4}).history
    steps = [row["dt"] for row in rows[1:]]
    assert min(steps) < 0.02 and max(steps) == pytest.approx(0.05)
    assert sum(steps) == pytest.approx(0.3) and rows[-1]["time"] == 0.3


def test_continuation_halves_its_step_and_meets_every_listed_value():
    case = cavity(STEEP, continuation__values=[100, 3e4, "Ra"])
    rows = solve(case, options={"snes_max_it": 3}).history
    values = [row["Ra"] for row in rows]
    assert values == sorted(values) and {100, 3e4, 1e5} < set(values)
    assert len(rows) > len(solve(case).history)
    assert rows[-1]["flux.T.xmax"] == pytest.approx(nusselt(solve(case).summary))


def test_a_coarse_mesh_leaves_one_solve_to_the_fine_one():
    result = solve(cavity(STEEP, mesh__cells=16, continuation__coarse_cells=8), output="out")
    assert len(result.history) == 1 and result.summary["nonlinear_iterations"] <= 4
    assert nusselt(result.summary) == pytest.approx(
        nusselt(solve(cavity(STEEP, mesh__cells=16)).summary)
    )


def test_failure_leaves_a_summary_that_says_so():
    with pytest.raises(ConvergenceError, match=r"Try a \[continuation\]"):
        solve(cavity(continuation=None, parameters__Ra=1e9), output="out")
    assert summary("out")["status"] == "diverged" and "flux" not in summary("out")


@pytest.mark.long
def test_kovasznay_gets_past_a_viscosity_of_a_hundredth():
    thin = {"parameters.mu": 0.008, "scheme.degree": 1}
    coarse, fine = (
        solve(load_case("kovasznay", thin | {"mesh.cells": n})).summary for n in (16, 32)
    )
    assert fine["parameters"]["mu"] == 0.008
    assert fine["errors"]["velocity"] < coarse["errors"]["velocity"] / 3.5


def test_a_coarse_mesh_that_is_no_help_costs_only_time():
    result = solve(cavity(STEEP, continuation__coarse_cells=1))
    assert nusselt(result.summary) == pytest.approx(nusselt(solve(cavity(STEEP)).summary))
