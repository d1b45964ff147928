"""First guesses, states at rest, other runs' results, and curved periodic meshes."""

from pathlib import Path

import pytest

from halocline import ConvergenceError, build_case, load_case
from support.commands import table
from support.inputs import kinds
from support.manufactured import solve
from support.marks import long
from support.situations import situation

LAYER = {"mesh.cells": 8, "parameters.Ra": 8000, "output.probes.left": [0.2, 0.5]}


@pytest.mark.long
def test_a_guess_leads_to_its_rolls_in_an_annulus():
    found = solve(situation("guess-lost")).summary
    assert found["velocity"]["rms"] == pytest.approx(46.24, rel=2e-3) and not found["warnings"]
    assert found["scalars"]["T"]["mean"] == pytest.approx(0.382, abs=1e-3)


@pytest.mark.parametrize(
    ("sign", "overrides"),
    [(1, {}), (-1, {}), long(1, {"continuation": {"parameter": "Ra", "values": [6000, "Ra"]}})],
)
def test_a_guess_leads_to_its_roll(sign, overrides):
    guess = {"parameters.a": 1e-3 * sign, "scalars.T.initial": "0.5 - y + a*cos(pi*x)*sin(pi*y)"}
    found = solve(load_case("rayleigh-benard", LAYER | guess | overrides)).summary
    assert sign * found["probes"]["left"]["velocity_y"] > 10 and "stability" not in kinds(found)


@pytest.mark.parametrize(
    ("overrides", "nusselt"),
    [
        ({}, 2.038),
        ({"parameters.Ra": 2400}, 1),
        # On these few cells, this scheme is near the value that it gives on 32.
        long({"solver.nonlinear": "picard", "scheme.name": "divergence-free"}, 2.0126),
    ],
)
def test_a_fluid_stays_at_rest_only_if_that_is_stable(overrides, nusselt):
    found = solve(load_case("rayleigh-benard", LAYER | overrides)).summary
    assert found["flux"]["T"]["ymax"] == pytest.approx(nusselt, abs=1e-2)
    assert not found["warnings"]


@pytest.mark.parametrize("initial", [{}, {"scalars.T.initial": None}], ids=["initial", "nearest"])
def test_a_larger_domain_starts_warm_outside_the_old_one(initial):
    solve(situation("start-from-larger"), output="old")
    longer = {"parameters.len": 3, "mesh.cells": [12, 4], "time.end": 0.5}
    result = solve(situation("start-from-larger", longer | initial), start_from="old", output="new")
    assert result.history[0]["scalars.T.min"] > 289.9
    assert "outside the one that it starts from" in Path("new/run.log").read_text()


def test_points_are_found_at_the_seam_of_a_curved_mesh():
    found = solve(situation("periodic-curved-points"), output="out").summary
    assert found["crossings"]["first"]["x"] == pytest.approx(0.02, abs=5e-3)
    assert len(table("out/line-along.csv")) == 101


def test_a_curved_periodic_mesh_adapts():
    found = solve(situation("periodic-curved-adapt")).summary
    assert found["adapt"]["is_met"] and found["adapt"]["level"] > 0
    assert found["integrals"]["U"] == pytest.approx(0.04027, rel=found["adapt"]["tolerance"])


def test_a_parameter_that_moves_a_jump_gets_no_derivative():
    found = solve(situation("sensitivity-of-switch"), sensitivity=True, goal="flux.T.ymax").summary
    assert found["sensitivity"] == pytest.approx({"q": 0.5, "a": None, "k": 0}, abs=1e-6)
    assert found["sensitivity_note"].startswith("a: ")


@pytest.mark.parametrize("adapt", [{"tolerance": 0.01}, {"goal": "velocity.rms"}])
def test_rolls_that_travel_have_no_means_for_a_sharp_goal(adapt):
    walls = {"ymin": 1, "ymax": 0}
    tables = {
        "mesh": {"box": [[0, 2], [0, 1]], "cells": [8, 4], "periodic": ["x"]},
        "scheme": {"name": "divergence-free"},
        "flow": {"viscosity": 1, "force": [0, "5000*T"], "initial": [5, 0]},
        "scalars": {"T": {"diffusivity": 1, "initial": "1 - y + 0.3*cos(pi*x)*sin(pi*y)"}},
        "boundary": {name: {"velocity": [5, 0], "T": {"value": T}} for name, T in walls.items()},
    }
    with pytest.raises(ConvergenceError, match=r"no stable steady state.*period 0\.4.*\[time\]"):
        solve(build_case(tables, {"adapt": adapt}))
