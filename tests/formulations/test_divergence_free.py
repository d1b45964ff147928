"""What only `divergence-free` can do. Its longer benchmarks are in `make verify`."""

import math
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import halocline
from halocline import InputError, load_case, vary
from halocline.formulations.problem import Problem
from halocline.planning.plan import Plan
from support import references as ref
from support.cavity import cavity, nusselt, per_newton_step
from support.closed_forms import annulus_error, slip_annulus
from support.inputs import duct_on_a_slab, heated, plain, shallow_cavity, stratified
from support.manufactured import solve
from support.meshes import FLUID, annulus, save_with_gmsh, square

NAME = "divergence-free"
pytestmark = pytest.mark.xdist_group(f"cavity {NAME}")


@pytest.mark.parametrize("length", [100, 1000])
def test_a_shallow_cavity(length):
    summary = solve(shallow_cavity(length, name=NAME)).summary
    assert summary["probes"]["p"]["velocity_x"] == pytest.approx(0.8019 / length, rel=5e-3)
    assert summary["warnings"] == []


@pytest.mark.long
def test_no_flow_is_lost_over_a_solid():
    result = solve(duct_on_a_slab(name=NAME))
    assert result.summary["planes"]["half"]["volume"] == pytest.approx(4 / 3, rel=1e-10)
    assert fd.norm(fd.div(result.unknowns["velocity"])) < 1e-10


@pytest.mark.parametrize(
    "mesh", [{"box": [[0, 0.1]] * 2, "cells": 16}, {"file": "m.geo", "scale": 0.1}]
)
def test_stratified_water_is_at_rest(mesh):
    sides = "".join(
        f"Physical Curve({tag}) = {{{line}}};" for tag, line in enumerate((4, 2, 1, 3), 1)
    )
    Path("m.geo").write_text(square(sides + FLUID))
    summary = solve(stratified(mesh, name=NAME)).summary
    assert summary["velocity"]["max"] < 1e-11 and summary["warnings"] == []
    assert max(summary["flux"]["T"].values()) == pytest.approx(1.4e-6, rel=1e-8)


def test_a_gradient_in_the_force_moves_nothing():
    gradient = ["3e6*cos(3*x)*exp(y)", "Ra*Pr*T + 1e6*sin(3*x)*exp(y)"]
    plainly, pressed = (
        solve(heated({"scheme.name": NAME} | force)).unknowns["velocity"].dat.data_ro
        for force in ({}, {"flow.force": gradient})
    )
    assert pressed == pytest.approx(plainly, abs=1e-8 * abs(plainly).max())


def test_the_darcy_cavity():
    assert nusselt(solve("darcy-cavity").summary) == pytest.approx(3.11135, rel=5e-4)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_darcy_forchheimer_flow_along_and_across_a_jump_of_1e8(solver):
    def flow_through(drag):
        flow = {"viscosity": 0, "inertia": False, "drag": drag, "forchheimer": 2}
        ends = {"xmin": {"pressure": 3}, "xmax": {"pressure": 0}}
        case = plain({"flow": flow, "scalars": {}, "boundary": ends}, cells=8)
        summary = solve(case, solver=solver).summary
        assert summary["scheme"]["flow"] == NAME and per_newton_step(summary) <= 40
        return summary["volume_flux"]["xmax"]

    assert flow_through("if(y < 0.5, 1, 1e8)") == pytest.approx((1 + 3e-8) / 2, rel=1e-9)
    assert flow_through("if(x < 0.5, 1, 1e8)") == pytest.approx(3 / 5e7, rel=1e-4)


def test_a_diffusivity_may_jump_along_facets():
    layers = {"scheme.name": NAME, "scalars.T.diffusivity": "if(x < 0.5, 1, 1e-6)"}
    flux = nusselt(solve(heated(layers | {"parameters.Ra": 0})).summary)
    assert flux == pytest.approx(1 / (0.5 + 0.5e6), rel=1e-7)


