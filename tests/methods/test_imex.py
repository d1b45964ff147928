"""IMEX steps, error control, and what is kept from step to step."""

import itertools
import math
import statistics

import pytest

from halocline import InputError, Stopped, load_case
from halocline.algebra.system import System
from halocline.case.schemes import SCHEMES
from halocline.run.stop import StopRequest
from support.cavity import TRANSIENT, cavity, nusselt
from support.commands import frames, history
from support.manufactured import solve
from support.marks import long, long_except
from support.restarts import assert_same_history
from support.spellings import VISCOUS_TERMS

IMEX = TRANSIENT | {"time.method": "imex"}
KSP_RTOL = 1e-4
WATER = {"scheme.name": "divergence-free"}
UNLIMITED = {"scalars.T.bounds": False}
"""As a steady solve is. The limiter is also of no order in time."""


def figures(result):
    return [nusselt(result.summary), result.summary["velocity"]["rms"]]


def steps(result):
    return [row["dt"] for row in result.history[1:]]


@pytest.fixture
def jacobians(monkeypatch):
    """Grows by one for each that is assembled."""
    calls, assemble = [], System.jacobian

    def counted(*arguments, **named):
        calls.append(None)
        return assemble(*arguments, **named)

    monkeypatch.setattr(System, "jacobian", counted)
    return calls


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "augmented-mixed", "divergence-free"))
def test_imex_approaches_bdf2_at_second_order(scheme):
    gaps = []
    for step in (2e-3, 1e-3):
        overrides = {"scheme.name": scheme, "time.step": step, "time.end": 0.06, "mesh.cells": 4}
        explicit, implicit = (
            figures(solve(cavity(base | overrides | UNLIMITED))) for base in (IMEX, TRANSIENT)
        )
        gaps.append(max(abs(a / b - 1) for a, b in zip(explicit, implicit, strict=True)))
    assert gaps[1] < min(1e-3, gaps[0] / 3)


def test_imex_sets_its_operators_up_once(jacobians):
    result = solve(cavity(IMEX | WATER, time__step=1e-3))
    assert len(steps(result)) == 100 and len(jacobians) == len(result.problem.parts)
    assert {row["nonlinear_iterations"] for row in result.history[1:]} == {1}


def test_newton_keeps_its_jacobian_and_its_answer(jacobians):
    case = cavity(TRANSIENT, time__step=1e-3)
    kept, count = solve(case), len(jacobians)
    fresh = solve(case, options={"snes_lag_jacobian": 1})
    assert count <= 15 and len(jacobians) - count >= 100
    assert figures(kept) == pytest.approx(figures(fresh), rel=1e-7)


@pytest.mark.parametrize(
    "overrides",
    [
        {"parameters.Ra": 1e5},
        long({"parameters.Ra": 1e4, "flow.forchheimer": 30}),
        long({"parameters.Ra": 1e4, "flow.viscosity": "Pr*exp(-4*T)"}),
        long({"parameters.Ra": 3e4, "flow.inertia": False, "flow.capacity": 0}),
    ],
    ids=["advection", "drag", "viscosity", "buoyancy"],
)
def test_a_step_far_beyond_the_stability_limit_is_shortened(overrides):
    case = cavity(IMEX | WATER | overrides | UNLIMITED, time__step=0.2, time__end=2, mesh__cells=8)
    result, steady = solve(case), solve(cavity(WATER | overrides, mesh__cells=8, mesh__grading=0.3))
    assert min(steps(result)) < 0.05 and not result.summary["warnings"]
    assert figures(result) == pytest.approx(figures(steady), rel=1e-4)
    times = [row["time"] for row in result.history]
    assert all(min(abs(time - 0.2 * mark) for time in times) < 1e-9 for mark in range(11))


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "augmented-vorticity"))
def test_imex_starts_though_the_viscosity_jumps_with_a_walls_temperature(scheme):
    changes = {"scheme.name": scheme, "flow.viscosity": "Pr*exp(-T)", "scalars.T.initial": 0}
    changes |= {"mesh.cells": 4, "time.step": 2e-3, "time.end": 0.06}
    changes["flow.viscous_term"] = VISCOUS_TERMS[SCHEMES[scheme][0]]
    explicit, implicit = (solve(cavity(base | changes)) for base in (IMEX, TRANSIENT))
    assert figures(explicit) == pytest.approx(figures(implicit), rel=5e-3)
    assert len(steps(explicit)) <= 4 * len(steps(implicit))


