"""A steady case with no stable steady state ends with its means over time."""

import numpy as np
import pytest

import halocline
from halocline import Simulation, build_case
from halocline.methods.time_means import batch_means
from support.commands import summary
from support.manufactured import solve


def rolls(speed, overrides=None):
    """Between walls that move together, the rolls are those of walls at rest, and travel."""
    walls = {"ymin": 1, "ymax": 0}
    tables = {
        "parameters": {"U": speed},
        "mesh": {"box": [[0, 2], [0, 1]], "cells": [8, 4], "periodic": ["x"]},
        "scheme": {"name": "divergence-free"},
        "flow": {"viscosity": 1, "force": [0, "5000*T"], "initial": ["U", 0]},
        "scalars": {"T": {"diffusivity": 1, "initial": "1 - y + 0.3*cos(pi*x)*sin(pi*y)"}},
        "boundary": {name: {"velocity": ["U", 0], "T": {"value": T}} for name, T in walls.items()},
        "output": {"probes": {"middle": [1, 0.5]}, "picture": False},
    }
    return build_case(tables, overrides)


def test_rolls_that_travel_give_the_means_of_rolls_at_rest(capsys):
    still = solve(rolls(0)).summary
    found = halocline.solve(rolls(5), output="whole").summary
    assert "is_steady" not in still and "does not settle" in capsys.readouterr().out
    assert (found["status"], found["is_steady"]) == ("converged", False)
    assert found["flux"]["T"]["ymax"] == pytest.approx(still["flux"]["T"]["ymax"], rel=0.01)
    assert found["uncertainty"]["flux"]["T"]["ymax"] < 0.01 * found["flux"]["T"]["ymax"]
    # Warm and cold plumes pass the probe in turn.
    width = found["uncertainty"]["probes"]["middle"]["T"]
    assert abs(found["probes"]["middle"]["T"] - 0.5) < width < 0.1
    assert "balance" not in [warning["kind"] for warning in found["warnings"]]

    with Simulation(rolls(5), output="out") as simulation:
        loop = simulation._loop
        while len(loop.run.progress().numbers.get("sample_times", ())) < 30:
            loop.attempt()
    assert summary("out")["status"] == "stopped"
    resumed = solve(rolls(5), output="out", resume=True).summary
    assert resumed["flux"]["T"] == pytest.approx(found["flux"]["T"], rel=1e-6)
    assert resumed["averaged_time"] == pytest.approx(found["averaged_time"], rel=1e-6)


def test_a_run_that_refines_goes_on_to_means_and_refines_for_them():
    true = solve(rolls(0, {"mesh.cells": [24, 12]})).summary["flux"]["T"]["ymax"]
    case = rolls(5, {"mesh.cells": [6, 3], "adapt": {}})
    with Simulation(case, output="out", quiet=True) as simulation:
        simulation.step()
        coarse = simulation.history[0]
    found = solve(case, output="out", resume=True).summary
    assert found["is_steady"] is False and not found["warnings"]
    assert found["adapt"]["is_met"] and found["unknowns"] > coarse["adapt.unknowns"]
    assert abs(found["flux"]["T"]["ymax"] / true - 1) < 0.02 < abs(coarse["flux.T.ymax"] / true - 1)


def test_means_that_a_limit_keeps_from_their_tolerance_say_so():
    found = solve(rolls(5, {"mesh.cells": [6, 3], "adapt.max_unknowns": 1000})).summary
    assert found["is_steady"] is False and not found["adapt"]["is_met"]
    assert "stopped at adapt.max_unknowns" in found["warnings"][0]["message"]


def test_a_slowly_flushed_room_does_not_end_before_its_level_is_reached():
    """Its air is changed in about a hundred crossing times, and it starts half as warm."""
    slots = {"supply": "xmin", "extract": "xmax"}
    parts = {name: {"on": side, "where": "y < 0.25"} for name, side in slots.items()}
    tables = {
        "mesh": {"box": [[0, 1], [0, 1]], "cells": 4, "boundaries": parts},
        "scheme": {"name": "divergence-free"},
        "flow": {"viscosity": 0.05},
        "scalars": {"T": {"diffusivity": 0.05, "source": 0.01}},
        "boundary": {
            "supply": {"velocity": [0.01, 0], "T": {"inflow": 0}},
            "extract": {"pressure": 0},
            "ymax": {"velocity": [1, 0]},
        },
    }
    with Simulation(build_case(tables), quiet=True) as simulation:
        simulation.step()
        method, problem = simulation._loop.run.method, simulation.problem
        right, start = simulation.measure()["scalars"]["T"]["mean"], method.state.state.copy()
        start.array[problem.system.slices[problem.transports["T"].scalar]] /= 2
        method._means.begin(start)
        while not (outcome := method._means.advance(method.budget)):
            pass
        found = method._means.statistics()[0]["scalars"]["T"]["mean"]
    assert found == pytest.approx(right, rel=0.01) and outcome.iterations < 260


def test_the_half_widths_hold_the_true_mean_nineteen_times_in_twenty():
    draw, noise = np.random.default_rng(1), [np.zeros(2000)]
    for _ in range(1500):
        noise.append(0.8 * noise[-1] + draw.normal(size=2000))
    times = np.cumsum(draw.uniform(0.5, 1.5, len(noise)))
    start = 50 * np.exp(-times / 40)[:, None]
    means, widths = batch_means(times, 3 + start + np.array(noise))
    assert np.mean(abs(means - 3) < widths) == pytest.approx(0.95, abs=0.015)