@pytest.mark.parametrize("diffusivity", ["0*Sc", "1/(Re*Sc)"])
def test_bounds_are_kept_and_the_salt_is_conserved(diffusivity):
    overrides = {"mesh.cells": [24, 4], "parameters.Sc": 700, "time.end": 2, "time.step": 0.1}
    overrides |= {"scalars.C.diffusivity": diffusivity, "output.probes": {"a": [0, 0.9]}}
    line = {"start": [-2, -0.97], "end": [2, 0.9], "points": 2001}
    result = solve(load_case("lock-exchange", overrides | {"output.lines.a": line}))
    assert result.summary["velocity"]["rms"] > 0.1 and result.summary["warnings"] == []
    assert result.history[0]["probes.a.C"] == pytest.approx(0.5)
    for row in result.history:
        assert row["scalars.C.min"] > -1e-14 and row["scalars.C.max"] < 1 + 1e-14
        assert row["scalars.C.mean"] == pytest.approx(0.5, abs=1e-12)
    along = result.summary["lines"]["a"]["C"]
    assert along["min"] > -1e-14 and along["max"] < 1 + 1e-14
    free = solve(load_case("lock-exchange", overrides | {"scalars.C.bounds": False})).summary
    assert (
        free["scalars"]["C"]["max"] > 1.03 and "scalars.C.bounds" in free["warnings"][0]["message"]
    )


def test_a_steady_state_keeps_its_bounds_and_its_fluxes():
    free, kept = (
        solve(cavity(scheme__name=NAME, parameters__Ra=1e5, scalars__T__bounds=bounds))
        for bounds in (None, [-0.5, 0.5])
    )
    assert free.summary["scalars"]["T"]["max"] > 0.501 and kept.fields["T"].dat.data_ro.max() <= 0.5
    assert kept.summary["flux"]["T"] == pytest.approx(free.summary["flux"]["T"])


def test_a_halocline_stays_at_rest():
    history = solve(load_case("halocline-at-rest", {"time.end": 3})).history
    assert max(row["velocity.max"] for row in history) < 1e-5


def test_the_slip_annulus_converges_and_does_not_turn(capsys):
    errors = [annulus_error(halocline.solve(slip_annulus(cells))) for cells in (3, 6)]
    assert errors[1] < 2e-3 and math.log2(errors[0] / errors[1]) > 2.5
    assert "rotation" in capsys.readouterr().out


def test_quadratic_cells_from_a_file_survive_refining_and_a_checkpoint():
    path = save_with_gmsh(Path(annulus()).read_text(), ElementOrder=2)
    case = slip_annulus(4, mesh={"file": str(path), "refine": 1})
    first = solve(case, output="out")
    assert first.problem.domain.parts.volume == pytest.approx(3 * math.pi, rel=1e-5)
    assert annulus_error(first) < 1e-3
    assert annulus_error(solve(case, output="out", resume=True)) == pytest.approx(
        annulus_error(first)
    )


@pytest.mark.long
def test_fluxes_and_means_are_those_of_the_curved_domain():
    walls = {"inner": {"T": {"flux": -1}}, "outer": {"T": {"value": 0}}}
    case = plain({"mesh": {"file": annulus(), "cells": 3}, "scheme.name": NAME, "boundary": walls})
    summary = solve(case).summary
    assert summary["flux"]["T"] == pytest.approx(
        {"inner": -2 * math.pi, "outer": 2 * math.pi}, rel=1e-4
    )
    assert summary["scalars"]["T"]["mean"] == pytest.approx((3 - 2 * math.log(2)) / 6, rel=1e-3)


def test_a_tank_with_a_cone_gets_its_true_volume():
    """Many of its nodes lie at z = 0, and are sought after a kernel has been loaded."""
    case = load_case("clarifier", {"mesh.cells": 6, "scheme.name": NAME})
    cone = 0.1 * (0.08**2 + 0.08 * 0.4 + 0.4**2) / 3
    volume = math.pi * (cone + 0.14 * 0.4**2 - 0.06 * 0.08**2)
    domain = Plan.of(case, MPI.COMM_WORLD).build_domain()
    assert domain.parts.volume == pytest.approx(volume, rel=1e-4)


