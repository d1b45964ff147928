"""Named parts, periodic pairs, thin walls and split cells, as far as they need no solve."""

from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from halocline import InputError
from halocline.mesh.info import case_mesh_info, read_case_mesh
from halocline.model.assignment import assign
from halocline.planning.plan import Plan
from support import inputs
from support.meshes import BRICKS, FLUID, WALLS, baffled_box, periodic_square, square


def plain(overrides):
    return inputs.plain({"scalars.T.reaction": 1} | overrides)


def on_file(text, **overrides):
    Path("m.geo").write_text(text)
    return plain({"mesh": {"file": "m.geo"}} | overrides)


def centres(mesh):
    corners = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values]
    return sorted(corners.mean(axis=1).round(9).tolist())


@pytest.mark.parametrize("diagonal", ["right", "left", "crossed", None])
def test_a_box_has_the_cells_of_firedrakes(diagonal):
    box = {"box": [[0, 3], [0, 2]], "cells": [3, 2], "diagonal": diagonal}
    box = box if diagonal else {"box": [[0, 2], [0, 3], [0, 2]], "cells": [2, 3, 2]}
    plan = Plan.of(plain({"mesh": box}), MPI.COMM_WORLD)
    theirs = (
        fd.RectangleMesh(3, 2, 3, 2, diagonal=diagonal) if diagonal else fd.BoxMesh(*[2, 3, 2] * 2)
    )
    domain = plan.build_domain()
    assert centres(domain.mesh) == centres(theirs)
    for name, patches in plan.info.parts.boundaries.patches.items():
        assert domain.facets(patches).sizes.sum() == plan.info.parts.boundaries.sizes[name]


@pytest.mark.parametrize("is_box", [True, False])
def test_new_names_for_parts(is_box):
    names = {
        "mesh.boundaries": {"top": {"on": "xmin" if is_box else "hot", "where": "y > 0.5"}},
        "mesh.regions": {"all": 1, "upper": "y > 0.5"},
        "boundary": {"xmin" if is_box else "hot": {"T": {"value": 1}}, "top": {"T": {"flux": 2}}},
    }
    case = plain(names) if is_box else on_file(square(), **names)
    parts = case_mesh_info(case).parts
    assert parts.boundaries.sizes["top"] == pytest.approx(0.5)
    assert parts.regions.sizes["all"] == pytest.approx(1)
    assert parts.regions.sizes["upper"] == pytest.approx(0.5, abs=1e-12 if is_box else 0.1)
    (top,) = (given for given in assign(case, parts).scalars["T"] if given.given_flux == 2)
    assert top.patches == parts.boundaries.patches["top"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"mesh.regions.a": "x > 2"}, "mesh.regions.a: holds at the midpoint of no cell"),
        ({"mesh.boundaries.xmin.where": 1}, "mesh.boundaries.xmin: the mesh has this name"),
        ({"mesh.boundaries.a": {"on": "top", "where": 1}}, "mesh.boundaries.a.on: .*Valid names"),
        ({"mesh.periodic": ["x"], "boundary.xmin.T.value": 1}, "boundary.xmin: is periodic"),
        ({"mesh.periodic": ["x"], "mesh.cells": 2}, "mesh.cells: .*three or more cells"),
        ({"mesh.periodic": ["z"]}, "mesh.periodic: has 'z'"),
        ({"mesh.axisymmetric": True, "mesh.box": [[-1, 1], [0, 1]]}, "reaches x = -1"),
        ({"mesh.axisymmetric": True, "boundary.xmin.T.value": 1}, "xmin.T: .* is the axis"),
        ({"mesh.axisymmetric": True, "scheme.name": "banach"}, "that can: divergence-free"),
        ({"region.a.solid": True, "scheme.name": "banach"}, "region.a.solid: .*divergence-free"),
        (
            {"region.a": {"solid": True, "flow": {"drag": 1}}},
            "flow.drag: has no meaning in a solid",
        ),
        ({"region.a.scalars.T.absent": True}, "absent: needs solid"),
        ({"scalars.T.cross_diffusivity.T": 1}, "cross_diffusivity.T: should name another"),
        ({"scalars.T.initial": "strain_rate"}, "initial: uses 'strain_rate'"),
        ({"scalars.T.initial": "noise(x)"}, "initial: the seed of noise"),
        ({"adapt.tolerance": 0.1, "time": {"step": 1, "end": 1}}, "adapt: only a steady case"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=message):
        Plan.of(plain(overrides), MPI.COMM_WORLD)


@pytest.mark.parametrize("wanted", [True, ["x"]])
def test_a_gmsh_files_periodic_pairs(wanted):
    parts = read_case_mesh(on_file(periodic_square(), **{"mesh.periodic": wanted})).parts
    assert parts.periods == [pytest.approx([1, 0])] and list(parts.boundaries.patches) == ["3", "4"]


def test_pairs_count_only_if_asked_for_and_must_match():
    assert not read_case_mesh(on_file(periodic_square())).parts.periods
    uneven = square(WALLS + FLUID + "Transfinite Curve{2} = 8;")
    with pytest.raises(InputError, match=r"mesh.periodic: .*do not match: the facet at \("):
        read_case_mesh(on_file(uneven, **{"mesh.periodic": ["x"]}))


@pytest.mark.parametrize("kind", BRICKS)
def test_hexahedra_prisms_and_pyramids_are_split_conformingly(kind):
    """Faces whose diagonals disagreed would count as boundary."""
    parts = read_case_mesh(on_file(BRICKS[kind])).parts
    assert (parts.volume, parts.area) == pytest.approx((1, 6))
    assert parts.boundaries.sizes["floor"] == pytest.approx(1)
    assert f"{kind} were split into tetrahedra" in parts.notes


@pytest.mark.parametrize(("dimension", "size"), [(2, 0.2), (2, 2), (3, 0.3), (3, 2)])
def test_a_thin_wall_has_two_sides_however_coarse(dimension, size):
    case = on_file(baffled_box(dimension, size), **{"boundary.baffle.velocity": "no-slip"})
    parts = read_case_mesh(case).parts
    assert parts.boundaries.sizes["baffle"] == pytest.approx(2 * 0.5 ** (dimension - 1))
    assert parts.volume == pytest.approx(1) and parts.has_thin_walls
    domain = Plan.of(case, MPI.COMM_WORLD).build_domain()
    normals = domain.facets(parts.boundaries.patches["baffle"]).normals
    assert np.sort(normals[:, 0])[[0, -1]] == pytest.approx([-1, 1])
