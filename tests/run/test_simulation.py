"""A run that its caller steps."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import ufl

import halocline
from halocline import InputError, Simulation, Stopped
from halocline.algebra import options
from support.cavity import SMALL, STEEP, TRANSIENT, cavity, nusselt
from support.commands import halocline as command
from support.commands import history, summary
from support.features import ROBUST
from support.inputs import plain
from support.manufactured import solve
from support.marks import long
from support.restarts import assert_same_history

BRIEF = TRANSIENT | {"time.end": 0.03}
METHODS = {
    "steady": SMALL | {"continuation": None},
    "continuation": SMALL,
    "arclength": SMALL | {"continuation.method": "arclength"},
    "bdf2": BRIEF,
    "imex": BRIEF | {"time.method": "imex", "time.tolerance": 1e-2},
    "adapt": ROBUST
    | {"mesh.cells": 3, "parameters.Ra": 3e3, "continuation": None, "adapt.tolerance": 3e-3},
}
EACH_METHOD = [long(name) if name == "adapt" else name for name in METHODS]


def heater(overrides=None):
    tables = {
        "parameters": {"power": 2, "twice": "2*power", "rho": 1},
        "time": {"step": 0.1, "end": 1},
    }
    scalar = {"diffusivity": 1, "source": "twice", "capacity": "rho", "initial": 290}
    return plain(tables | {"scalars.T": scalar} | (overrides or {}), cells=2)


def switch_off(simulation):
    if simulation.time > 0.25:
        simulation.set_parameters(power=np.float32(0))


@pytest.mark.parametrize("method", EACH_METHOD)
def test_stepping_by_hand_gives_what_solve_gives(method):
    case, seen, calls = cavity(METHODS[method]), [], []
    before = options.database()
    with Simulation(case, quiet=True) as simulation:
        while not simulation.done:
            simulation.step()
            seen.append(simulation.measure()["flux"]["T"]["xmax"])
            assert simulation.fields["T"].dat.data_ro.max() == pytest.approx(0.5, abs=0.1)
            assert options.database() == before
        result = simulation.finish()
    whole = solve(case, callback=lambda run: calls.append(run.time))
    assert result.history == whole.history and not result.summary["warnings"]
    steps = whole.history[bool(case.spec.time) :]
    assert seen == [row["flux.T.xmax"] for row in steps]
    assert calls == [row.get("time") for row in steps]


@pytest.mark.parametrize("method", ["bdf2", "imex"])
def test_a_changed_parameter_holds_from_the_next_step_and_across_a_resume(method):
    case = heater({"time.method": method})
    whole = solve(case, callback=switch_off, output="whole")
    assert whole.summary["scalars"]["T"]["mean"] == pytest.approx(290 + 4 * 0.3, rel=1e-12)
    assert [row["parameters.twice"] for row in whole.history] == [4] * 4 + [0] * 7
    assert whole.summary["parameters"]["power"] == 0 and not whole.summary["warnings"]
    for steps in (3, 2):
        with Simulation(case, output="out", resume=True, quiet=True) as simulation:
            for _ in range(steps):
                simulation.step()
            simulation.set_parameters(power=0)
        assert summary("out")["status"] == "stopped"
    solve(case, output="out", resume=True)
    assert_same_history("out", "whole", rel=1e-9)


@pytest.mark.parametrize(
    "method", [long(m) if m == "adapt" else m for m in METHODS if "time.end" not in METHODS[m]]
)
def test_a_steady_run_solves_again_for_a_changed_parameter(method):
    case = cavity(METHODS[method])
    changed = solve(case, callback=lambda simulation: simulation.set_parameters(Pr=5))
    expected = solve(halocline.vary(case, {"parameters.Pr": 5})).summary
    assert nusselt(changed.summary) == pytest.approx(
        nusselt(expected), rel=3e-3 if method == "adapt" else 1e-4
    )
    assert [changed.history[row]["parameters.Pr"] for row in (0, -1)] == [0.71, 5]


def test_a_heater_that_starts_at_zero_and_a_capacity_that_changes_keep_the_budget():
    def control(simulation):
        simulation.set_parameters(
            power=1e-4 * (simulation.time > 0.15), rho=1 + (simulation.time > 0.55)
        )

    found = solve(heater({"parameters.power": 0}), callback=control).summary
    expected = {"stored": 1.6e-4, "supplied": 1.6e-4, "crossed": 0, "remainder": 0}
    assert found["budget"]["T"] == pytest.approx(expected, abs=1e-10) and not found["warnings"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"powr": 1}, "Did you mean 'power'"),
        ({"power": "high"}, "finite number"),
        ({"power": np.nan}, "finite number"),
        ({"rho": -1}, "capacity: must not be negative"),
        ({"span": 2}, "time.end depends on it"),
    ],
)
def test_a_parameter_that_cannot_change_is_refused_and_the_run_goes_on(values, cause):
    simulation = Simulation(heater({"time.end": "span", "parameters.span": 0.2}), quiet=True)
    with pytest.raises(InputError, match=cause):
        simulation.set_parameters(**values)
    assert simulation.run().summary["scalars"]["T"]["mean"] == pytest.approx(290.8)


@pytest.mark.parametrize("scheme", ["augmented-mixed", long("divergence-free"), long("banach")])
def test_terms_enter_the_jacobian_and_the_budget(scheme):
    base = SMALL | {"scheme.name": scheme, "continuation": None}
    terms = {
        "T": lambda s: 20 * (s.position[0] - s.scalars["T"] ** 3),
        "flow": lambda s: -s.parameters["Pr"] * s.velocity,
    }
    found = solve(cavity(base), terms=terms).summary
    same = solve(cavity(base | {"scalars.T.source": "20*(x - T^3)", "flow.drag": "Pr"})).summary
    # The default stabilisation weights follow a drag, and not a term.
    assert nusselt(found) == pytest.approx(
        nusselt(same), rel=1e-8 if scheme == "divergence-free" else 1e-3
    )
    assert found["nonlinear_iterations"] <= same["nonlinear_iterations"] + 1
    assert found["budget"]["T"]["supplied"] > 5
    assert "balance" not in [warning["kind"] for warning in found["warnings"]]
    assert found["budget"]["T"]["remainder"] == pytest.approx(0, abs=1e-7)


def test_a_run_with_terms_resumes_only_with_them():
    case, terms = heater(), {"T": lambda s: -2 * ufl.sin(s.time) - s.parameters["twice"]}
    with pytest.raises(Stopped):
        solve(case, terms=terms, output="out", wall_seconds=0)
    assert "the same `terms`" in command("run", "out", "--output=out", "--resume", status=2).stderr
    found = solve(case, terms=terms, output="out", resume=True).summary
    assert found["budget"]["T"]["stored"] == pytest.approx(2 * (np.cos(1) - 1), abs=0.02)
    with pytest.raises(InputError, match="had terms from Python for T"):
        solve(case, output="out", resume=True)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"t": abs}, "Did you mean 'T'"),
        ({"T": 3}, "should be a function"),
        ({"flow": lambda s: s.scalars["T"]}, "a vector with 2 entries"),
        ({"T": lambda s: "T^2"}, "should return UFL"),
    ],
)
def test_a_term_that_fits_no_equation_is_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        solve(heater(), terms=terms)


def test_a_callers_exception_leaves_a_checkpoint_and_frees_the_folder():
    def fail(simulation):
        switch_off(simulation)
        if simulation.time > 0.45:
            raise ZeroDivisionError

    solve(heater(), callback=switch_off, output="whole")
    with pytest.raises(ZeroDivisionError):
        solve(heater(), callback=fail, output="out")
    assert len(history("out")) == 6 and summary("out")["status"] == "stopped"
    solve(heater(), output="out", resume=True)
    assert_same_history("out", "whole", rel=1e-9)


def test_an_interrupt_stops_the_run_and_a_second_one_ends_no_process():
    handler, interrupts = signal.getsignal(signal.SIGINT), [1, 0, 2]

    def interrupt(_):
        for _ in range(interrupts.pop(0)):
            os.kill(os.getpid(), signal.SIGINT)

    simulation = Simulation(heater(), callback=interrupt, output="out", quiet=True)
    with pytest.raises(Stopped, match="SIGINT"):
        simulation.run()
    assert simulation.time == pytest.approx(0.1) and signal.getsignal(signal.SIGINT) is handler
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    assert solve(heater(), output="out", resume=True).summary["time"] == 1


def test_a_time_run_that_is_finished_early_goes_on_when_it_is_resumed():
    simulation = Simulation(heater(), output="out", quiet=True)
    simulation.step()
    assert simulation.finish().summary["time"] == pytest.approx(0.1) and simulation.done
    with pytest.raises(InputError, match="no step left"):
        simulation.step()
    assert solve(heater(), output="out", resume=True).summary["time"] == 1


def test_a_result_is_a_first_guess():
    first = solve(cavity(STEEP))
    for cells, most in ((10, 1), (12, 4)):
        second = solve(cavity(STEEP, mesh__cells=cells), start_from=first)
        assert len(second.history) == 1 and second.summary["nonlinear_iterations"] <= most
    assert nusselt(second.summary) == pytest.approx(nusselt(first.summary), rel=0.02)


def test_numpy_tuples_and_paths_stand_for_their_plain_kin():
    Path("t.csv").write_text("0,1\n1,2\n")
    fancy = {
        "mesh": {
            "box": np.array([[0, 1], [0, 2]]),
            "cells": np.array([2, 3]),
            "periodic": np.False_,
        },
        "parameters": {np.str_("a"): np.float32(0.5), "b": np.int64(2)},
        "tables": {
            "u": Path("t.csv"),
            "v": {"rows": np.eye(2)[::-1]},
            "w": {"file": Path("t.csv"), "columns": (1, 2)},
        },
        "flow": {"viscosity": np.array(1.0), "force": (0, np.float64(1)), "inertia": np.True_},
        "boundary": {3: {"velocity": np.zeros(2)}},
        "continuation": {"parameter": "a", "values": pd.Series([0.25, 0.5])},
        "solver": {"options": {"ksp_max_it": np.int32(7)}},
    }
    case = halocline.build_case(fancy, {"scheme.degree": np.uint8(0)}, folder=".")
    assert (
        halocline.load_case(Path(Path("c.toml").write_text(case.to_toml()) and "c.toml")).spec
        == case.spec
    )
    assert case.spec.mesh.cells == [2, 3] and case.parameters == {"a": 0.5, "b": 2}


def test_a_result_shows_itself():
    result = solve(halocline.vary(cavity(BRIEF), {"output.probes": {"<b>": [0.5, 0.5]}}))
    page, frame = result._repr_html_(), pd.DataFrame(result.history)
    assert "flux.T.xmax" in repr(result) and "&lt;b&gt;" in page and "data:image/png" in page
    assert [axes.get_title() for axes in result.plot().axes[:2]] == ["T", "speed"]
    assert frame["time"].tolist() == pytest.approx(np.arange(7) * 0.005)
    assert all(kind.kind in "if" for kind in frame.dtypes)
