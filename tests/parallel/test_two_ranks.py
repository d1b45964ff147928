"""Run under `mpiexec -n 2 python -m pytest --with-mpi`. Each rank also solves alone, to compare."""

import math

import numpy as np
import pytest
from firedrake import assemble, ds
from mpi4py import MPI
from petsc4py import PETSc

from halocline import InputError, load_case, sweep, vary
from halocline.case.schemes import SCHEMES
from halocline.files.storage import as_columns
from halocline.mesh.building import measured
from halocline.mesh.refining import refined_domain
from halocline.planning.plan import Plan
from support import heat
from support.cavity import SMALL, TRANSIENT, cavity, per_newton_step
from support.closed_forms import slip_annulus
from support.features import ROBUST, gmsh_channel, pipe, two_channels
from support.inputs import kinds, plain, shallow_cavity
from support.manufactured import every_term, solve
from support.marks import long, long_except
from support.situations import situation
from support.spectral import creeping_ring, ring, sponged_layer, stirred_ring
from support.stabilised import walled_cavity

pytestmark = pytest.mark.mpi(min_size=2)


def assert_ranks_agree(case, keys, rel=1e-6, **arguments):
    together = solve(case, **arguments).summary
    alone = solve(case, comm=MPI.COMM_SELF, **arguments).summary
    assert (together["ranks"], alone["ranks"]) == (MPI.COMM_WORLD.size, 1)
    assert "options" not in kinds(together), together["warnings"]
    assert together["unknowns"] == alone["unknowns"]
    for key in keys:
        assert as_columns(together[key]) == pytest.approx(as_columns(alone[key]), rel=rel, abs=1e-8)
    return together


@pytest.mark.parametrize("scheme", heat.SCHEMES)
def test_radiation_from_a_solid_in_a_sealed_gas(scheme):
    solid = {"material": "steel", "scalars": {"T": {"supply": 1}}}
    keys = {"mesh.regions.block": "(x > 0.005)*(x < 0.01)*(y < 0.01)", "region.block": solid}
    keys |= {"radiation": {}, "boundary.ymin.T.sheet": 0.01, "scheme.name": scheme}
    wanted = ["radiation", "flux", "surfaces", "regions"]
    # The stabilised scheme's rule of quadrature follows the order of a cell's corners.
    rel = 1e-6 if scheme == "divergence-free" else 1e-3
    found = assert_ranks_agree(heat.air(keys), wanted, rel)
    assert sum(found["flux"]["T"].values()) == pytest.approx(1, rel=1e-6)


def test_the_adjoint_of_node_blocks_with_a_supply_on_a_face():
    keys = {"boundary.paste.T.supply": "power", "parameters.power": 10, "scheme.name": "stabilised"}
    asked = {"solver": "iterative", "sensitivity": True, "goal": "regions.chip.T.mean"}
    found = solve(heat.layers(keys), **asked).summary
    assert found["sensitivity"]["power"] == pytest.approx((0.004 / 0.5 + 0.004 / 60.5) / 0.01)


def test_a_flow_rate_and_a_grille():
    keys = {"boundary.xmin.flow_rate": 1e-3, "boundary.xmax": {"fan": "1e6*flow_rate"}}
    keys |= {"boundary.ymin.T.supply": 100, "output.probes.a": [0.9, 0.05]}
    found = assert_ranks_agree(heat.duct(keys), ["probes", "surfaces", "heat_balance"], 1e-5)
    assert found["probes"]["a"]["pressure"] == pytest.approx(-1000 + 60, rel=1e-3)


@pytest.mark.parametrize(("solver", "cells"), [("direct", 4), ("iterative", 8)])
def test_boussinesq_cube(solver, cells):
    case = load_case("boussinesq-cube", {"mesh.cells": cells})
    assert per_newton_step(assert_ranks_agree(case, ["errors", "flux"], solver=solver)) <= 30


