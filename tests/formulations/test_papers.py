"""The coarser rows of the papers' tables."""

import shutil

import pytest

from halocline import load_case
from support import papers
from support.manufactured import rates, solve
from support.meshes import freefem_square


def ours(name, cells, degree=0):
    case = load_case(name, {"scheme.degree": degree, "mesh.cells": cells})
    return papers.our_row(solve(case).summary)


def assert_matches(found, columns, printed, **tolerances):
    theirs = dict(zip(columns, printed, strict=True))
    for name, tolerance in tolerances.items():
        assert found[name] == pytest.approx(theirs[name], **tolerance), name


def test_boussinesq_cube():
    for cells in (4, 8):
        found, close = ours("boussinesq-cube", cells), {"rel": 1e-3, "abs": 5e-5}
        columns = papers.BOUSSINESQ_CUBE_COLUMNS
        assert found["unknowns"] == papers.BOUSSINESQ_CUBE[cells][0]
        assert_matches(
            found, columns, papers.BOUSSINESQ_CUBE[cells], **dict.fromkeys(columns, close)
        )


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_kovasznay(degree):
    tolerances = {"unknowns": {"abs": 0}, "velocity": {"rel": 1e-3}, "T_flux": {"rel": 1e-3}}
    tolerances |= {"stress": {"rel": 1e-2}} if degree else {}
    found = ours("kovasznay", 32, degree)
    assert_matches(found, papers.KOVASZNAY_COLUMNS, papers.KOVASZNAY[degree][32], **tolerances)


@pytest.mark.long
def test_stokes_transport_square():
    found, printed = ours("stokes-transport-square", 35), papers.STOKES_TRANSPORT[0][35]
    tolerances = {"T": {"rel": 1e-3}, "stress": {"rel": 6e-3}, "velocity": {"rel": 0.1}}
    assert_matches(found, papers.STOKES_TRANSPORT_COLUMNS, printed, **tolerances)


@pytest.mark.skipif(not shutil.which("FreeFem++-nw"), reason="FreeFem++ makes the paper's meshes")
@pytest.mark.long
def test_variable_viscosity_square():
    columns = papers.VARIABLE_VISCOSITY_COLUMNS
    for edges in (8, 16):
        result = solve(
            load_case("variable-viscosity-square", {"mesh.file": str(freefem_square(edges))})
        )
        found = papers.our_row(result.summary) | {"pressure": papers.broken_pressure_error(result)}
        printed = papers.VARIABLE_VISCOSITY[0][edges]
        assert_matches(found, columns, printed, **{name: {"rel": 2e-3} for name in columns[1:]})


@pytest.mark.long
def test_double_diffusive_square():
    found, printed = ours("double-diffusive-square", 35), papers.DOUBLE_DIFFUSIVE[0][35]
    assert found["unknowns"] + 1 == printed[0]
    assert [float(f"{found[name]:.2e}") for name in papers.DOUBLE_DIFFUSIVE_COLUMNS[1:]] == list(
        printed[1:]
    )


@pytest.mark.long
def test_the_l_shape_has_reduced_rates():
    found = rates(*(ours("double-diffusive-lshape", cells, 1) for cells in (10, 20)))
    assert found["stress"] == pytest.approx(2 / 3, abs=0.08)
    assert found["velocity"] == pytest.approx(5 / 3, abs=0.2)
    assert found["scalars"] == pytest.approx(2, abs=0.05)


@pytest.mark.long
def test_forchheimer_cube():
    columns = papers.FORCHHEIMER_CUBE_COLUMNS
    tolerances = {name: {"rel": 0.035 if name in "TC" else 0.004, "abs": 5e-5} for name in columns}
    assert_matches(ours("forchheimer-cube", 8), columns, papers.FORCHHEIMER_CUBE[8], **tolerances)
