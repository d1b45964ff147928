"""The stabilised scheme. Its rates, Jacobian and estimates are tested with the others'."""

import os
import signal
from pathlib import Path

import pytest

import halocline
from halocline import InputError, Simulation, build_case, load_case
from support import heat
from support import references as ref
from support.cavity import cavity, nusselt, per_newton_step
from support.commands import halocline as run_command
from support.commands import start, summary, wait_until
from support.inputs import kinds
from support.manufactured import solve
from support.stabilised import NAMED, square_duct, tilted_layer, walled_cavity
from support.turbulence import SST_BULK_SPEED, bulk_speed

pytestmark = pytest.mark.xdist_group("stabilised cases")


@pytest.mark.parametrize("solver", ["direct", "coupled"])
def test_a_solid_that_conducts_ten_thousand_times_as_well(solver):
    found = solve(walled_cavity(), solver=solver).summary
    fluxes, mean = found["flux"]["T"], found["scalars"]["T"]["mean"]
    assert fluxes["xmin"] == pytest.approx(ref.CAVITY_NUSSELT[1e5], rel=0.01)
    assert fluxes["xmax"] == pytest.approx(-fluxes["xmin"], rel=1e-7)
    # The walls and the solid bear the fluid's whole buoyancy.
    buoyancy = 0.71e5 * (1.2 * mean - 0.2 * found["integrals"]["wall_T"])
    assert sum(force[1] for force in found["force"].values()) == pytest.approx(buoyancy, rel=1e-6)
    assert found["warnings"] == [] and per_newton_step(found) < 15


def test_the_adjoint_of_node_blocks_on_one_rank():
    keys = NAMED | {"boundary.paste.T.supply": "power", "parameters.power": 10}
    asked = {"solver": "iterative", "sensitivity": True, "goal": "regions.chip.T.mean"}
    found = solve(heat.layers(keys), **asked).summary
    assert found["sensitivity"]["power"] == pytest.approx((0.004 / 0.5 + 0.004 / 60.5) / 0.01)


def test_a_block_that_grows_far_hotter_than_the_air_does_not_hold_the_steps_back():
    duct = {
        "mesh": {"box": [[0, 0.1], [0, 0.015]], "cells": [40, 9]},
        "mesh.regions.block": "(abs(x - 0.0225) < 0.0025)*(y < 0.005)",
        "region.block": {"material": "steel", "scalars": {"T": {"supply": 5}}},
        "boundary": {"xmin": {"velocity": [0.5, 0], "T": {"value": 293}}, "xmax": {"pressure": 0}},
    }
    found = solve(heat.air(NAMED | duct)).summary
    assert sum(found["flux"]["T"].values()) == pytest.approx(5, rel=1e-6)
    assert found["nonlinear_iterations"] <= 25


def test_iterations_in_a_slow_flow():
    """They grow with the mesh, as docs/solvers.md says."""
    case = cavity(NAMED | {"parameters.Ra": 1e3, "mesh.grading": 0, "mesh.cells": 64})
    assert per_newton_step(solve(case, solver="coupled", options={"ksp_atol": 0}).summary) < 20


@pytest.mark.parametrize("scheme", heat.SCHEMES)
def test_a_scalar_that_is_absent_from_a_solid_keeps_out_of_it(scheme):
    keys = {"region.wall.scalars.T": {"absent": True}, "boundary.xmax": {}, "parameters.Gr": 0}
    keys |= {"scalars.T.source": 1, "scheme.name": scheme}
    found = solve(walled_cavity(keys)).summary
    assert found["flux"]["T"]["xmin"] == pytest.approx(1)
    assert found["scalars"]["T"]["max"] == pytest.approx(0.5)
    assert found["scalars"]["T"]["mean"] == pytest.approx(1 / 3)


def test_the_drag_of_a_cylinder_on_curved_cells():
    found = solve(load_case("cylinder", NAMED | {"scheme.degree": 1, "mesh.cells": 16})).summary
    assert 500 * found["force"]["cylinder"][0] == pytest.approx(ref.CYLINDER[0], rel=5e-3)
    assert found["volume_flux"]["outlet"] == pytest.approx(0.2 * 0.41, rel=1e-9)


def test_a_front_keeps_its_range_and_its_amount():
    keys = {"time.end": 2, "scalars.C.bounds": True}
    ours = solve(load_case("lock-exchange", NAMED | keys))
    for row in ours.history:
        assert row["scalars.C.min"] >= -1e-9 and row["scalars.C.max"] <= 1 + 1e-9
        assert row["scalars.C.mean"] == pytest.approx(0.5, abs=1e-5)
    # That of divergence-free on the same mesh.
    assert ours.summary["velocity"]["rms"] == pytest.approx(0.21453, rel=0.01)


