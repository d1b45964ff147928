"""Runs that earlier releases stored go on as they began, also from their own case files."""

import json
import shutil

import pytest

from halocline import load_case
from support.commands import ROOT, history, summary
from support.manufactured import solve
from support.restarts import assert_same_history

STOPPED = ROOT / "tests" / "data" / "stopped"


@pytest.mark.parametrize("name", ["time", "continuation", "arclength"])
def test_a_run_that_release_0_1_stopped_resumes_to_its_answer(name):
    stored = STOPPED / name
    shutil.copytree(stored, "out")
    assert summary("out")["status"] == "stopped" and len(history("out")) > 1
    solve(load_case("out/case.toml"), output="out", resume=True)
    shutil.copytree(stored / "whole", "whole")
    assert_same_history("out", "whole", rel=1e-7)


@pytest.mark.parametrize("name", ["imex", "ramp", "adapt"])
def test_a_run_that_the_second_release_stopped_resumes_to_its_answer(name):
    stored = STOPPED / name
    shutil.copytree(stored, "out")
    assert summary("out")["status"] == "stopped"
    before = history("out")
    found = solve(load_case("out/case.toml"), output="out", resume=True).summary
    wanted = json.loads((stored / "whole.json").read_text())
    assert found["flux"]["T"] == pytest.approx(wanted["flux"]["T"], rel=wanted["rel"], abs=1e-8)
    assert [row["step"] for row in history("out")[: len(before)]] == [row["step"] for row in before]


@pytest.mark.parametrize("case", ["original.toml", "out/case.toml"])
@pytest.mark.parametrize("name", ["no-scheme", "no-bounds"])
def test_a_run_that_the_third_release_stopped_resumes_to_its_answer(name, case):
    """Today one would get another scheme and be refused; the other, bounds and shorter steps."""
    shutil.copytree(STOPPED / name, "out")
    shutil.move("out/original.toml", ".")
    assert summary("out")["status"] == "stopped" and len(history("out")) > 1
    found = solve(load_case(case), output="out", resume=True).summary
    wanted = json.loads((STOPPED / name / "whole.json").read_text())
    assert (found["scheme"]["flow"], len(history("out"))) == (wanted["flow"], wanted["rows"])
    assert found["scalars"]["T"] == pytest.approx(wanted["T"], rel=1e-7)
