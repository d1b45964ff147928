"""Files as Gmsh, FreeFem++, FEniCS and meshio write them."""

import hashlib
import shutil
import subprocess
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError, build_case
from halocline.errors import MeshError
from halocline.files.geo import vet
from halocline.mesh.identity import mesh_digest
from halocline.mesh.info import case_mesh_info, read_case_mesh
from halocline.mesh.readers.medit import parse_medit
from halocline.mesh.simplicial import make_simplicial
from halocline.results.upgrade import mesh_has_changed
from support.commands import ROOT, environment
from support.meshes import FLUID, WALLS, medit_grid, save_with_gmsh, square

FENICS = ROOT / "tests" / "data" / "fenics"
SIDES = {"1": 1, "2": 1, "untagged": 2}
BESIDE = (
    "Point(5) = {2, 0, 0, 0.3}; Line(5) = {2, 5}; Line(6) = {5, 3};"
    "Curve Loop(2) = {5, 6, -2}; Plane Surface(2) = {2};"
)


def case_on(path, **mesh):
    return build_case({"mesh": {"file": str(path), **mesh}, "flow": {"viscosity": 1}})


def parts_of(path, **mesh):
    return case_mesh_info(case_on(path, **mesh)).parts


@pytest.mark.parametrize(
    ("lines", "volume"),
    [
        ("Mesh.ScalingFactor = 0.001;", 1e-6),
        (BESIDE, 1),
        (BESIDE + "Mesh.SaveAll = 1;", 1.5),
        ("Mesh 2; RefineMesh; Mesh.ScalingFactor = 2;", 4),
    ],
)
def test_a_geometry_gives_the_mesh_that_gmsh_saves(lines, volume):
    script = square() + lines + "\n"
    saved = case_mesh_info(case_on(save_with_gmsh(script, dimension=0 if "Mesh 2" in lines else 2)))
    ours = case_mesh_info(case_on("source.geo"))
    assert ours.entities == saved.entities and ours.parts.volume == pytest.approx(volume)
    assert ours.parts.boundaries.sizes == pytest.approx(saved.parts.boundaries.sizes)


@pytest.mark.parametrize(
    "closing",
    [
        'Mesh 2;\nSave "ran.msh";',
        'Mesh.MshFileVersion = 2.2; Mesh 2; Save StrCat("ran", ".msh"); Exit;',
        'n = 2; Save Sprintf("ran%g.msh", n); Print "ran.png";',
        'Mesh 2; Save "ran.msh"; Exit; Mesh.ScalingFactor = 5;',
    ],
)
def test_closing_lines_are_dropped_with_a_note(closing):
    Path("m.geo").write_text(square() + closing)
    parts = parts_of("m.geo")
    assert parts.boundaries.sizes == pytest.approx({"hot": 1, "cold": 1, "untagged": 2})
    assert "Save" in parts.notes[0] and [path.name for path in Path().iterdir()] == ["m.geo"]


@given(st.lists(st.sampled_from(["Save ", "Sa", "ve ", "Exit", ";", '"a"', "(", ")", "/", "\n"])))
def test_no_save_survives_vetting(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "closing.geo"
    path.write_text("".join(pieces))
    try:
        words = vet(path).text.replace('"', " ").replace(";", " ").replace("(", " ").split()
    except MeshError:
        return
    assert "Save" not in words


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_curve_and_a_surface_may_share_a_name(version, binary):
    script = square(WALLS + FLUID.replace("fluid", "hot"))
    parts = parts_of(save_with_gmsh(script, MshFileVersion=version, Binary=binary))
    assert parts.boundaries.sizes["hot"] == pytest.approx(1)
    assert parts.regions.sizes == pytest.approx({"hot": 1})


@pytest.mark.skipif(not shutil.which("FreeFem++-nw"), reason="needs FreeFem++")
@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("plane.mesh", {"1": 1, "2": 1, "3": 2}),
        ("solid.mesh", dict.fromkeys("123456", 1)),
    ],
)
def test_what_freefem_saves(name, sizes):
    plane = "int[int] sides = [3, 2, 3, 1]; mesh Th = square(3, 3, label=sides, region=5);"
    solid = 'load "msh3"\nmesh3 Th = cube(2, 2, 2, region=5);'
    Path("m.edp").write_text(f'{plane if "plane" in name else solid}\nsavemesh(Th, "{name}");\n')
    variables = environment(FF_LOADPATH="/usr/lib/freefem++")
    subprocess.run(["FreeFem++-nw", "m.edp"], check=True, capture_output=True, env=variables)
    parts = parts_of(name)
    assert parts.boundaries.sizes == pytest.approx(sizes)
    assert parts.regions.sizes == pytest.approx({"5": 1})


