import json
import math
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import halocline as hc
from halocline.files.columns import read_log
from halocline.files.storage import write_csv
from halocline.formulations.problem import Problem
from halocline.studies.optimise import value_of
from support import air
from support.cavity import nusselt
from support.commands import halocline, start, summary, table, wait_until

ALONE = {"workers": 1, "quiet": True}
WARM = {"boundary": air.WARM_SIDE}
NO_PICTURES = {"output.picture": False, "output.paraview": False}


@pytest.fixture
def set_ups(monkeypatch):
    made, first = [], Problem.__init__
    monkeypatch.setattr(Problem, "__init__", lambda *given: made.append(first(*given)))
    return made


def test_a_sweep_sets_up_once_and_gives_what_single_runs_do(set_ups):
    over = {"parameters.hot": np.array([298, 299]), "parameters.nu": [1.5e-5, 2e-5, 3e-5]}
    found = hc.sweep(air.box(WARM), over, **ALONE)
    assert len(set_ups) == 1
    assert found["parameters.nu"].tolist() == [1.5e-5, 2e-5, 3e-5] * 2
    alone = hc.solve(air.box(WARM | {"parameters.hot": 299, "parameters.nu": 2e-5})).summary
    assert found["flux.T.xmax"][4] == pytest.approx(nusselt(alone), rel=1e-8)
    assert found["nonlinear_iterations"][4] < alone["nonlinear_iterations"]


def test_each_time_run_starts_from_its_own_initial_value(set_ups):
    keys = WARM | air.in_time(0.2, 1, "hot - 5")
    found = hc.sweep(air.box(keys), {"parameters.hot": [298, 302]}, **ALONE)
    assert len(set_ups) == 1
    alone = hc.solve(air.box(keys | {"parameters.hot": 302})).summary
    assert found["flux.T.xmax"][1] == pytest.approx(nusselt(alone), rel=1e-6)


def test_a_sweep_survives_a_failed_point_and_goes_on_from_its_folder(set_ups):
    case, key = air.box(WARM | NO_PICTURES), "parameters.nu"
    found = hc.sweep(case, {key: [2e-5, -1, 3e-5]}, output="out", **ALONE)
    assert found["status"].tolist() == ["converged", "failed", "converged"]
    assert "run-1" in summary("out")["warnings"][0]["message"]
    assert hc.load_case("out/run-2").parameters["nu"] == 3e-5
    written = Path("out/run-2/summary.json").stat().st_mtime_ns
    assert len(hc.sweep(case, {key: [2e-5, 3e-5, 4e-5]}, output="out", **ALONE)) == 3
    assert Path("out/run-2/summary.json").stat().st_mtime_ns == written
    other = air.box(WARM | NO_PICTURES | {"parameters.hot": 300})
    with pytest.raises(hc.InputError, match=r"holds another study: parameters.hot"):
        hc.sweep(other, {key: [2e-5]}, output="out", **ALONE)
    Path("out/run-3/notes.txt").write_text("mine")
    hc.sweep(other, {key: [2e-5]}, output="out", overwrite=True, **ALONE)
    assert not Path("out/run-2").exists() and Path("out/run-3/notes.txt").exists()


def test_the_command_shares_its_runs_among_workers_and_goes_on_after_a_signal():
    values = ",".join(str(298 + n / 4) for n in range(10))
    Path("air.toml").write_text(air.box(WARM | NO_PICTURES).to_toml())
    words = ["sweep", "air.toml", "--workers=2"]
    words += [f"--over=parameters.hot={values}", "--output=out"]
    process = start(*words)
    wait_until(lambda: Path("out/table.csv").exists() or process.poll() is not None)
    process.send_signal(signal.SIGTERM)
    assert "--resume" in process.communicate()[1] and process.returncode == 75
    assert summary("out")["status"] == "stopped" and len(table("out/table.csv")) < 10
    assert "[10/10]" in halocline(*words, "--resume").stdout
    rows = table("out/table.csv")
    assert [row["run"] for row in rows] == [f"run-{n}" for n in range(10)]
    assert float(rows[8]["flux.T.xmax"]) == pytest.approx(
        nusselt(hc.solve(air.box(WARM | {"parameters.hot": 300})).summary), rel=1e-7
    )


