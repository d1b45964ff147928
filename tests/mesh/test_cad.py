import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halocline import InputError, build_case, load_case, solve, vary
from halocline.case.changes import changes
from halocline.expressions.parsing import parse
from halocline.expressions.pointwise import evaluate
from halocline.files.geo import Script
from halocline.mesh.cad.knives import knives_of
from halocline.mesh.info import case_mesh_info, read_case_mesh
from halocline.mesh.topology import measures
from support.cad import drawn, export, step
from support.commands import halocline

BLOCKS = "Box(1) = {0, 0, 0, 20, 20, 5}; Box(2) = {5, 5, 5, 10, 10, 10};"
AROUND = {"mesh.surround": [[-0.01, 0.03], [-0.01, 0.03], [0, 0.03]]}
SOLID = {"solid": True}


def sizes(case):
    parts = case_mesh_info(case).parts
    return parts.boundaries.sizes, parts.regions.sizes


@pytest.mark.parametrize(("unit", "metres"), [(".MILLI.", 1e-3), ("$", 1), (".CENTI.", 1e-2)])
def test_the_unit_is_the_files_and_parts_that_touch_are_one_mesh(unit, metres):
    _, regions = sizes(drawn(step(BLOCKS, "blocks.step", ["base", "chip"], unit)))
    assert regions == pytest.approx({"base": 2000 * metres**3, "chip": 1000 * metres**3})


@pytest.mark.parametrize(("name", "unit"), [("a.brep", 1), ("a.iges", 1e-3), ("a.stp", 1e-3)])
def test_parts_with_no_name_are_numbered(name, unit):
    boundaries, regions = sizes(drawn(export("Box(1) = {0, 0, 0, 2, 3, 4};", name)))
    assert regions == pytest.approx({"part1": 24 * unit**3})
    assert boundaries["zmax"] == pytest.approx(6 * unit**2)


def test_the_surround_cuts_the_parts_and_one_with_no_table_is_an_obstacle():
    half = {"mesh.surround": [[0.01, 0.03], [-0.01, 0.03], [0, 0.03]], "region.base": SOLID}
    boundaries, regions = sizes(drawn(step(BLOCKS, "a.step", ["base", "chip"]), half))
    assert regions == pytest.approx({"base": 1e-6, "fluid": 24e-6 - 1.5e-6})
    assert boundaries["chip"] == pytest.approx(3e-4)
    assert boundaries["xmin"] == pytest.approx(12e-4 - 1e-4)


@pytest.mark.parametrize(
    ("part", "area"),
    [
        ({"on": "zmin", "where": "(abs(x - 0.01) < 0.002)*(abs(y - 0.01) < 0.003)"}, 24e-6),
        ({"where": "(z < 1e-6)*(max(abs(x), abs(y)) < 0.004)"}, 64e-6),
        ({"where": "(z > 0.0299)*(x + y < 0)"}, 2e-4),
        ({"where": "z > 0.0298"}, 16e-4),
        ({"on": "zmax", "where": "sqrt((x - 0.01)^2 + (y - 0.01)^2) < 0.008"}, 64e-6 * math.pi),
        ({"on": "part2", "where": "z > 0.012"}, 1e-4 + 4 * 3e-5),
    ],
)
def test_a_patch_is_cut_from_its_faces(part, area):
    case = drawn(
        export(BLOCKS, "a.step"), AROUND | {"mesh.boundaries.patch": part, "region.part1": SOLID}
    )
    # `check` gives the size of the straight facets.
    rel = 0.13 if "sqrt" in part["where"] else 1e-9
    assert sizes(case)[0]["patch"] == pytest.approx(area, rel=rel)


@settings(max_examples=40)
@given(
    st.lists(st.floats(-0.9, 0.9), min_size=3, max_size=3), st.floats(0.1, 0.9), st.integers(1, 3)
)
def test_the_knives_of_a_ball_a_rod_or_a_slab_lie_on_it(centre, radius, count):
    squares = " + ".join(
        f"({axis} - ({c}))^2" for axis, c in zip("xyz"[:count], centre, strict=False)
    )

    def at(node, points):
        return evaluate(node, dict(zip("xyz", points.T, strict=True)))

    knives, is_whole = knives_of(parse(f"sqrt({squares}) < {radius}"), at, np.zeros(3), 1.0)
    assert is_whole and len(knives) == 1 + (count == 1)
    for knife in knives:
        distance = np.linalg.norm((knife.point - centre)[:count])
        assert distance + knife.radius == pytest.approx(radius, abs=1e-7)


