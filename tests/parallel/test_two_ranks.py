"""Run under `mpiexec -n 2 python -m pytest --with-mpi`. Each rank also solves alone, to compare."""

import pytest
from mpi4py import MPI

from halocline import InputError, load_case
from halocline.case.schemes import SCHEMES
from halocline.files.storage import flatten
from support.cavity import SMALL, TRANSIENT, cavity, per_newton_step
from support.closed_forms import slip_annulus
from support.inputs import plain, shallow_cavity
from support.manufactured import every_term, solve

pytestmark = pytest.mark.mpi(min_size=2)


def assert_ranks_agree(case, keys, rel=1e-6, **arguments):
    together = solve(case, **arguments).summary
    alone = solve(case, comm=MPI.COMM_SELF, **arguments).summary
    assert (together["ranks"], alone["ranks"]) == (MPI.COMM_WORLD.size, 1)
    assert together["unknowns"] == alone["unknowns"]
    for key in keys:
        assert flatten(together[key]) == pytest.approx(flatten(alone[key]), rel=rel, abs=1e-8)
    return together


@pytest.mark.parametrize(("solver", "cells"), [("direct", 4), ("iterative", 8)])
def test_boussinesq_cube(solver, cells):
    case = load_case("boussinesq-cube", {"mesh.cells": cells})
    assert per_newton_step(assert_ranks_agree(case, ["errors", "flux"], solver=solver)) <= 30


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_term(scheme, solver):
    assert_ranks_agree(
        every_term(scheme, 2, 0, 7), ["errors", "flux", "volume_flux"], solver=solver
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_time_stepping_at_degree_1(scheme):
    samples = {
        "probes": {"a": [0.3, 0.4]},
        "planes": {"b": {"point": [0.4, 0], "normal": [1, 0.1]}},
    }
    case = cavity(TRANSIENT, scheme__name=scheme, time__end=0.015, output=samples)
    assert_ranks_agree(case, ["flux", "velocity", "probes", "planes"], solver="iterative")


@pytest.mark.parametrize("scheme", ["divergence-free", "augmented-primal"])
@pytest.mark.parametrize("control", [{"step": 0.02}, {"step": 1e-3, "tolerance": 1e-2}])
def test_imex_takes_the_same_steps(scheme, control):
    time = {"end": 0.06, "method": "imex"} | control
    case = cavity(TRANSIENT, scheme__name=scheme, parameters__Ra=5e4, time=time)
    assert_ranks_agree(case, ["flux", "velocity"])


@pytest.mark.parametrize(
    "overrides", [{"continuation.method": "arclength"}, {"solver.nonlinear": "picard"}]
)
def test_other_ways_to_a_steady_state(overrides):
    assert_ranks_agree(cavity(SMALL | overrides), ["flux", "velocity"], solver="iterative")


def test_a_gmsh_mesh_with_regions():
    assert_ranks_agree(load_case("channel-network", {"mesh.cells": 8}), ["flux", "volume_flux"])


def test_stability():
    case = load_case("rayleigh-benard", {"mesh.cells": 8})
    together, alone = (
        solve(case, onset="Ra", comm=comm).summary["stability"] for comm in (None, MPI.COMM_SELF)
    )
    assert together["onset"] == pytest.approx(alone["onset"])
    for ours, theirs in zip(together["eigenvalues"], alone["eigenvalues"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_bad_data_in_one_corner_are_raised_on_every_rank():
    with pytest.raises(InputError, match="must be positive"):
        solve(cavity(scalars__T__diffusivity="x + y - 0.3"))


def test_boundaries_that_lie_on_different_ranks_are_all_found():
    domain = solve(cavity(mesh__cells=[16, 2])).problem.domain
    found = domain.comm.allgather(domain.boundary_vertices([1, 2]).tolist())
    assert len({tuple(point) for own in found for point in own}) == 6


def test_bounds_and_a_probe_on_a_facet():
    overrides = {"mesh.cells": [24, 4], "time.end": 0.5, "time.step": 0.1, "solver": {}}
    case = load_case("lock-exchange", overrides | {"output.probes": {"a": [0, 0.5]}})
    assert_ranks_agree(case, ["scalars", "velocity", "probes"])


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_curved_cells_and_a_free_rotation(solver):
    assert_ranks_agree(slip_annulus(3, **{"output.probes.a": [0, 2]}), ["velocity"], solver=solver)


def test_an_anchored_mean_and_a_warning():
    assert_ranks_agree(plain({"scalars.T.source": "cos(pi*x)"}, 8), ["scalars"], solver="iterative")
    together, alone = (solve(shallow_cavity(100), comm=comm) for comm in (None, MPI.COMM_SELF))
    assert together.summary["warnings"] == alone.summary["warnings"] != []
