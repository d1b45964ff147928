"""Old names lead to the new ones. The list is read from the released commits' source."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from released.lookup import is_kept

import halocline
from halocline.formulations.problem import Problem
from halocline.methods.solver import Solver
from halocline.planning.plan import Plan
from halocline.results.checkpoint import Progress
from halocline.results.log import Log
from halocline.run.stop import StopRequest
from support.cavity import SMALL, TRANSIENT, cavity
from support.commands import ROOT, history, summary
from support.manufactured import solve

pytestmark = pytest.mark.filterwarnings("ignore:.* is now :DeprecationWarning")

RELEASED = json.loads(Path(__file__).with_name("names.json").read_text())
PATH = {"continuation": {"parameter": "Ra", "values": [100, 1000]}, "parameters.Ra": 1000}


def problem_of(case):
    return Problem(case, Plan.of(case, MPI.COMM_WORLD).build_domain())


@pytest.mark.parametrize("commit", RELEASED)
def test_every_released_name_is_there(commit):
    entries = [(m, entry) for m, names in RELEASED[commit].items() for entry in names.split()]
    assert len(entries) > 1000
    assert [entry for entry in entries if not is_kept(*entry)] == []
    assert not is_kept("halocline.run.seed", "Seed.of(no_such_keyword)")


def test_each_kind_of_old_name_warns_at_the_callers_line():
    with pytest.warns(DeprecationWarning) as caught:
        from halocline.methods.approach import ApproachState

        state = ApproachState(None, way=2)
        state.way += 1
        state.take_next_way()
    assert state.strategy == 4
    assert {warning.filename for warning in caught} == {__file__}
    said = " ".join(str(warning.message) for warning in caught)
    assert all(new in said for new in ("GlobalisationState", "keyword way", "take_next_strategy"))


def test_an_old_module_is_the_new_one_itself():
    old, new = (f"halocline.algebra.{name}" for name in ("keeping", "jacobian_lag"))
    assert importlib.import_module(old) is importlib.import_module(new)
    with pytest.raises(ImportError):
        from halocline.algebra.keeping import Nothing  # noqa: F401


def test_an_override_under_the_old_name_is_called_and_can_call_its_base():
    seen, lines = [], []

    class Watching(Solver):
        def watch(self, iteration, residual, linear):
            seen.append(iteration)
            return super().watch(iteration, residual, linear)

    problem = problem_of(cavity())
    outcome = Watching(problem, lines.append).solve_aside(problem.initial_state(), 20)
    assert outcome.converged and seen == list(range(outcome.iterations + 1))
    assert len(lines) == len(seen)


def test_an_override_with_old_keywords_is_called_with_them():
    from halocline.methods.steppers.base import Stepper

    class Still(Stepper):
        def attempt(self, trail, time, is_aside):
            return trail, is_aside

    assert Still(None, None, None).attempt("past", 1.0, is_auxiliary=True) == ("past", True)


def test_a_plug_in_that_is_written_with_old_names_runs_from_an_options_file(monkeypatch):
    Path("their_plug_in.py").write_text(
        "from halocline.solvers.h1 import LinearElementCorrection\n"
        "from halocline.solvers.plugin import Sandwich\n"
        "built = []\n"
        "class Theirs(LinearElementCorrection):\n"
        "    def build(self):\n"
        "        built.append(Sandwich)\n"
        "        super().build()\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    first = solve(cavity(), solver="iterative", output="first")
    ours = "halocline.solvers.h1.LinearElementCorrection"
    lines = [line for line in Path("first/solver.opts").read_text().splitlines() if ours in line]
    Path("their.opts").write_text("\n".join(lines).replace(ours, "their_plug_in.Theirs"))
    again = solve(cavity(), solver="iterative", options={"options_file": "their.opts"})
    assert importlib.import_module("their_plug_in").built
    assert again.summary["linear_iterations"] == first.summary["linear_iterations"]


@pytest.mark.parametrize("overrides", [{}, TRANSIENT, PATH], ids=["steady", "time", "path"])
def test_the_dissolved_classes_still_run_a_case(overrides):
    from halocline.drivers.session import Session
    from halocline.drivers.steady import solve_steady
    from halocline.drivers.summary import summarise
    from halocline.run.journey import Journey
    from halocline.run.stage import Stage
    from halocline.run.workspace import Workspace

    case, log = cavity(SMALL | overrides), Log(False)
    wanted = pytest.approx(solve(case).summary["flux"]["T"], abs=1e-9)

    def start():
        problem = problem_of(case)
        return problem, Progress(vectors={"state": problem.initial_state()})

    with Workspace(case, None, MPI.COMM_WORLD, log) as workspace:
        result = Journey({}, False, StopRequest()).travel(*start(), workspace, None)
    assert result.summary["flux"]["T"] == wanted
    options = importlib.import_module("halocline.drivers.solver_options")
    with options.SolverOptions(case, "direct", {}, False).inserted():
        stage, session = (
            Stage(*start(), log, StopRequest()),
            Session(*start(), log, StopRequest(), "direct"),
        )
        assert stage.march() is None and stage.measured["flux"]["T"] == wanted
        solve_steady(session)
    assert summarise(session, "converged", session.numbers["measured"], 0.0)["flux"]["T"] == wanted


def test_functions_whose_arguments_have_changed_take_the_old_ones():
    from halocline.model.scales import find_scales
    from halocline.results.picture import draw_section

    model = problem_of(cavity()).model
    assert find_scales(model.case, model.domain, model.assignment) == model.scales
    corners = np.array([[[0, 0, 1, 0, 5], [1, 0, 0, 1, 6], [0, 1, 0, 0, 7]]], dtype=float)
    draw_section(Path("section.png"), corners, 2, [0, 1], ["T"], "A triangle")
    assert Path("section.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["imex", "ramp", "adapt"])
def test_a_run_that_the_second_release_stopped_resumes_to_its_answer(name):
    stored = ROOT / "tests" / "data" / "stopped" / name
    shutil.copytree(stored, "out")
    assert summary("out")["status"] == "stopped"
    before = history("out")
    found = solve(halocline.load_case("out/case.toml"), output="out", resume=True).summary
    wanted = json.loads((stored / "whole.json").read_text())
    assert found["flux"]["T"] == pytest.approx(wanted["flux"]["T"], rel=wanted["rel"], abs=1e-8)
    assert [row["step"] for row in history("out")[: len(before)]] == [row["step"] for row in before]
