"""Which 3D cases that name no scheme get `stabilised`."""

import pytest
from mpi4py import MPI

from halocline import build_case, load_case
from halocline.planning.default_scheme import with_scheme_for_its_mesh

TANK = {
    "mesh": {"box": [[0, 1]] * 3, "cells": 8},
    "flow": {"viscosity": 1e-6, "force": [0, 0, "2e-3*(T - 293) + 5e-5*(T - 293)^2"]},
    "scalars": {"T": {"diffusivity": 1.4e-7}},
    "boundary": {"zmin": {"T": {"value": 283}}, "zmax": {"T": {"value": 303}}},
}
HEATED = {"boundary.xmin.T.value": 300}


def scheme_of(case):
    return with_scheme_for_its_mesh(case, MPI.COMM_SELF).spec.scheme.name


@pytest.mark.parametrize(
    "keys", [HEATED, {"boundary.xmin.T.flux": -1e-4}, {"flow.force": None}], ids=str
)
def test_a_flow_that_cannot_rest_in_layers_gets_it(keys):
    assert scheme_of(build_case(TANK, keys)) == "stabilised"


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"boundary.xmin.T.value": "283 + 20*z"},
        {"boundary.xmin.T.flux": 0},
        HEATED | {"flow.force": [0, 0, "T - tanh(z)"]},
        HEATED | {"flow.force": [0, 0, "T - S"], "scalars.S": {"diffusivity": 1, "initial": "z"}},
        HEATED | {"time": {"step": 1, "end": 2}, "scalars.T.initial": 293},
        HEATED | {"flow.drag": 1},
        HEATED | {"boundary.ymin.pressure": 1, "boundary.ymax.pressure": 0},
        HEATED | {"mesh.cells": 4},
        HEATED | {"scheme.degree": 0},
        HEATED | {"scheme.name": "divergence-free"},
    ],
    ids=str,
)
def test_the_others_keep_divergence_free(keys):
    assert scheme_of(build_case(TANK, keys)) == "divergence-free"


def test_a_mesh_file_is_judged_by_its_facets():
    assert scheme_of(load_case("pin-fins")) == "stabilised"
    level = {"mesh.boundaries.floor": {"on": "casing", "where": "z < 1e-6"}}
    level |= {"boundary": {"floor": {"T": {"value": 293}}}}
    assert scheme_of(load_case("pin-fins", level)) == "divergence-free"