def conduction(overrides):
    """T is a + (b - a) x, and the integral `misfit` is least for a = 0.3 and b = 2."""
    tables = {
        "parameters": {"a": 1, "b": 1.2},
        "mesh": {"box": [[0, 1], [0, 1]], "cells": 2},
        "flow": {"viscosity": 1},
        "scalars": {"T": {"diffusivity": 1}},
        "boundary": {"xmin": {"T": {"value": "a"}}, "xmax": {"T": {"value": "b"}}},
        "output": {"integrals": {"misfit": "(T - 0.3 - 1.7*x)^2"}, "probes": {"p": [0.25, 0.5]}},
    }
    return hc.build_case(tables, overrides)


def test_the_adjoints_gradient_saves_runs():
    over = {"parameters.a": (0.1, 0.9), "parameters.b": (1, 3)}
    with_it, without = (
        hc.optimise(conduction({}), over, **goal, **ALONE)
        for goal in ({"minimise": "integrals.misfit"}, {"maximise": "-integrals.misfit"})
    )
    assert with_it["uses_adjoint"] and not without["uses_adjoint"]
    for found in (with_it, without):
        assert found["best"] == pytest.approx({"a": 0.3, "b": 2}, abs=0.02)
    assert with_it["runs"] < without["runs"]


def test_a_search_steps_round_a_failure_and_says_when_it_ends_at_a_bound():
    case = conduction({"scalars.T.diffusivity": "a - 0.45"})
    found = hc.optimise(case, {"parameters.a": (0.1, 0.9)}, maximise="probes.p.T", **ALONE)
    assert found["best"]["a"] == pytest.approx(0.9, abs=0.03)
    assert {warning["kind"] for warning in found["warnings"]} == {"range", "failed"}


FINS = """SetFactory("OpenCASCADE"); DefineConstant[S = 0.008];
pitch = 0.001 + S/2; e = 1e-6;
Rectangle(1) = {0, -0.02, 0, pitch, 0.09}; Rectangle(2) = {0, 0, 0, 0.001, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
fin() = Curve In BoundingBox{-e, -e, -e, 0.001 + e, 0.05 + e, e};
open() = {Curve In BoundingBox{-1, -1, -1, 1, e - 0.02, 1}};
open() += Curve In BoundingBox{-1, 0.07 - e, -1, 1, 1, 1};
sides() = Curve{:}; sides() -= {fin(), open()};
Physical Curve("fin") = {fin()}; Physical Curve("open") = {open()};
Physical Curve("sides") = {sides()}; Physical Surface(1) = {3}; Mesh.MeshSizeMax = 8e-4;"""


@pytest.mark.long
def test_the_best_spacing_of_fins_is_near_that_of_bar_cohen_and_rohsenow():
    Path("fins.geo").write_text(FINS)
    tables = {"parameters": {"S": 0.008}, "mesh": {"file": "fins.geo"}}
    tables["fluid"] = {"material": "air", "temperature": "25 degC"}
    tables["boundary"] = {"fin": {"T": {"value": "60 degC"}}, "open": {"pressure": 0}}
    case = hc.build_case(tables, {"boundary.sides.velocity": "slip"})
    goal, over = "-flux.T.fin/(S + 0.002)", {"parameters.S": ("3 mm", "12 mm")}
    found = hc.optimise(case, over, maximise=goal, workers=1)
    # Air at the mean temperature, 315.65 K.
    gaps = np.linspace(0.003, 0.012, 901)
    elenbaas = 9.81 / 315.65 * 35 * gaps**4 / (1.724e-5 * 2.444e-5 * 0.05)
    heat = (576 / elenbaas**2 + 2.873 / elenbaas**0.5) ** -0.5 / gaps / (gaps + 0.002)
    assert found["runs"] <= 12
    assert found["best"]["S"] == pytest.approx(gaps[heat.argmax()], rel=0.1)