@pytest.mark.parametrize("solver", [long("direct"), "iterative"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_term(scheme, solver):
    assert_ranks_agree(
        every_term(scheme, 2, 0, 7), ["errors", "flux", "volume_flux"], solver=solver
    )


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_spectral_elements_on_curved_cells(solver):
    assert_ranks_agree(ring(2), ["errors", "flux", "force"], solver=solver)


def test_spectral_steps_on_curved_cells():
    assert_ranks_agree(stirred_ring(), ["velocity", "flux"], rel=1e-4)


def test_spectral_steps_between_curved_slip_walls():
    assert_ranks_agree(creeping_ring(), ["velocity", "flux"], rel=1e-4)


def test_spectral_steps_of_stokes_flow_by_its_factors():
    case = vary(creeping_ring(), {"time.end": 5e-3})
    assert_ranks_agree(case, ["flux", "velocity"], 1e-4, solver="direct")


def test_spectral_steps_with_a_stiff_sponge_and_a_varying_viscosity():
    case = vary(sponged_layer(1e4), {"flow.viscosity": "exp(0.5 - T)"})
    assert_ranks_agree(case, ["velocity", "flux"], rel=1e-4)


def test_the_ranks_share_each_run_of_a_sweep():
    found = sweep(cavity(), {"parameters.Ra": [2e3, 3e3]}, quiet=True)
    assert found["ranks"].tolist() == [2, 2]
    assert found["flux.T.xmax"][1] == pytest.approx(
        solve(cavity()).summary["flux"]["T"]["xmax"], rel=1e-3
    )


def test_the_stabilised_scheme_with_a_solid():
    found = assert_ranks_agree(walled_cavity(), ["flux", "force"], rel=1e-5, solver="coupled")
    assert per_newton_step(found) < 20


def test_a_well_and_the_wall_distance_with_swirl():
    overrides = {
        "flow": {"viscosity": "1 + wall_distance*speed", "components": 3, "rotation": [0, 1, 0]},
        "sources.well": {"at": [0.5, 0.5], "flow": 1, "values": {"T": 2}},
        "boundary": {"xmax": {"pressure": 0}, "xmin": {"T": {"value": 0}}},
    }
    assert_ranks_agree(plain(ROBUST | overrides, 6), ["velocity", "flux"], solver="iterative")


def test_a_closure_with_the_coupled_solver():
    case = load_case("turbulent-channel", {"mesh.cells": [3, 12], "mesh.grading": 0})
    found = assert_ranks_agree(case, ["integrals", "y_plus", "turbulence"], solver="iterative")
    assert found["solver"] == "coupled" and found["linear_iterations"] < 20 * 45


def test_an_option_that_nothing_reads_is_noticed_on_several_ranks():
    found = solve(cavity(SMALL), solver="iterative", options={"fieldsplit_flwo_pc_type": "lu"})
    assert kinds(found.summary) == ["options"]


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "augmented-mixed", "divergence-free"))
def test_time_stepping_at_degree_1(scheme):
    samples = {
        "probes": {"a": [0.3, 0.4]},
        "planes": {"b": {"point": [0.4, 0], "normal": [1, 0.1]}},
    }
    case = cavity(TRANSIENT, scheme__name=scheme, time__end=0.015, output=samples)
    assert_ranks_agree(case, ["flux", "velocity", "probes", "planes"], solver="iterative")


def test_terms_and_a_changed_parameter():
    def control(simulation):
        simulation.set_parameters(Pr=1 + simulation.measure()["velocity"]["rms"])

    terms = {"T": lambda s: 3 - s.scalars["T"] ** 3, "flow": lambda s: -s.velocity}
    case = cavity(TRANSIENT, time__end=0.015)
    assert_ranks_agree(case, ["flux", "budget", "parameters"], callback=control, terms=terms)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("narrow-source", {"time.end": 5e6}),
        ("interface-listed", {"output.integrals.a": {"of": "dy(T)", "on": "interface"}}),
        long("tolerance-pressure-level", {"time.end": 12}),
        long("latent-outside-range", {}),
        long("periodic-curved-points", {}),
        long("darcy-bed", {}),
    ],
)
def test_a_situation(name, overrides):
    found = assert_ranks_agree(situation(name, overrides), ["scalars", "velocity"])
    assert "balance" not in kinds(found)


@pytest.mark.parametrize("scheme", ["divergence-free", long("augmented-primal")])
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
    assert len({tuple(point) for entry in found for point in entry}) == 6


def test_bounds_and_a_probe_on_a_facet():
    overrides = {"mesh.cells": [24, 4], "time.end": 0.5, "time.step": 0.1, "solver": {}}
    case = load_case("lock-exchange", overrides | {"output.probes": {"a": [0, 0.5]}})
    assert_ranks_agree(case, ["scalars", "velocity", "probes"])


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_curved_cells_and_a_free_rotation(solver):
    assert_ranks_agree(slip_annulus(3, **{"output.probes.a": [0, 2]}), ["velocity"], solver=solver)


def test_an_anchored_mean_and_a_warning():
    assert_ranks_agree(plain({"scalars.T.source": "cos(pi*x)"}, 8), ["scalars"], solver="iterative")
    together, alone = (
        solve(shallow_cavity(100, name="augmented-mixed"), comm=comm)
        for comm in (None, MPI.COMM_SELF)
    )
    assert together.summary["warnings"] == alone.summary["warnings"] != []