def test_a_polygon_and_a_net_torque_are_refused():
    with pytest.raises(InputError, match="slip on a polygon"):
        solve(slip_annulus(4, mesh={"file": str(save_with_gmsh(Path(annulus()).read_text()))}))
    with pytest.raises(InputError, match=r"flow\.force: has a net torque"):
        solve(vary(slip_annulus(2), {"flow.force": ["-y", "x"]}))


@pytest.mark.long
def test_the_salt_finger_threshold_at_degree_1():
    case = ref.double_diffusive_layer(-5000, -100, 7, 0.01, cells=16, **{"scheme.name": NAME})
    found = solve(case, onset="Rs").summary["stability"]["onset"]["Rs"]
    assert found == pytest.approx(ref.finger_threshold(-5000, 0.01), rel=1e-3)


def test_with_no_capacity_the_flow_is_there_at_once(capsys):
    overrides = {
        "mesh.cells": 6,
        "time": {"step": 0.01, "end": 0.01},
        "scalars.T.initial": "0.5 - x",
    }
    first = halocline.solve(load_case("darcy-cavity", overrides)).history[0]
    # The stream function solves -laplace = Ra, whose Dirichlet integral is 0.035144 Ra^2.
    assert first["velocity.rms"] == pytest.approx(100 * np.sqrt(0.035144), rel=5e-3)
    assert "du/dt is left out" in capsys.readouterr().out


@pytest.mark.long
def test_a_spherical_shell_has_three_free_rotations():
    Path("shell.geo").write_text(
        'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 2}; Sphere(2) = {0, 0, 0, 1};\n'
        "BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };\n"
        "Mesh.MeshSizeMax = 0.7; Mesh.MeshSizeMin = 0.7;\n"
    )
    flow = {"viscosity": 1, "inertia": False, "force": ["x*x*y", "y*x*y", "z*x*y"]}
    tables = {"mesh": {"file": "shell.geo"}, "scheme": {"degree": 0}, "flow": flow}
    result = solve(halocline.build_case(tables, {"boundary.untagged.velocity": "slip"}))
    domain, u = result.problem.domain, result.unknowns["velocity"]
    assert domain.parts.volume == pytest.approx(28 / 3 * math.pi, rel=1e-3)
    assert result.summary["nonlinear_iterations"] <= 5 and result.summary["velocity"]["rms"] > 0.01
    spin = fd.cross(fd.SpatialCoordinate(domain.mesh), u)
    assert [fd.assemble(entry * fd.dx(degree=6)) for entry in spin] == pytest.approx(
        [0] * 3, abs=1e-3
    )


def test_a_jump_is_sampled_as_it_is():
    probes = {"before": [0.499, 0.4], "on": [0.5, 0.4], "after": [0.501, 0.4]}
    overrides = {"mesh.cells": 6, "time": {"step": 0.01, "end": 0.01}, "output.probes": probes}
    case = load_case("darcy-cavity", overrides | {"scalars.T.initial": "if(x < 0.5, 0.5, -0.5)"})
    first = solve(case).history[0]
    assert [first[f"probes.{name}.T"] for name in probes] == pytest.approx([0.5, 0, -0.5], abs=1e-9)


def test_a_uniform_velocity_on_curved_cells_and_then_on_straight_ones():
    uniform = {"flow.initial": [1, 2], "scalars": {}, "time": {"step": 1, "end": 1}}
    for mesh in ({"file": annulus(), "cells": 2}, {"box": [[0, 1], [0, 1]], "cells": 2}):
        case = plain(uniform | {"mesh": mesh, "scheme.name": "divergence-free"})
        problem = Problem(case, Plan.of(case, MPI.COMM_WORLD).build_domain())
        problem.initial_state()
        assert problem.flow.speeds() == pytest.approx(5**0.5, rel=1e-2)