def test_a_goal_is_an_entry_or_an_expression():
    found = {
        "parameters": {"S": 2.0},
        "flux": {"T": {"hot-wall": 3.0, "fin": 6.0}},
        "force": {"a": [1.0, 5.0]},
    }
    assert value_of("flux.T.hot-wall", found) == 3
    assert value_of("-flux.T.fin/(S + 1.0e0) + force.a.y", found) == 3
    with pytest.raises(hc.InputError, match=r"Did you mean 'flux.T.fin'"):
        value_of("flux.T.fins", found)


def test_two_parameters_come_back_from_a_noisy_log():
    probes = {"near": [0.003, 0.01], "far": [0.01, 0.016]}
    keys = WARM | air.in_time(0.25, 4) | {"output.probes": probes}
    true = {"kappa": 3e-5, "hot": 300.0}
    rows = hc.solve(air.box(keys | {f"parameters.{n}": v for n, v in true.items()})).history
    noise, kept = np.random.default_rng(1), [r for r in rows if r["time"] and r["time"] % 0.25 == 0]
    sizes = {"probes.near.T": 0.01, "probes.far.T": 0.05}
    log = [
        {"time": r["time"]} | {k: r[k] + s * noise.normal() for k, s in sizes.items()} for r in kept
    ]
    log[3]["probes.far.T"] = None
    write_csv(Path("log.csv"), log)
    over = {"parameters.kappa": (5e-6, 1e-4), "parameters.hot": (295, 305)}
    found = hc.calibrate(air.box(keys), over, data="log.csv", output="out", **ALONE)
    for name, value in true.items():
        assert abs(found["best"][name] - value) < found["uncertainty"][name]
    assert found["uncertainty"]["hot"] < 0.1 and found["uncertainty"]["kappa"] < 3e-6
    assert found["misfit"] == pytest.approx(sizes, rel=0.4) and not found["warnings"]
    assert summary("out") == json.loads(json.dumps(found)) and Path("out/study.png").exists()


def test_a_steady_case_is_fitted_to_several_trials_by_its_adjoint():
    Path("log.csv").write_text(
        "parameters.a;scalars.T.mean;Remarks\n0,5;1,26;cold\n1;1,49;\n2;2,01;good\n"
    )
    found = hc.calibrate(conduction({}), {"parameters.b": (1, 3)}, data="log.csv", **ALONE)
    assert found["uses_adjoint"] and found["best"]["b"] == pytest.approx(6.02 / 3, abs=1e-3)
    # Student's t for two degrees of freedom, times the standard error of three values of b.
    assert found["uncertainty"]["b"] == pytest.approx(
        4.303 * np.std([2.02, 1.98, 2.02], ddof=1) / 3**0.5, rel=0.01
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,probes.p.T\n0,1\n1,2\n", "has times, but the case is steady"),
        ("probes.q.T,velocity.rms\n1,0\n", "no column 'probes.q.T'. Did you mean 'probes.p.T'"),
        ("1,2\n3,4\n", "needs a row of headings"),
    ],
)
def test_a_log_that_does_not_fit_is_refused(text, message):
    Path("log.csv").write_text(text)
    with pytest.raises(hc.InputError, match=f"log.csv: .*{message}"):
        hc.calibrate(conduction({}), {"parameters.b": (1, 3)}, data="log.csv", **ALONE)


@given(
    st.lists(st.tuples(st.floats(250, 350), st.none() | st.floats(-5, 5)), min_size=3, max_size=9),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_a_log_reads_back(rows, marks):
    lines = ["# A logger", marks[0].join(["time (s)", "probes.a.T [K]", "flux.T.xmax"])]
    for time, row in enumerate(rows):
        cells = ("" if v is None else f"{v:.4f}".replace(".", marks[1]) for v in (time, *row))
        lines.append(marks[0].join(cells))
    found = read_log("\n".join(lines))
    assert found["probes.a.T"] == pytest.approx([row[0] for row in rows], abs=1e-4)
    wanted = [math.nan if row[1] is None else row[1] for row in rows]
    assert found.get("flux.T.xmax", wanted) == pytest.approx(wanted, abs=1e-4, nan_ok=True)