def test_a_steady_front_keeps_its_range_and_its_amount():
    def stream(bounds):
        entering = {"velocity": [1, 0.6], "T": {"value": 0}}
        tables = {
            "mesh": {"box": [[0, 1], [0, 1]], "cells": 12},
            "scheme": {"name": "stabilised"},
            "flow": {"viscosity": 1},
            "scalars": {"T": {"diffusivity": 1e-5, "bounds": bounds}},
            "boundary": {"xmin": entering | {"T": {"value": "y > 0.25"}}, "ymin": entering},
        }
        tables["boundary"] |= {side: {"pressure": 0} for side in ("xmax", "ymax")}
        return solve(build_case(tables)).summary

    free, kept = stream(False), stream(True)
    assert free["scalars"]["T"]["max"] > 1.03 and "bounds" in kinds(free)
    assert [kept["scalars"]["T"][end] for end in ("min", "max")] == pytest.approx([0, 1], abs=1e-12)
    assert kept["scalars"]["T"]["mean"] == pytest.approx(free["scalars"]["T"]["mean"])
    assert kept["flux"]["T"] == pytest.approx(free["flux"]["T"]) and "bounds" not in kinds(kept)


def test_a_direct_solver_orders_the_matrix_well():
    """Nested dissection of n unknowns in 2D takes a multiple of n^1.5 operations."""
    with Simulation(cavity(NAMED | {"parameters.Ra": 1e3, "mesh.cells": 24}), quiet=True) as run:
        run.step()
        factors = run._loop.run.method.solver.nonlinear.linear.ksp.pc.getFactorMatrix()
        assert factors.getMumpsRinfog(3) < 500 * factors.getSize()[0] ** 1.5


def test_linear_layers_stay_at_rest():
    found = solve(tilted_layer(0, is_top_heavy=False)).summary
    assert found["velocity"]["max"] < 1e-10


def test_an_unstable_flow_is_left_though_linear_elements_examine_it():
    found = solve(tilted_layer(5), solver="coupled").summary
    assert found["flux"]["T"]["ymax"] == pytest.approx(4.454e-4, rel=5e-3)


def test_k_omega_sst_in_a_channel():
    found = solve(load_case("turbulent-channel", NAMED)).summary
    assert bulk_speed(found) == pytest.approx(SST_BULK_SPEED[395], rel=0.02)
    assert "balance" not in kinds(found)


def test_a_plain_case_in_3d_gets_it(capsys):
    """Developed flow in a square duct has f Re = 56.908 (Shah and London, 1978)."""
    found = halocline.solve(square_duct()).summary
    log = capsys.readouterr().out
    assert (found["scheme"]["flow"], found["solver"]) == ("stabilised", "coupled")
    assert "so the scheme is stabilised" in log
    speed = found["integrals"]["bulk_speed"]
    assert 2 * 0.01**2 / (1.5e-5 * speed) == pytest.approx(56.908, rel=2e-3)
    assert sum(found["flux"]["T"].values()) == pytest.approx(10 * 3e-6, rel=1e-7)
    assert per_newton_step(found) < 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme.transport": "upwind"}, "the stabilised flow and transport go only together"),
        ({"turbulence.model": "k-omega-sst"}, "cannot express the law of the wall on a solid"),
    ],
)
def test_what_it_lacks_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        walled_cavity(keys)


@pytest.mark.long
def test_a_run_that_is_killed_on_two_ranks_resumes_on_three():
    keys = NAMED | {"mesh.cells": 24, "parameters.Ra": 1e6, "output.picture": False}
    Path("case.toml").write_text(cavity(keys, continuation=None).to_toml())
    words = ["run", "case.toml", "--solver=coupled", "--set=output.checkpoint_seconds=0"]
    whole = solve(load_case("case.toml"), solver="coupled").summary
    process = start(*words, "--output=out", ranks=2)
    log = Path("out/run.log")
    wait_until(lambda: log.exists() and "step 3 " in log.read_text(), 300, pause=0.002)
    for rank in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split():
        os.kill(int(rank), signal.SIGKILL)
    assert process.wait(60) != 0
    sharing = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    sharing |= {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
    resumed = run_command(*words, "--output=out", "--resume", ranks=3, **sharing)
    assert "step 3 (linear elements)" in log.read_text()
    assert "Resuming" in resumed.stdout and "step 1 " not in resumed.stdout
    assert nusselt(summary("out")) == pytest.approx(nusselt(whole), rel=1e-7)
