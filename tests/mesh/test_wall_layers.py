"""Thin cells on a curved wall keep its curve."""

import math
from pathlib import Path

import firedrake as fd
import pytest
from mpi4py import MPI

from halocline import build_case
from halocline.planning.plan import Plan

RING = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 4}; Circle(4) = {2, 1, 5};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Transfinite Curve{2, 4} = 7;
Transfinite Curve{1, 3} = 15 Using Progression 1.7;
Transfinite Surface{1};
"""
DEEP = "Extrude {0, 0, 1} {Surface{1}; Layers{2};}"


@pytest.mark.parametrize("text", [RING, RING + DEEP], ids=["2D", "3D"])
def test_a_quarter_of_a_ring_whose_first_cells_are_thinner_than_its_sag(text):
    Path("ring.geo").write_text(text)
    case = build_case({"mesh": {"file": "ring.geo"}, "flow": {"viscosity": 1}})
    domain = Plan.of(case, MPI.COMM_SELF).build_domain()
    assert not [note for note in domain.parts.notes if "straightened" in note]
    assert fd.assemble(1 * domain.dx) == pytest.approx(0.75 * math.pi, rel=2e-5)
