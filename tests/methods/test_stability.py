import math
from pathlib import Path

import pytest

import halocline
from halocline import ConvergenceError, load_case
from support import references as ref
from support.manufactured import solve

slip_walls = pytest.mark.xdist_group("slip")
two_scalars = pytest.mark.xdist_group("two scalars")


def onset(case, parameter="Ra"):
    found = solve(case, onset=parameter).summary["stability"]
    return found["onset"][parameter], found["frequency"]


@slip_walls
def test_onset_between_slip_walls():
    case = ref.layer("sqrt(2)", **ref.SLIP_ALL_ROUND, **{"mesh.cells": 10})
    assert onset(case) == (pytest.approx(ref.ONSET_SLIP, rel=1e-3), 0)


@slip_walls
@pytest.mark.long
def test_blankenbach_needs_no_starting_field():
    result = solve(load_case("blankenbach", {"mesh.cells": 20}), output="out")
    found = (result.summary["flux"]["T"]["ymax"], result.summary["velocity"]["rms"])
    assert found == pytest.approx(ref.BLANKENBACH[1e4], rel=1e-3)
    assert result.summary["continuation"]["onset"] == pytest.approx(8 * math.pi**4, rel=1e-3)
    assert Path("out/bifurcation.png").stat().st_size > 5000


@two_scalars
@pytest.mark.long
def test_salt_finger_threshold():
    value, frequency = onset(ref.double_diffusive_layer(-1000, -300), "Rs")
    assert (value, frequency) == (pytest.approx(ref.finger_threshold(-1000, 0.25), rel=5e-3), 0)


@two_scalars
def test_oscillatory_threshold_and_frequency():
    found = onset(ref.double_diffusive_layer(2000, 2000))
    assert found == pytest.approx(ref.oscillatory_threshold(2000, 1.0, 0.25), rel=5e-3)


def test_an_onset_is_not_interpolated_between_two_modes():
    """Just below it, the slow decay of the solute is the leading mode."""
    found = onset(ref.double_diffusive_layer(8000, 1e4, 7, 0.01, cells=6, **{"scheme.degree": 2}))
    assert found == pytest.approx(ref.oscillatory_threshold(1e4, 7, 0.01), rel=5e-4)


@two_scalars
def test_no_steady_branch_starts_at_an_oscillatory_onset():
    path = {"parameter": "Ra", "values": [2000, "Ra"], "switch": True}
    with pytest.raises(ConvergenceError, match="oscillatory"):
        solve(ref.double_diffusive_layer(3000, 2000, cells=6, continuation=path))


def test_rolls_that_may_lie_anywhere_do_not_oscillate():
    """Each of a periodic layer's eigenvalues is double, and round-off makes a pair of a few."""
    mesh = {"box": [[0, "2*pi/3.117"], [0, 1]], "cells": [12, 6], "periodic": ["x"]}
    changes = {"mesh": mesh, "scheme.name": "divergence-free", "stability.modes": 20}
    for rayleigh in range(1000, 3000, 200):
        case = load_case("rayleigh-benard", changes | {"parameters.Ra": rayleigh})
        found = solve(case, stability=True).summary["stability"]
        rates, frequencies = zip(*found["eigenvalues"], strict=True)
        assert rates[0] == pytest.approx(rates[1]) and not any(frequencies)
        assert found["stable"] == (rayleigh < ref.ONSET_PLATES)


@two_scalars
def test_a_subcritical_branch_is_followed_round_its_fold():
    path = {"parameter": "Ra", "values": [700, "Ra"], "switch": True, "stability": True}
    result = solve(ref.double_diffusive_layer(1200, 80, cells=8, continuation=path))
    start = result.summary["continuation"]["onset"]
    assert start == pytest.approx(ref.ONSET_SLIP + 80 / 0.25, rel=5e-3)
    (fold,) = result.summary["continuation"]["folds"]
    assert ref.ONSET_SLIP < fold < 0.99 * start
    branch = [row for row in result.history if row["branch"] == 1][1:]
    turn = [row["Ra"] for row in branch].index(fold)
    assert (
        branch[turn - 1]["growth_rate"] > 0 > max(row["growth_rate"] for row in branch[turn + 1 :])
    )
    assert branch[-1]["Ra"] == 1200 and branch[-1]["velocity.rms"] > 1


@pytest.mark.long
def test_a_growth_rate_is_that_of_a_small_perturbation():
    base = {"mesh.cells": 10, "parameters.Ra": 4000}
    rate = solve(load_case("rayleigh-benard", base), stability=True).summary["stability"][
        "eigenvalues"
    ][0][0]
    speeds = []
    for size in (1e-4, 2e-4):
        push = {"scalars.T.initial": f"0.5 - y + {size}*cos(pi*x)*sin(pi*y)"}
        timing = {"time": {"step": 0.005, "end": 0.5}}
        rows = solve(
            load_case("rayleigh-benard", base | push | timing | {"output.probes.a": [0.2, 0.5]})
        ).history
        speeds.append([row["probes.a.velocity_y"] for row in rows])
    # The difference of two runs leaves out the base state's discretisation error.
    early, late = (speeds[1][index] - speeds[0][index] for index in (-21, -1))
    assert math.log(late / early) / 0.1 == pytest.approx(rate, rel=0.01)


def test_the_iterative_inner_solver_and_slepc_options():
    case = load_case("rayleigh-benard", {"mesh.cells": 6, "stability.modes": 2})
    direct = solve(case, stability=True, output="out").summary["stability"]["eigenvalues"]
    iterative = solve(case, stability=True, solver="iterative", start_from="out").summary
    assert [g for g, _ in iterative["stability"]["eigenvalues"]] == pytest.approx(
        [g for g, _ in direct], rel=1e-4
    )
    near = solve(case, stability=True, options={"eps_target": -11, "eps_nev": 1}).summary[
        "stability"
    ]
    assert near["eigenvalues"] == [pytest.approx(direct[1])]
    assert {"modes.pvd", "spectrum.png"} < {path.name for path in Path("out").iterdir()}


def test_an_inner_solve_that_fails_late_gets_a_message():
    options = {"st_ksp_type": "gmres", "st_pc_type": "none", "st_ksp_max_it": 2}
    case = halocline.load_case("rayleigh-benard", {"mesh.cells": 4, "parameters.Ra": 1000})
    with pytest.raises(halocline.ConvergenceError, match="its linear solver failed"):
        halocline.solve(case, quiet=True, stability=True, options=options)
