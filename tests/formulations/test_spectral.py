"""The spectral elements: their orders, their fast and their general path, and their refusals."""

import math
import re
import subprocess
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from halocline import InputError, Simulation, load_case, vary
from halocline.files.storage import as_columns
from halocline.planning.plan import Plan
from halocline.solvers.nodal_cells import NodalCells
from support.air import WATER, box, in_time
from support.cavity import nusselt, per_newton_step
from support.commands import HALOCLINE, MPIEXEC, environment, halocline, settings, summary
from support.inputs import kinds, plain
from support.manufactured import every_term, solve
from support.marks import long
from support.meshes import save_with_gmsh
from support.references import CAVITY_NUSSELT, CUBE_NUSSELT
from support.spectral import FLAT, RING, creeping_ring, layer, ring, sponged_layer, stirred_ring

pytestmark = pytest.mark.xdist_group("spectral")
FIGURES = ("flux", "velocity", "scalars")


def figures(result):
    return as_columns({key: result.summary[key] for key in FIGURES})


def test_its_defaults():
    spec = load_case("heated-layer").spec
    assert (spec.scheme.degree, spec.scheme.advective_form, spec.time.method) == (5, "skew", "imex")


@pytest.mark.parametrize(("dimension", "degrees"), [(2, (2, 6)), long(3, (2, 4))])
def test_the_error_falls_exponentially_on_curved_cells(dimension, degrees):
    """The pole at the centre allows a factor of 5 a degree, and less from even to odd."""
    low, high = (solve(ring(k, dimension=dimension)).summary["errors"] for k in degrees)
    for name in ("velocity", "pressure", "T"):
        assert high[name] < low[name] / 4 ** (degrees[1] - degrees[0]), name


def test_every_term_with_and_without_a_matrix():
    case = every_term("spectral", 2, 5, 2)
    direct, free = (solve(case, solver=name).summary for name in ("direct", "iterative"))
    assert max(direct["errors"].values()) < 1e-4
    assert free["errors"] == pytest.approx(direct["errors"], rel=1e-2)
    assert per_newton_step(free) < 60


def test_the_error_falls_as_the_cube_of_the_step():
    exact = {
        "velocity": ["sin(pi*x)*cos(y)*cos(3*t)", "-pi*cos(pi*x)*sin(y)*cos(3*t)"],
        "pressure": "cos(pi*x)*y*sin(2*t + 1)",
        "T": "sin(pi*x + 3*t)*exp(y)",
    }
    base = {"exact": exact, "boundary": {}, "scalars.T.initial": None, "parameters.Ra": 5}
    cases = (layer(base | {"time": {"step": 0.4 / n, "end": 0.4}}) for n in (40, 80, 160))
    results = list(map(solve, cases))
    assert [len(result.history) for result in results] == [41, 81, 161]
    for name in ("velocity", "T"):
        coarse, middle, fine = (result.fields[name].dat.data_ro for result in results)
        order = math.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
        assert 2.8 < order < 3.3, name
    assert results[-1].summary["linear_iterations"] == 2


WALLS = {
    "mesh.periodic": False,
    "boundary.xmin": {"velocity": "slip", "T": {"transfer": 3, "ambient": "1 - y"}},
    "boundary.xmax.pressure": "Ra*(y - y^2/2)",
    "boundary.ymax.velocity": "slip",
    "flow.drag": 2,
    "scalars.T.reaction": 1,
}


@pytest.mark.parametrize("overrides", [{}, WALLS])
def test_fast_diagonalisation_gives_the_answer_of_exact_solves(overrides):
    case = layer(overrides)
    fast, direct = (solve(case, solver=name) for name in ("auto", "direct"))
    assert fast.summary["solver"] == "iterative" and fast.summary["linear_iterations"] == 2
    # They differ by the error of the steps, since `direct` has some advection in its operators.
    assert figures(fast) == pytest.approx(figures(direct), rel=1e-3, abs=1e-4)
    budget = fast.summary["budget"]["volume"]
    assert abs(budget["remainder"]) < 1e-11


def assert_as_accurate_as_exact_solves(case):
    """Rough solves may add only a part of the steps' own error."""
    short = {"time.step": case.number(case.spec.time.step) / 4}
    free, direct = (solve(case, solver=name, output=name) for name in ("auto", "direct"))
    true = solve(vary(case, short), solver="direct").sample(PLACES)
    for name in ("velocity", "T"):
        errors = [abs(run.sample(PLACES)[name] - true[name]).max() for run in (free, direct)]
        assert errors[0] < 2 * errors[1] < 0.01 * abs(true[name]).max()
    assert "balance" not in kinds(free.summary)
    return free.summary["linear_iterations"], Path("auto/run.log").read_text()