@pytest.mark.parametrize(
    ("script", "keys", "message"),
    [
        (BLOCKS.replace("5, 5, 5", "5, 5, 4"), {}, "part1 and part2 overlap, by 1e-07 near"),
        (BLOCKS, {"mesh.scale": 0.001}, "it is in mm.*Remove mesh.scale"),
        (BLOCKS, {"mesh.surround": [[5, 6]] * 3}, "no part lies within.*within"),
        (BLOCKS, {"mesh.surround": [[-1, 1]] * 2}, "it is 3D, but mesh.surround has 2"),
        (BLOCKS, {"mesh.boundaries.a.where": "x > 10"}, "mesh.boundaries.a holds on no face"),
        (BLOCKS, {"mesh.boundaries.a.where": "sin(300*x) > 0"}, "only along planes, cylinders"),
        (BLOCKS, {"mesh.boundaries.a": {"on": "zmim", "where": 1}}, "Did you mean 'zmin'"),
    ],
)
def test_refusals(script, keys, message):
    with pytest.raises(InputError, match=f"drawn.toml: mesh.file: .*a.step: .*{message}"):
        sizes(drawn(export(script, "a.step"), keys))


def test_a_damaged_file_is_refused():
    Path("a.step").write_text(Path(export(BLOCKS, "whole.step")).read_text()[:3000])
    with pytest.raises(InputError, match="damaged or truncated"):
        sizes(drawn("a.step"))


def test_a_narrow_gap_gets_cells_that_fit_it():
    plates = "Rectangle(1) = {0, 0, 0, 4, 20}; Rectangle(2) = {5, 0, 0, 4, 20};"
    keys = {"mesh.surround": [[-0.01, 0.02], [-0.01, 0.03]], "mesh.cells": 20}
    mesh = read_case_mesh(drawn(export(plates, "a.step"), keys))
    lengths, (x, y) = measures(mesh.points, mesh.facets), mesh.points[mesh.facets].mean(axis=1).T
    in_gap = (abs(x - 0.0045) < 6e-4) & (abs(y - 0.01) < 0.009)
    assert lengths[in_gap].max() < 5e-4 < 1.5e-3 < lengths[abs(x) < 1e-9].max()


def test_a_drawing_in_another_plane_conducts_round_its_true_circle():
    ring = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};"
    ring += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    ring += "Rotate{{1, 0, 0}, {0, 0, 0}, Pi/2}{Surface{3};}"
    keys = {
        "mesh.boundaries": {
            "inner": {"where": "x^2 + y^2 < 2"},
            "outer": {"where": "x^2 + y^2 > 2"},
        }
    }
    keys |= {"boundary.inner.T.value": 1, "boundary.outer.T.value": 0, "adapt.tolerance": 1e-5}
    summary = solve(drawn(export(ring, "ring.brep"), keys)).summary
    assert summary["adapt"]["level"] > 0
    assert summary["flux"]["T"]["outer"] == pytest.approx(math.tau / math.log(2), rel=2e-5)


FIN = """SetFactory("OpenCASCADE"); DECLARED
Rectangle(1) = {0, 0, 0, S, 1}; Physical Curve("floor") = {1}; Physical Surface(1) = {1};"""
TABLES = {"parameters": {"S": 2, "idle": 1}, "mesh": {"file": "fin.geo"}, "flow": {"viscosity": 1}}


@pytest.mark.parametrize(
    "declaration",
    [
        "DefineConstant[S = 1];",
        'DefineConstant[n = {2, Choices{1, 2}, Name "n"}, S = {1, Min 0, Name "a, b]; c"}];',
        'S = DefineNumber[1, Name "Parameters/S"];',
        "If (!Exists(S))\nS = 1;\nEndIf",
    ],
)
def test_a_parameter_reaches_the_script_that_declares_it(declaration):
    Path("fin.geo").write_text(FIN.replace("DECLARED", declaration))
    case = build_case(TABLES)
    wider = vary(case, {"parameters.S": "3*idle"})
    assert [sizes(each)[0]["floor"] for each in (case, wider)] == pytest.approx([2, 3])
    assert any(change.startswith("parameters.S") for change in changes(case, wider))


@given(st.sets(st.from_regex(r"[A-Za-z]\w{0,5}", fullmatch=True).filter(str.isascii), min_size=1))
def test_every_declared_name_is_found(names):
    entries = ", ".join(f'{name} = {{Max(1, 2), Name "x = 1, y"}}' for name in names)
    assert Script(f"// DefineConstant[no = 1];\nDefineConstant[\n{entries}\n];").declared == names


def test_a_parameter_that_nothing_uses_is_not_set_and_check_draws_the_names():
    Path("fin.geo").write_text(FIN.replace("DECLARED", "S = 1;"))
    Path("fin.toml").write_text(build_case(TABLES).to_toml())
    for words in (["check", "--set=parameters.S=3"], ["sweep", "--over=parameters.S=3,4"]):
        assert "lacks DefineConstant[S = ...]" in halocline(*words, "fin.toml", status=2).stderr
    assert "results/fin-check/geometry.png" in halocline("check", "fin.toml").stdout
    picture = Path("results/fin-check/geometry.png")
    assert picture.read_bytes().startswith(b"\x89PNG")
    picture.write_text("the user's own")
    assert "is not written" in halocline("check", "fin.toml").stderr
    assert picture.read_text() == "the user's own"


def test_a_length_with_a_unit_is_not_given_to_a_script_in_mm():
    with pytest.raises(InputError, match=r"parameters.cells: .*bare number"):
        load_case("heat-sink", {"parameters.cells": "4 mm"})