def test_a_medit_file_of_version_1_keeps_its_digits():
    Path("m.mesh").write_text(medit_grid(5e5 + 1.1 * np.arange(4), 5000000.2 + 1.1 * np.arange(3)))
    parts = parts_of("m.mesh")
    assert parts.volume == pytest.approx(7.26, rel=1e-8)
    assert parts.regions.canonical("0") == "untagged"


@given(st.integers(0, 44), st.sampled_from(["", "0", "-1", "9", "1e99", "nan", "0.5", "x", "7 7"]))
def test_a_damaged_medit_file_is_read_soundly_or_refused(position, word):
    words = medit_grid([0, 1], [0, 1]).split()
    words[position % len(words)] = word
    try:
        assert 0 < make_simplicial(parse_medit(" ".join(words))).parts.volume < np.inf
    except MeshError as error:
        assert str(error)


@pytest.mark.parametrize(("file", "facets"), [("dolfinx", None), ("dolfin", "dolfin-facets")])
def test_what_fenics_saves(file, facets):
    parts = parts_of(FENICS / f"{file}.xdmf", facets=facets and str(FENICS / f"{facets}.xdmf"))
    assert parts.boundaries.sizes == pytest.approx(SIDES)
    assert parts.regions.sizes == pytest.approx({"7": 0.5, "untagged": 0.5})


def write_pair(order, shift=0.0, data_format="HDF"):
    """As the FEniCS tutorials convert a Gmsh file."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + 5e6 + 0.1
    cells = meshio.Mesh(points, [("triangle", np.array([[0, 1, 2], [0, 2, 3]]))])
    lines = [("line", np.argsort(order)[[[3, 0], [1, 2]]])]
    facets = meshio.Mesh(points[order] + shift, lines, cell_data={"name_to_read": [[1, 2]]})
    for name, mesh in (("m.xdmf", cells), ("f.xdmf", facets)):
        meshio.write(name, mesh, data_format=data_format)


@pytest.mark.parametrize("data_format", ["HDF", "XML", "Binary"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_a_pair_by_meshio(order, data_format):
    write_pair(order, data_format=data_format)
    assert parts_of("m.xdmf", facets="f.xdmf").boundaries.sizes == pytest.approx(SIDES)


def test_facets_of_another_mesh_or_with_lost_data_are_refused():
    write_pair([0, 1, 2, 3], shift=0.3)
    with pytest.raises(InputError, match=r"with f\.xdmf: .*do not lie on the nodes"):
        parts_of("m.xdmf", facets="f.xdmf")
    Path("f.h5").unlink()
    with pytest.raises(InputError, match=r"f\.h5, which is missing"):
        parts_of("m.xdmf", facets="f.xdmf")


def test_scale():
    Path("m.mesh").write_text(medit_grid([0, 20], [0, 10]))
    assert read_case_mesh(case_on("m.mesh", scale=1e-3)).points.max(axis=0) == pytest.approx(
        [0.02, 0.01]
    )
    box = {"mesh": {"box": [[0, 20], [0, 10]], "cells": 2, "scale": 1e-3}, "flow": {"viscosity": 1}}
    assert case_mesh_info(build_case(box)).parts.volume == pytest.approx(2e-4)
    with pytest.raises(InputError, match=r"mesh\.scale: must be positive"):
        case_on("m.mesh", scale=0)


@pytest.mark.parametrize("changed", ["m.h5", "f.h5", "f.xdmf", "dims.geo", "part.brep"])
def test_identity_covers_every_file(changed):
    write_pair([0, 1, 2, 3])
    files = {"m.geo": 'Include "dims.geo"; Merge "part.brep";', "dims.geo": "W=1;", "part.brep": ""}
    for name, text in files.items():
        Path(name).write_text(text)
    case = case_on("m.geo") if changed in files else case_on("m.xdmf", facets="f.xdmf")
    before = mesh_digest(case)
    assert not mesh_has_changed(case, before)
    with open(changed, "a") as file:
        file.write("\n")
    assert mesh_has_changed(case, before)


def test_release_0_1_knew_only_the_first_file():
    Path("m.geo").write_text('Include "dims.geo";')
    Path("dims.geo").write_text("W = 1;")
    of_first_file = hashlib.sha256(Path("m.geo").read_bytes()).hexdigest()
    assert not mesh_has_changed(case_on("m.geo"), of_first_file)
