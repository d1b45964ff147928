from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError, load_case
from halocline.errors import MeshError
from halocline.files.geo import vet
from halocline.mesh.info import case_mesh_info
from halocline.mesh.readers.freefem import parse_freefem
from halocline.mesh.simplicial import make_simplicial
from halocline.model.assignment import assign
from support.meshes import FLUID, WALLS, freefem_text, save_with_gmsh, square

POINTS = [(0, 0), (1, 0), (1, 1), (0, 1)]
TRIANGLES = [(1, 2, 3, 0), (1, 3, 4, 0)]


def case_on(path, **boundary):
    boundary = boundary or {"hot": {"T": {"value": 1}}}
    return load_case("heated-cavity", {"mesh.file": str(path), "boundary": boundary})


def parts_of(path):
    return case_mesh_info(case_on(path)).parts


def written(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_versions_with_overlapping_and_accented_groups(version, binary):
    groups = WALLS + FLUID + 'Physical Curve("côtés du bac") = {2, 4};'
    path = save_with_gmsh(square(groups, height=3), MshFileVersion=version, Binary=binary)
    if not binary:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    parts = parts_of(path)
    sizes = {"hot": 1, "cold": 1, "côtés du bac": 2, "untagged": 2}
    assert parts.boundaries.sizes == pytest.approx(sizes)
    assert parts.regions.sizes == pytest.approx({"fluid": 1})
    assert parts.boundaries.canonical("11") == "hot"
    clash = case_on(path, hot={"T": {"value": 1}}, **{"côtés du bac": {"T": {"value": 0}}})
    with pytest.raises(InputError, match=r"conflicts with boundary\.hot\.T"):
        assign(clash, parts)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_truncated_file_is_refused(version, binary):
    path = save_with_gmsh(square(), MshFileVersion=version, Binary=binary)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"mesh.file: .*mesh.msh: it is truncated"):
        parts_of(path)


@pytest.mark.parametrize(
    ("options", "note"), [({"ElementOrder": 2}, "straightened"), ({"RecombineAll": 1}, "split")]
)
def test_other_cells_become_triangles_with_a_note(options, note):
    parts = parts_of(save_with_gmsh(square(""), **options))
    assert note in parts.notes[0]
    assert (parts.volume, parts.boundaries.sizes) == (
        pytest.approx(1),
        pytest.approx({"untagged": 4}),
    )


def test_physical_curves_without_a_surface_name_the_fix():
    with pytest.raises(InputError, match="add a Physical Surface"):
        parts_of(save_with_gmsh(square(WALLS)))


def test_a_surface_in_space_is_refused():
    tilted = square() + "Rotate {{1, 0, 0}, {0, 0, 0}, 0.5} { Surface{1}; }"
    with pytest.raises(InputError, match="surface mesh"):
        parts_of(save_with_gmsh(tilted))


def test_an_interface_or_an_unknown_or_empty_boundary_takes_no_condition():
    inner = "Point(5) = {0.3, 0.5, 0}; Point(6) = {0.7, 0.5, 0}; Line(5) = {5, 6};"
    inner += 'Line{5} In Surface{1}; Physical Curve("baffle") = {5}; Physical Curve("none") = {};'
    path = written("m.geo", square(WALLS + FLUID + inner))
    parts = parts_of(path)
    for name, cause in (("baffle", "interface"), ("hto", "Did you mean 'hot'"), ("none", "")):
        with pytest.raises(InputError, match=f"boundary.{name}: .*{cause}.*Valid names: hot, cold"):
            assign(case_on(path, **{name: {"T": {"value": 1}}}), parts)


def test_slip_on_a_curved_wall_is_refused():
    disc = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Physical Curve("rim") = {1};'
    path = written("disc.geo", disc + "Mesh.MeshSizeMax = 0.2;")
    with pytest.raises(InputError, match="curved"):
        assign(case_on(path, rim={"velocity": "slip"}), parts_of(path))


@pytest.mark.parametrize("name", ["m.mesh", "m.xdmf"])
def test_meshio_formats_with_an_unused_node_and_a_clockwise_cell(name):
    cells = [("triangle", [[0, 2, 1], [0, 2, 3]]), ("line", [[0, 3]])]
    tags = {"medit:ref": [np.array([5, 6]), np.array([7])]}
    meshio.write(name, meshio.Mesh(np.array([*POINTS, (9, 9)], float), cells, cell_data=tags))
    survey = case_mesh_info(case_on(name))
    assert survey.entities == (4, 5, 2)
    assert survey.parts.boundaries.sizes == pytest.approx({"7": 1, "untagged": 3})
    assert survey.parts.regions.sizes == pytest.approx({"5": 0.5, "6": 0.5})


