"""What must hold in a copy of Halocline that has the files of `added`. `test_design` runs this."""

import math
from pathlib import Path

import pytest

from halocline import InputError, Simulation, build_case, vary
from halocline.case.reference import reference_page
from halocline.case.schemes import ALL_SCHEMES
from halocline.cli.main import main
from halocline.results.checkpoint import Checkpoint
from support import pairs, spellings
from support.inputs import kinds
from support.manufactured import solve
from support.similarity import assert_same_answer

SLAB = {
    "mesh": {"box": [[0, 1], [0, 1]], "cells": 2},
    "flow": {"viscosity": 1, "inertia": False},
    "scalars": {"T": {"diffusivity": 1}},
    "boundary": {"xmin": {"T": {"value": 3}}, "xmax": {"T": {"convection": 2, "air": 2}}},
}
WARMING = {
    "scheme.name": "augmented-primal",
    "scalars.T.initial": 2,
    "time": {"step": 0.02, "end": 0.4, "method": "bdf3", "tolerance": False},
    "output": {"exposure": 2.4, "picture": False, "paraview": False},
}


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_the_condition_runs_in_every_scheme_and_is_in_the_budget(scheme):
    """The wall's excess e has 1 - e = 2 e^2, so that it and the flux are both a half."""
    found = solve(build_case(SLAB, {"scheme": {"name": scheme, "degree": 1}})).summary
    assert found["flux"]["T"]["xmax"] == pytest.approx(0.5, rel=1e-7)
    assert abs(found["budget"]["T"]["remainder"]) < 1e-8 and not kinds(found)


def test_the_condition_owns_its_checks():
    with pytest.raises(InputError, match="convection and air go together"):
        build_case(SLAB, {"boundary.xmax.T.air": None})
    with pytest.raises(InputError, match=r"boundary\.xmax\.T\.convection: must be positive"):
        build_case(SLAB, {"boundary.xmax.T.convection": -1})


def test_all_three_show_in_check_and_in_the_reference(capsys):
    Path("slab.toml").write_text(build_case(SLAB, WARMING).to_toml())
    assert main(["check", "slab.toml"]) == 0
    report, page = capsys.readouterr().out, reference_page()
    for words in ("T convection 2, air 2", "bdf3: The backward", "above `output.exposure`"):
        assert words in report
    for row in (
        "| `convection` |  | E L/C^2 |",
        "| `bdf3` | The backward",
        "| `exposure` |  | C |",
    ):
        assert row in page


def test_the_stepper_and_the_diagnostic_keep_their_states_over_a_stop():
    case = build_case(SLAB, WARMING)
    whole = solve(case).summary
    with Simulation(case, output="out", quiet=True) as first:
        for _ in range(15):
            first.step()
    resumed = solve(case, output="out", resume=True).summary
    assert Checkpoint.newest(Path("out")).record["numbers"]["third_order_attempts"] == 18
    assert 0.1 < resumed["exposure"] == pytest.approx(whole["exposure"]) and whole["exposure"] < 0.4
    assert abs(resumed["budget"]["T"]["remainder"]) < 1e-8
    fine = solve(vary(case, {"time.method": "bdf2", "time.step": 0.002})).summary
    assert math.isclose(whole["scalars"]["T"]["mean"], fine["scalars"]["T"]["mean"], abs_tol=2e-3)


def test_all_three_join_the_tests_of_units_and_pairs():
    added = ["boundary.1.T.convection", "bdf3", "output.exposure"]
    assert {*added} < pairs.features().keys()
    assert {"boundary.1.T.air", "output.exposure"} < spellings.expression_keys().keys()
    assert_same_answer(pairs.case_with([*added, "augmented-primal"]), 1, solve)