@pytest.mark.parametrize(
    "make", [two_channels, long(pipe), long(lambda overrides: gmsh_channel(ROBUST | overrides))]
)
def test_solids_periods_an_axis_and_noise(make):
    assert_ranks_agree(make({"output.integrals.a": "noise(3)*T"}), ["flux", "force", "integrals"])


@pytest.mark.long
def test_adapting_shares_its_cells_out_anew():
    case = cavity(scheme__degree=0, parameters__Ra=1e3, mesh__cells=5, adapt__tolerance=1e-3)
    result = solve(case, sensitivity=True)
    domain, found = result.problem.domain, result.summary
    assert (
        found["adapt"]["level"] > 1 and abs(domain.mesh.cell_set.size / domain.cells - 0.5) < 0.05
    )
    assert found["flux"]["T"]["xmax"] == pytest.approx(1.1178, rel=1e-3)
    assert_ranks_agree(
        vary(case, {"adapt": None}), ["estimate", "sensitivity"], estimate=True, sensitivity=True
    )


def test_a_refined_periodic_mesh_and_a_curve():
    for case in (two_channels(), slip_annulus(2, **ROBUST)):
        domain = Plan.of(case, MPI.COMM_WORLD).build_domain()
        for _ in range(2):
            domain = refined_domain(
                case, domain, domain.vertices[domain.cell_vertices, 0].max(axis=1) > 0.7
            )
        volume = 1 if domain.parts.periods else 3 * math.pi
        assert measured(domain).parts.volume == pytest.approx(volume, rel=1e-4)
        assert measured(domain).parts.area == pytest.approx(
            4 if volume == 1 else 6 * math.pi, rel=1e-4
        )


def test_refined_tetrahedra_match_across_ranks_and_keep_their_names():
    case = load_case("heat-sink", {"mesh.cells": 4})
    first = domain = Plan.of(case, MPI.COMM_WORLD).build_domain()
    for _ in range(2):
        heights = domain.vertices[domain.cell_vertices, 2].min(axis=1)
        domain = refined_domain(
            case, domain, heights > domain.comm.allreduce(heights.max(), max) - 0.01
        )

    def sizes(of):
        outer = [assemble(1 * of.ds([patch])) for patch in of.parts.boundaries.all_patches()]
        inside = [of.volume_of(of.is_in([patch])) for patch in of.parts.regions.all_patches()]
        return [assemble(1 * ds(of.mesh)), *outer, *inside]

    assert domain.cells > first.cells + 100 and sizes(domain) == pytest.approx(sizes(first))


def test_a_coarse_stage_on_one_rank_and_a_ramp():
    coarse = cavity(mesh__cells=10, continuation__coarse_cells=2, parameters__Ra=1e3)
    assert_ranks_agree(coarse, ["flux", "velocity"])
    assert_ranks_agree(cavity(mesh__cells=12, parameters__Ra=2e5, continuation=None), ["flux"])


@pytest.mark.parametrize("make", [two_channels, lambda: slip_annulus(6, **ROBUST)])
def test_cells_are_shared_out_along_a_curve_without_a_partitioner(make):
    PETSc.Options()["petscpartitioner_type"] = "shell"
    try:
        domain = Plan.of(vary(make(), {"mesh.refine": 1}), MPI.COMM_WORLD).build_domain()
        domain = refined_domain(make(), domain, np.ones(domain.mesh.cell_set.size, dtype=int))
    finally:
        PETSc.Options().delValue("petscpartitioner_type")
    cells = domain.mesh.cell_set
    assert abs(cells.size - domain.cells / 2) <= 1
    assert cells.total_size - cells.size < 5 * math.sqrt(domain.cells)


def test_a_contact_and_its_sensitivity_beside_radiation_on_two_ranks():
    keys = {"parameters.paste": 1e3, "boundary.paste.T.contact": "paste", "radiation": {}}
    keys |= {"region.chip.scalars.T.supply": 1, "scheme.name": "stabilised"}
    case = heat.layers(keys | {"solver.preset": "coupled"})
    found = solve(case, sensitivity=True, goal="regions.chip.T.mean").summary
    assert found["sensitivity"]["paste"] == pytest.approx(-1 / 0.01 / 1e3**2, rel=1e-3)
    assert "options" not in kinds(found), found["warnings"]


def test_the_modes_of_a_radiating_gas():
    case = heat.air({"radiation": {}, "mesh.cells": 4})
    together, alone = (
        np.array(solve(case, stability=True, comm=comm).summary["stability"]["eigenvalues"])
        for comm in (None, MPI.COMM_SELF)
    )
    assert together == pytest.approx(alone, abs=1e-4 * abs(alone).max())


def test_an_arc_round_the_fold_of_a_fan():
    found = assert_ranks_agree(heat.folding_fan(), ["volume_flux"])
    assert len(found["continuation"]["folds"]) == 2