PLACES = [[1.2, 0.3], [0.9, 0.8], [1.6, 0.5]]


def test_a_viscosity_that_varies_keeps_the_fast_solve_as_its_preconditioner():
    case = layer({"flow.viscosity": "exp(0.5 - T)", "time.end": 0.005})
    iterations, log = assert_as_accurate_as_exact_solves(case)
    assert iterations <= 6
    assert "Krylov iterations on fast diagonalisation (because of flow.viscosity)" in log


@pytest.mark.parametrize(("rate", "most"), [(100, 2), (1e4, 12)])
def test_a_sponge_takes_no_iteration_unless_it_rules_a_step(rate, most):
    case = sponged_layer(rate)
    iterations, log = assert_as_accurate_as_exact_solves(case)
    assert iterations <= most and ("Krylov" in log) == (rate > 100)
    assert "fast diagonalisation (because of flow.drag)" in log


def test_curved_cells_are_stepped_by_a_few_iterations(capfd):
    case = stirred_ring()
    assert assert_as_accurate_as_exact_solves(case)[0] == 2
    inner = ("transport_helmholtz", "flow_helmholtz", "flow_pressure")
    capfd.readouterr()
    solve(case, options={f"fieldsplit_{name}_ksp_converged_reason": None for name in inner})
    printed = capfd.readouterr().out
    for name, most in zip(inner, (5, 5, 12), strict=True):
        counts = re.findall(rf"{name}_ solve converged .* (\d+)", printed)
        assert 0 < np.mean(list(map(int, counts))) <= most


def test_the_kernels_at_the_nodes_are_the_assembled_operators():
    with Simulation(load_case("convection-cylinder", {"mesh.cells": 1, "scheme.degree": 2})) as run:
        flow = run.problem.flow
        u, p = (fd.Function(unknown.space) for unknown in flow.unknowns)
        for function in (u, p):
            function.dat.data[:] = np.random.default_rng(0).normal(size=function.dat.data.shape)
        cells, dx = (
            NodalCells(*(f.function_space() for f in (u, p))),
            fd.dx(degree=3, scheme="lump"),
        )
        cells.set_diffusivity(np.array([2.0]))
        for product, given, form in (
            (cells.stiffness, u, 2 * fd.inner(fd.grad(u), fd.grad(flow.v)) * dx),
            (cells.gradient, p, p * fd.div(flow.v) * dx),
            (cells.divergence, u, flow.q * fd.div(u) * dx),
        ):
            true = fd.assemble(form).dat.data_ro.ravel()
            assert product(given.dat.data_ro.ravel()) == pytest.approx(true, abs=1e-5 * true.max())


def test_a_uniform_temperature_is_its_own_mean_on_curved_cells():
    keys = {"mesh.cells": 1, "scheme.degree": 2, "parameters.contrast": 1}
    with Simulation(load_case("mantle-shell", keys), solver="direct") as run:
        run.set_fields(T=300)
        assert run.measure()["scalars"]["T"]["mean"] == pytest.approx(300, abs=1e-9)


def test_points_are_found_in_curved_hexahedra():
    keys = {"mesh.cells": 1, "scheme.degree": 2, "scalars.T.initial": "0.5 - z + x*z*(1 - z)"}
    with Simulation(load_case("convection-cylinder", keys)) as run:
        # The second lies outside the straight cells.
        found = run.sample([[0.1, 0.2, 0.5], [0.47, 0, 0.5]])["T"]
    assert found == pytest.approx([0.025, 0.1175], abs=1e-6)


def test_stokes_flow_with_a_large_contrast_takes_long_steps():
    keys = {"flow": {"viscosity": "1000^(-T)", "inertia": False, "capacity": 0}}
    keys |= {"flow.force": [0, "1e4*T"], "time": {"step": 2e-4, "end": 3e-3}}
    ways = (
        {"solver.preset": "iterative"},
        {"time.method": "bdf2"},
        {},
        {"solver.preset": "iterative", "time.step": 2e-5},
    )
    ours, implicit, default, short = (solve(layer(keys | way)) for way in ways)
    assert default.summary["solver"] == "direct"
    assert default.summary["velocity"] == pytest.approx(short.summary["velocity"], rel=0.01)
    assert len(ours.history) < 1.5 * len(implicit.history)
    assert ours.summary["velocity"]["rms"] == pytest.approx(
        implicit.summary["velocity"]["rms"], rel=0.01
    )