def test_imex_holds_a_halocline_with_steps_longer_than_its_waves():
    coarse = {"mesh.cells": [12, 12], "time": {"step": 5, "end": 10, "method": "imex"}}
    result = solve(load_case("halocline-at-rest", coarse))
    salt = [row["scalars.S.mean"] for row in result.history]
    assert result.summary["velocity"]["max"] < 1e-4
    assert salt[-1] == pytest.approx(salt[0], rel=1e-12)


@pytest.mark.parametrize("scheme", ["divergence-free", "augmented-mixed"])
def test_an_iterative_imex_step_gives_the_direct_one(scheme):
    case = cavity(IMEX, scheme__name=scheme, time__step=2e-3, time__end=0.04)
    iterative = solve(case, solver="iterative")
    assert figures(iterative) == pytest.approx(figures(solve(case)), rel=KSP_RTOL)
    assert statistics.median(row["linear_iterations"] for row in iterative.history) <= 45


@pytest.mark.parametrize(("method", "order"), [long("backward-euler", 1), ("bdf2", 2), ("imex", 2)])
def test_the_error_follows_the_tolerance(method, order):
    """A uniform scalar decays at a rate that swings, which has a closed form."""
    decay = {"scalars.T": {"diffusivity": 1, "reaction": "2 + 2*cos(6*t)", "initial": 1}}
    still = decay | {"boundary": {}, "parameters.Ra": 1e-9, "mesh.cells": 2}
    errors, counts = [], []
    for tolerance in (1e-4, 1e-4 / 4 ** (order + 1)):
        time = {"step": 0.1, "end": 1, "method": method, "tolerance": tolerance}
        rows = solve(cavity(still | {"time": time})).history
        exact = (math.exp(-2 * row["time"] - math.sin(6 * row["time"]) / 3) for row in rows)
        errors.append(max(abs(r["scalars.T.mean"] - e) for r, e in zip(rows, exact, strict=True)))
        counts.append(len(rows))
        assert max(row["error"] for row in rows[1:]) <= tolerance
        assert errors[-1] < counts[-1] * tolerance and rows[-1]["time"] == 1
    assert math.log(errors[0] / errors[1], 4) == pytest.approx(order, abs=0.35)
    assert counts[1] / counts[0] == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("method", [long("bdf2"), "imex"])
def test_controlled_steps_outgrow_the_first_and_leave_even_frames(method):
    time = {"step": 0.01, "end": 1.005, "method": method, "tolerance": 1e-3}
    result = solve(cavity(TRANSIENT, time=time, output__every=10), output="out")
    assert min(steps(result)) < 0.01 and max(steps(result)) > 0.02
    assert frames("out") == pytest.approx([*(n / 10 for n in range(11)), 1.005])
    assert figures(result) == pytest.approx(figures(solve(cavity())), rel=1e-3)


@pytest.mark.parametrize(
    "time",
    [
        {"method": "imex", "step": 0.02},
        {"method": "imex", "tolerance": 1e-3},
        long({"method": "bdf2", "tolerance": 1e-3}),
    ],
)
def test_a_resumed_run_matches_its_twin(time, monkeypatch):
    case = cavity(WATER | TRANSIENT, parameters__Ra=5e4, time={"step": 1e-3, "end": 0.06} | time)
    solve(case, output="twin")
    looks, stops = itertools.count(1), 0
    monkeypatch.setattr(StopRequest, "cause", lambda *_: "" if next(looks) % 37 else "a test")
    while True:
        try:
            solve(case, output="out", resume=True)
            break
        except Stopped:
            stops += 1
    assert stops and len({row["dt"] for row in history("out")}) > 2
    assert_same_history("out", "twin", rel=1e-6)
    assert frames("out") == frames("twin")


@pytest.mark.parametrize("tolerance", [0, 1, 1e-12])
def test_a_tolerance_that_cannot_be_met_is_refused(tolerance):
    with pytest.raises(InputError, match=r"time\.tolerance: "):
        cavity(TRANSIENT, time__tolerance=tolerance)