@pytest.mark.parametrize(
    ("points", "triangles", "cause"),
    [
        ([(0, 0), (1, 0), (1, 1), (2, 2)], TRIANGLES, "degenerate"),
        ([(0, 0), (1, 0), (1, 1), (0.9, 0.1)], TRIANGLES, "folded"),
        ([*POINTS, (2, 1), (2, 2)], [(1, 2, 4, 0), (3, 5, 6, 0)], "2 unconnected"),
        (POINTS, [(1, 2, 9, 0)], "node that the file does not have"),
    ],
)
def test_unsound_meshes(points, triangles, cause):
    with pytest.raises(InputError, match=cause):
        parts_of(written("m.msh", freefem_text(points, triangles, [])))


@given(st.integers(1, 4), st.integers(1, 4), st.randoms(use_true_random=False))
def test_freefem_grids_in_any_order(nx, ny, random):
    grid = [(i, j) for i in range(nx + 1) for j in range(ny + 1)]
    random.shuffle(grid)
    number = {point: index + 1 for index, point in enumerate(grid)}
    corners = [
        [(i, j), (i + 1, j + 1), third]
        for i in range(nx)
        for j in range(ny)
        for third in ((i + 1, j), (i, j + 1))
    ]
    triangles = [(*(number[p] for p in random.sample(cell, 3)), 0) for cell in corners]
    edges = [(number[i, 0], number[i + 1, 0], 3) for i in range(nx)]
    parts = make_simplicial(parse_freefem(freefem_text(grid, triangles, edges))).parts
    assert parts.volume == pytest.approx(nx * ny)
    assert parts.boundaries.sizes == pytest.approx({"3": nx, "untagged": nx + 2 * ny})


@given(st.integers(0, 25), st.sampled_from(["", "0", "-1", "4", "1e99", "nan", "0.5", "x", "7 7"]))
def test_a_damaged_freefem_file_is_read_soundly_or_refused(position, word):
    words = freefem_text(POINTS, TRIANGLES, [(1, 2, 1)]).split()
    words[position] = word
    try:
        assert 0 < make_simplicial(parse_freefem(" ".join(words))).parts.volume < np.inf
    except MeshError as error:
        assert str(error)


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "touch ran";',
        'System "touch ran";',
        '/* a */NonBlockingSystemCall "touch ran";',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch ran";',
        'Include "inner.geo";',
        'Merge "inner.geo";',
        'Merge "inner.txt";',
        'Include StrCat("inner", ".geo");',
        'Printf("x") > "ran";',
        'Save "ran.msh"',
        'a = "//"; SystemCall "touch ran";',
        'Include "m.geo";',
    ],
)
def test_a_geometry_runs_no_command_and_writes_no_file(line):
    for name in ("inner.geo", "inner.txt"):
        written(name, 'SystemCall "touch ran";')
    with pytest.raises(InputError, match=r"mesh.file: .*\.geo"):
        parts_of(written("m.geo", square() + line + "\n"))
    assert not list(Path().glob("ran*"))


def test_a_script_beside_or_inside_a_mesh_file_is_not_run():
    path = save_with_gmsh(square())
    command = f'SystemCall "touch {Path("ran").absolute()}";\n'
    written("mesh.msh.opt", command)
    assert parts_of(path).volume == pytest.approx(1)
    with pytest.raises(InputError):
        parts_of(written("fake.msh", command))
    assert not Path("ran").exists()


def test_harmless_includes_comments_and_names_pass():
    written("walls.geo", WALLS + 'Physical Curve("System") = {1}; // no SystemCall here')
    parts = parts_of(written("m.geo", square('Include "walls.geo";')))
    assert set(parts.boundaries.patches) == {"hot", "cold", "System", "untagged"}


@given(
    st.lists(st.sampled_from(['"', "'", "//", "/*", "*/", "\n", "\\", " ", "a;", "SystemCall "]))
)
def test_a_command_survives_vetting_only_inside_a_string(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "random.geo"
    path.write_text("".join(pieces))
    try:
        script = vet(path).text
    except MeshError:
        return
    quote = None
    for index, character in enumerate(script):
        assert quote or not script.startswith(("SystemCall", "//", "/*"), index)
        quote = (
            (None if character == quote else quote)
            if quote
            else character
            if character in "\"'"
            else None
        )


def test_a_geometry_too_fine_for_memory_is_refused_before_it_is_meshed():
    with pytest.raises(InputError, match="too many for memory"):
        case_mesh_info(load_case("double-diffusive-lshape", {"mesh.cells": 100_000}))