def test_stokes_flow_between_curved_slip_walls_does_not_spin_up():
    result = solve(creeping_ring())
    assert len(result.history) < 200
    assert abs(result.summary["integrals"]["spin"]) < 1e-4 * result.summary["velocity"]["rms"]


def test_a_step_that_a_burst_has_cut_grows_back():
    keys = {"flow.force": [0, "Ra*T*if(t < 0.03, 4, 0.15)"], "time": {"step": 2e-3, "end": 0.5}}
    steps = [row["dt"] for row in solve(layer(keys)).history[1:]]
    assert min(steps) < 6e-4 and steps[-1] == pytest.approx(2e-3)


def test_a_step_beyond_the_stability_limit_is_cut():
    bold, safe = (solve(layer({"time.step": step, "time.end": 0.2})) for step in (1e-2, 4e-4))
    assert min(row["dt"] for row in bold.history[1:]) < 3e-3
    assert figures(bold) == pytest.approx(figures(safe), rel=0.02, abs=0.01)


def test_the_steady_cavity_and_its_samples():
    output = {
        "probes": {"middle": [0.5, 0.5]},
        "planes": {"slant": {"point": [0.4, 0.5], "normal": [1, 0.3]}},
    }
    overrides = {"scheme": {"name": "spectral"}, "mesh.cells": 4, "parameters.Ra": 1e4}
    found = solve(load_case("heated-cavity", overrides | {"output": output}), output="out").summary
    assert nusselt(found) == pytest.approx(CAVITY_NUSSELT[1e4], rel=2e-4)
    assert found["planes"]["slant"]["T"] == pytest.approx(nusselt(found), rel=1e-3)
    assert found["probes"]["middle"]["T"] == pytest.approx(found["scalars"]["T"]["mean"], abs=1e-9)
    assert found["warnings"] == [] and Path("out/fields.png").is_file()


@pytest.mark.parametrize("solver", ["direct", long("iterative")])
def test_the_onset_between_slip_walls(solver):
    slip = {"velocity": "slip"}
    overrides = {
        "time": None,
        "mesh": {"box": [[0, "sqrt(2)"], [0, 1]], "cells": 2},
        "parameters.Ra": 600,
        "scalars.T.initial": None,
        "boundary.xmin": slip,
        "boundary.xmax": slip,
        **{f"boundary.{wall}.velocity": "slip" for wall in ("ymin", "ymax")},
    }
    found = solve(layer(overrides), onset="Ra", solver=solver).summary
    assert found["stability"]["onset"]["Ra"] == pytest.approx(27 * math.pi**4 / 4, rel=1e-5)


def test_slip_on_a_curved_wall_turns_the_fluid_as_a_solid():
    walls = {"inner": {"velocity": ["-y", "x"], "T": {"value": 1}}, "outer": {"velocity": "slip"}}
    result = solve(ring(5, {"exact": None, "flow.force": None, "boundary": walls}), output="out")
    assert result.summary["velocity"]["max"] == pytest.approx(2, rel=1e-5)
    again = solve(ring(5, {"exact": None, "flow.force": None, "boundary": walls}), start_from="out")
    assert again.summary["nonlinear_iterations"] <= 1


def test_too_few_modes_are_warned_of():
    found = solve(layer({"parameters.Ra": 1e6, "time": {"step": 5e-5, "end": 0.006}})).summary
    assert "resolution" in kinds(found)
    assert any("highest modes" in warning["message"] for warning in found["warnings"])


def test_layered_water_stays_at_rest():
    tank = WATER | {"mesh.box": [[0, 0.4], [0, 0.2]], "scheme.name": "spectral"}
    found = solve(box(tank | in_time(0.25, 30, "293 + 5*tanh((y - 0.1)/0.04)"))).summary
    assert found["velocity"]["max"] < 1e-6


def test_a_uniform_stream_pushes_on_nothing():
    sides = {side: {"velocity": "slip"} for side in ("ymin", "ymax")}
    ends = {"xmin": {"velocity": [1, 0]}, "xmax": {"pressure": 0}}
    stream = {"scheme.name": "spectral", "scalars": {}, "boundary": sides | ends}
    forces = as_columns(solve(plain(stream | {"flow.viscosity": 0.1}, 2)).summary["force"])
    assert list(forces.values()) == pytest.approx([0] * 8, abs=1e-9)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_cells_of_eight_nodes_keep_their_curves(version):
    options = {"ElementOrder": 2, "SecondOrderIncomplete": 1, "MshFileVersion": version}
    case = ring(2, {"mesh": {"file": str(save_with_gmsh(RING + FLAT, **options))}})
    volume = Plan.of(case, MPI.COMM_SELF).build_domain().parts.volume
    assert volume == pytest.approx(3 * math.pi, rel=1e-3)


