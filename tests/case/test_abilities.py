import pytest

from halocline import InputError, build_case, load_case, vary
from halocline.cli.main import main
from support.inputs import plain

NEEDS = [
    {"flow.viscosity": 0, "flow.drag": 1},
    {"parameters": {"D": 0}, "scalars.T.diffusivity": "D"},
    {"flow.viscosity": "exp(-T)"},
    {"boundary.xmax.traction": [0, 0]},
]


@pytest.mark.parametrize("overrides", [{}, {"flow.capacity": 0}, {"boundary.xmax.pressure": 1}])
def test_a_case_that_the_default_can_express_keeps_it(overrides):
    case = plain(overrides)
    assert (case.spec.scheme.name, case.scheme_note) == ("divergence-free", "")


@pytest.mark.parametrize("overrides", [*NEEDS, {"scalars.T.bounds": [0, 1]}])
def test_where_the_papers_scheme_cannot_serve_another_is_taken_with_a_note(overrides):
    picard = {"solver.nonlinear": "picard"}
    for case in (
        plain(picard | overrides),
        vary(plain(picard), overrides),
        vary(plain(picard | overrides), {"title": "a"}),
    ):
        assert case.spec.scheme.name == "divergence-free" and "cannot express" in case.scheme_note


@pytest.mark.parametrize("overrides", NEEDS)
def test_a_named_scheme_is_never_replaced(overrides):
    with pytest.raises(InputError, match=r"Schemes that can: .*divergence-free"):
        plain(overrides | {"scheme.name": "augmented-mixed"})


def test_a_new_case_is_divergence_free():
    assert main(["new", "tank"]) == 0
    assert load_case("tank.toml").spec.scheme.name == "divergence-free"


def test_adapting_in_a_3d_box_takes_the_leanest_scheme_that_can():
    tables = {"mesh": {"box": [[0, 1]] * 3, "cells": 2}, "adapt": {"tolerance": 1e-3}}
    case = build_case(tables | {"flow": {"viscosity": 1}, "scalars": {"T": {"diffusivity": 1}}})
    assert case.spec.scheme.flow_formulation == "taylor-hood" and case.scheme_note
    for change, flow in (
        ({"scheme.name": "banach"}, "banach"),
        ({"scalars.T.bounds": [0, 1]}, "divergence-free"),
        ({"mesh.box": [[0, 1]] * 2}, "divergence-free"),
        ({"adapt": None}, "divergence-free"),
    ):
        assert vary(case, change).spec.scheme.flow_formulation == flow
