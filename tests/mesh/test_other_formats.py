"""Meshes that other programs save, with their names."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

from halocline import InputError, build_case
from halocline.mesh.info import case_mesh_info
from support.meshes import FLUID, WALLS, save_with_gmsh, square

BRICK = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Mesh.MeshSizeMax = 1;
Physical Surface("inlet", 11) = {1}; Physical Surface("floor", 12) = {5};
Physical Volume("water", 21) = {1};"""
POINTS = np.array([[x, y, 0.0] for y in (0, 1) for x in (0, 1, 3)])
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])


def parts_of(file):
    return case_mesh_info(build_case({"mesh": {"file": str(file)}, "flow": {"viscosity": 1}})).parts


@pytest.mark.parametrize("suffix", [".med", ".unv", ".cgns", ".inp", ".su2", ".vtk"])
def test_a_brick_with_its_names(suffix):
    parts = parts_of(save_with_gmsh(BRICK, f"brick{suffix}", 3))
    inlet, floor = ("11", "12") if suffix == ".vtk" else ("inlet", "floor")
    assert (parts.boundaries.sizes[inlet], parts.boundaries.sizes[floor]) == pytest.approx((6, 2))
    assert parts.volume == pytest.approx(6)
    assert suffix in (".su2", ".vtk") or parts.regions.sizes["water"] == pytest.approx(6)


@pytest.mark.parametrize("suffix", [".unv", ".inp", ".su2"])
def test_text_as_windows_saves_it(suffix):
    path = save_with_gmsh(square(WALLS + FLUID), f"square{suffix}")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert parts_of(path).boundaries.sizes["hot"] == pytest.approx(1)


def test_abaqus_sets_of_nodes_name_boundaries():
    nodes = "".join(f"{n}, {x}, {y}\n" for n, (x, y, _) in enumerate(POINTS, start=1))
    text = f"*Node\n{nodes}*Element, type=CPS4\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
    text += "*Elset, elset=bed\n2\n*Nset, nset=walls\n1, 2, 3, 4, 5, 6\n*Nset, nset=inlet\n1, 4\n"
    Path("a.inp").write_text(text)
    parts = parts_of("a.inp")
    assert parts.boundaries.sizes == pytest.approx({"inlet": 1, "walls": 7})
    assert parts.regions.sizes["bed"] == pytest.approx(2)
    Path("a.inp").write_text(text + "*Surface, type=ELEMENT, name=top\nbed, S3\n")
    with pytest.raises(InputError, match=r"\*SURFACE.*UNV or MED"):
        parts_of("a.inp")


def test_exodus_with_its_blocks_and_side_sets():
    with netcdf_file("a.exo", "w") as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = (
            np.int32(8),
            np.int32(1),
            "strip",
        )
        counts = {"time_step": None, "len_string": 33, "len_name": 33, "len_line": 81, "four": 4}
        counts |= {"num_dim": 2, "num_nodes": 6, "num_elem": 2, "num_el_blk": 1, "num_side_sets": 2}
        counts |= {"num_el_in_blk1": 2, "num_nod_per_el1": 4, "num_side_ss1": 1, "num_side_ss2": 2}
        for name, count in counts.items():
            file.createDimension(name, count)

        def add(name, kind, dimensions, values):
            (variable := file.createVariable(name, kind, dimensions))[:] = values
            return variable

        def names(*words):
            return np.array([list(word.ljust(33, "\0")) for word in words], dtype="S1")

        file.createVariable("time_whole", "d", ["time_step"])
        add("coordx", "d", ["num_nodes"], POINTS[:, 0])
        add("coordy", "d", ["num_nodes"], POINTS[:, 1])
        add("coor_names", "c", ["num_dim", "len_name"], names("x", "y"))
        add("connect1", "i", ["num_el_in_blk1", "num_nod_per_el1"], QUADS + 1).elem_type = "QUAD4"
        for prefix, size, words in (
            ("eb", "num_el_blk", ["water"]),
            ("ss", "num_side_sets", ["inlet", ""]),
        ):
            add(f"{prefix}_status", "i", [size], 1)
            add(f"{prefix}_prop1", "i", [size], 7 + np.arange(len(words))).name = "ID"
            add(f"{prefix}_names", "c", [size, "len_name"], names(*words))
        for number, (cells, side) in enumerate((([1], 4), ([1, 2], 1)), start=1):
            add(f"elem_ss{number}", "i", [f"num_side_ss{number}"], cells)
            add(f"side_ss{number}", "i", [f"num_side_ss{number}"], side)
    parts = parts_of("a.exo")
    assert parts.boundaries.sizes == pytest.approx({"inlet": 1, "8": 3, "untagged": 4})
    assert parts.regions.sizes == pytest.approx({"water": 3})


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
def test_material_numbers_in_any_coordinate_plane(order):
    data = {"other": [np.array([9, 9])], "MaterialIDs": [np.array([0, 4])]}
    meshio.write_points_cells("a.vtu", POINTS[:, order] + 5, [("quad", QUADS)], cell_data=data)
    tables = {"mesh": {"file": "a.vtu", "regions": {"far": "x > 6"}}, "flow": {"viscosity": 1}}
    regions = case_mesh_info(build_case(tables)).parts.regions
    assert regions.sizes == pytest.approx({"4": 2, "untagged": 1, "far": 2})
    assert regions.canonical("0") == "untagged"


def test_xdmf_with_slices_of_its_arrays():
    cells = np.c_[[5, 5], QUADS].ravel()
    with h5py.File("a.h5", "w") as file:
        file["m/points"], file["m/cells"] = [7 * POINTS, POINTS], [cells]
        file["m/bulk"], file["m/ids"] = [[8, 9]], [[1, 2]]

    def item(shape, place):
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/m/{place}</DataItem>'

    labels = (
        f'<Attribute Center="Cell" Name="{name}">{item(2, f"{place}|0 0:1 1:1 2:1 2")}</Attribute>'
        for name, place in (("other", "bulk"), ("MaterialIDs", "ids"))
    )
    Path("a.xdmf").write_text(
        f"<Xdmf><Domain><Grid><Geometry>{item('6 3', 'points|1 0 0:1 1 1:1 6 3:2 6 3')}</Geometry>"
        f'<Topology Type="Mixed">{item(10, "cells|0 0:1 1:1 10:1 10")}</Topology>'
        f"{''.join(labels)}</Grid></Domain></Xdmf>"
    )
    assert parts_of("a.xdmf").regions.sizes == pytest.approx({"1": 1, "2": 2})


@pytest.mark.parametrize("name", ["a.msh", "a.cas", "a.msh.h5"])
def test_fluents_meshes_are_refused_with_the_way_to_convert_them(name):
    Path(name).write_text('(0 "A grid")\n(2 3)\n')
    with pytest.raises(InputError, match="Export the mesh from Fluent as CGNS"):
        parts_of(name)


@pytest.mark.parametrize("suffix", [".med", ".unv", ".cgns", ".inp", ".su2", ".vtu", ".exo"])
def test_a_file_of_another_kind_is_refused_and_never_run(suffix):
    Path(f"a{suffix}").write_text(f'Printf("ran") > "{Path("ran").absolute()}";\n')
    with pytest.raises(InputError, match=f"mesh.file: .*a{suffix}: "):
        parts_of(f"a{suffix}")
    assert not Path("ran").exists()