def test_ranks_on_unlike_processors_share_their_modes():
    case = layer({"time.end": 0.005, "output.picture": False})
    Path("case.toml").write_text(case.to_toml())
    words = [*HALOCLINE, "run", "case.toml", "--output=out"]
    other = ["env", "OPENBLAS_CORETYPE=Nehalem"]
    launch = [MPIEXEC, "-n", "1", *words, ":", "-n", "1", *other, *words]
    subprocess.run(launch, check=True, env=environment(), timeout=600)
    together = as_columns({key: summary("out")[key] for key in FIGURES})
    assert together == pytest.approx(figures(solve(case)), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"mesh.axisymmetric": True, "mesh.periodic": False}, "axisymmetric.*can: divergence-free"),
        ({"mesh.regions.a": "x < 1", "region.a.solid": True}, "a solid.*can: stabilised, div"),
        ({"scheme.transport": "upwind"}, "go only together"),
        ({"solver.preset": "coupled"}, "solver.preset: .*divergence-free"),
        ({"scheme.degree": 0}, "at least 1"),
        ({"mesh.cells": 1, "mesh.periodic": False}, "mesh.cells: .*two or more cells"),
    ],
)
def test_what_it_cannot_express_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        layer(overrides)


def test_a_mesh_of_triangles_is_told_how_to_recombine():
    case = ring(3)
    Path("ring.geo").write_text(RING.replace("Recombine Surface{:};", "") + FLAT)
    with pytest.raises(InputError, match=r"mesh\.file: .*triangles.*Recombine Surface"):
        Plan.of(case, MPI.COMM_SELF)


@pytest.mark.parametrize("refine", [0, 1])
def test_the_unknowns_are_counted_before_the_mesh_is_built(refine):
    for case in (ring(2, {"mesh.refine": refine}), layer({"mesh.refine": refine}, 3)):
        plan = Plan.of(case, MPI.COMM_SELF)
        plex = plan.build_domain().mesh.topology_dm
        counts = [np.diff(plex.getDepthStratum(d))[0] for d in range(plan.info.dimension + 1)]
        assert list(plan.info.entities) == counts


@pytest.mark.parametrize(("first", "second"), [(2, 3), long(8, 1)])
def test_a_run_goes_on_with_other_ranks(first, second):
    case = layer({"output": {"average": [0.002, 0.01], "picture": False}, "time.end": 0.01}, 3)
    # Near its end a run takes more care, so only fixed steps are the same in one that is extended.
    case = vary(case, {"time.tolerance": False})
    Path("case.toml").write_text(case.to_toml())
    halocline("run", "case.toml", "--output=out", *settings({"time.end": 0.005}), ranks=first)
    halocline("run", "case.toml", "--output=out", "--resume", ranks=second)
    alone = solve(vary(case, {}), output="alone")
    resumed = {key: summary("out")[key] for key in FIGURES}
    assert as_columns(resumed) == pytest.approx(figures(alone), rel=1e-9, abs=1e-9)
    ours, theirs = (
        np.loadtxt(f"{n}/profile.csv", delimiter=",", skiprows=1) for n in ("out", "alone")
    )
    assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("degree", [5, long(7)])
def test_the_matrix_of_a_hexahedron_has_room_on_the_stack(degree):
    overrides = {"scheme": {"name": "spectral", "degree": degree}, "mesh.cells": [2, 1, 2]}
    overrides |= {"parameters.Ra": 1e3, "continuation": {"parameter": "Ra", "values": ["Ra"]}}
    halocline("run", "heated-cube-fast", *settings(overrides), "--solver=direct", "--output=out")
    assert summary("out")["flux"]["T"]["xmax"] == pytest.approx(CUBE_NUSSELT[1e3], rel=3e-3)


def test_a_matrix_that_has_no_room_is_refused():
    overrides = {"scheme": {"name": "spectral", "degree": 8}, "mesh.cells": 2}
    with pytest.raises(InputError, match=r"solver\.preset: in 3D, direct takes spectral up to"):
        solve(load_case("heated-cube-fast", overrides), solver="direct")
