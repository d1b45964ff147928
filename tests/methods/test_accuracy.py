"""Estimates, sensitivities and adapting."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from halocline import InputError, Stopped, vary
from halocline.case.schemes import SCHEMES
from halocline.files.storage import as_columns
from halocline.mesh.refining import refined_domain
from halocline.methods.accuracy.marking import halvings
from halocline.planning.plan import Plan
from halocline.studies.extrapolation import extrapolate
from support import references as ref
from support.cavity import SMALL, TRANSIENT, cavity, nusselt
from support.commands import halocline, history, settings, summary, table
from support.features import ROBUST, pipe, two_channels
from support.inputs import MIXED, kinds, plain
from support.manufactured import solve
from support.meshes import annulus
from support.restarts import assert_same_history

long = pytest.mark.long
# Degree 0 and its estimate have the kernels of other tests.
COARSE = SMALL | {"scheme.degree": 0, "parameters.Ra": 1e3, "mesh.cells": 5}
ADAPTING = COARSE | {"adapt.tolerance": 1e-3}
shared = pytest.mark.xdist_group("accuracy")


@shared
def test_an_estimate_is_printed_stored_and_added_to_a_finished_run():
    plain_run = solve(cavity(COARSE), output="out").summary
    words = ["run", "heated-cavity", *settings(COARSE), "--output=out", "--resume", "--estimate"]
    printed, found = halocline(*words).stdout, summary("out")
    estimate, error = (
        found["estimate"]["flux"]["T"]["xmax"],
        nusselt(found) - ref.CAVITY_NUSSELT[1e3],
    )
    assert 0.5 < estimate / abs(error) < 3 and nusselt(found) == nusselt(plain_run)
    assert f"xmax {nusselt(found):.6g} +- {estimate:.2g}" in printed
    assert len(found["estimate"]["force"]["xmin"]) == 2 and found["estimate"]["velocity"]["rms"] > 0
    assert b"error_indicator" in Path("out/fields/fields_0.vtu").read_bytes()


@long
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_schemes_estimate(scheme, solver):
    case = cavity(SMALL, scheme__name=scheme, parameters__Ra=1e4, output__integrals={"a": "T*u_y"})
    found = solve(case, estimate=True, solver=solver).summary
    fine = as_columns(solve(vary(case, {"mesh.cells": 40})).summary)
    values, estimates = as_columns(found), as_columns(found["estimate"])
    for key in ("flux.T.xmax", "velocity.rms", "integrals.a", "force.ymin.x"):
        assert 0.5 < estimates[key] / abs(values[key] - fine[key]) < 3, key


def assert_derivatives(case, goal, **arguments):
    found = solve(case, sensitivity=True, goal=goal, **arguments).summary
    assert any(found["sensitivity"].values())
    for name, value in case.parameters.items():
        moved = (vary(case, {f"parameters.{name}": value * (1 + step)}) for step in (-1e-4, 1e-4))
        low, high = (as_columns(solve(entry).summary)[found["goal"]] for entry in moved)
        expected, size = (high - low) / (2e-4 * value), abs(high / value)
        assert found["sensitivity"][name] == pytest.approx(expected, abs=2e-5 * size), name


def shaped_cavity(base, **overrides):
    """Its stabilisation does not follow the parameters, which the derivative would leave out."""
    kappa = {"equilibrium": 0.01, "scalar_equilibrium": 0.05}
    changes = {"parameters.hot": 0.5, "boundary.xmin.T.value": "hot", "scalars.T.reference": 0}
    return cavity(base | changes | {"scheme.kappa": kappa}, **overrides)


@shared
@pytest.mark.parametrize("goal", [None, "force.ymax.y"])
def test_sensitivities_agree_with_differences(goal):
    assert_derivatives(shaped_cavity(COARSE), goal)


@long
@pytest.mark.parametrize("goal", ["flux.T.xmax", "force.ymax.y", "velocity.rms"])
@pytest.mark.parametrize(
    ("scheme", "solver"),
    [
        *((name, "direct") for name in SCHEMES),
        ("augmented-mixed", "iterative"),
        ("divergence-free", "iterative"),
        ("stabilised", "iterative"),
    ],
)
def test_every_schemes_sensitivities(scheme, solver, goal):
    case = shaped_cavity(SMALL, scheme__name=scheme, parameters__hot=0.7)
    assert_derivatives(case, goal, solver=solver)


@long
def test_sensitivities_with_an_anchor_and_under_picard():
    scalar = {"diffusivity": "k", "source": "cos(pi*x)", "initial": "level"}
    overrides = {
        "scalars.T": scalar,
        "parameters": {"k": 2, "level": 3},
        "output.integrals.a": "x*T",
    }
    assert_derivatives(plain(ROBUST | overrides), "integrals.a")
    assert_derivatives(shaped_cavity(COARSE, solver__nonlinear="picard"), None)


@pytest.mark.parametrize(
    ("base", "arguments", "message"),
    [
        (TRANSIENT, {"estimate": True}, "time: --estimate is for steady cases"),
        (SMALL, {"goal": "flux.T.xmx"}, "--goal: .*Did you mean 'flux.T.xmax'"),
        (SMALL | {"adapt": {"tolerance": 0.1, "goal": "nu"}}, {}, "adapt.goal: the summary has no"),
        (
            SMALL | {"output.probes.a": [0.5, 0.5]},
            {"sensitivity": True, "goal": "probes.a.T"},
            "no sens",
        ),
    ],
)
def test_refusals(base, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(cavity(base), **arguments)


@shared
def test_adapting_meets_its_tolerance_and_resumes_at_every_level():
    found = solve(cavity(ADAPTING), output="whole").summary
    assert nusselt(found) == pytest.approx(ref.CAVITY_NUSSELT[1e3], rel=1e-3)
    assert found["adapt"]["is_met"] and found["adapt"]["level"] > 1 and not found["warnings"]
    assert len(history("whole")) == found["adapt"]["level"] + 1
    assert Path("whole/adaptation.png").exists()
    sizes = set()
    while not Path("out/adaptation.png").exists():
        try:
            solve(cavity(ADAPTING), output="out", resume=True, wall_seconds=0)
        except Stopped:
            sizes.add(summary("out")["unknowns"])
    assert sizes == {int(row["adapt.unknowns"]) for row in history("whole")}
    assert_same_history("out", "whole", rel=1e-6)
    unadapted = solve(cavity(COARSE), start_from="whole").summary
    assert unadapted["unknowns"] == min(sizes)


@shared
def test_a_limit_gives_the_best_result_and_says_so():
    found = solve(cavity(ADAPTING, adapt={"tolerance": 1e-6, "max_unknowns": 1500})).summary
    assert 900 < found["unknowns"] <= 1500 and not found["adapt"]["is_met"]
    assert (
        kinds(found) == ["accuracy"] and "max_unknowns = 1,500" in found["warnings"][0]["message"]
    )


@shared
def test_a_ramp_that_a_mesh_is_too_coarse_for_goes_on_with_a_finer_one():
    hard = {"parameters.Ra": 1e5, "mesh.cells": 3, "adapt.tolerance": 0.1, "continuation": None}
    result = solve(cavity(COARSE | hard), output="out")
    assert "The mesh may be too coarse to go on; refining it" in Path("out/run.log").read_text()
    on_the_ramp = [row for row in result.history if (row.get("adapt.force_share") or 1) < 1]
    assert len({row["adapt.unknowns"] for row in on_the_ramp}) > 1
    assert result.summary["adapt"]["is_met"]
    assert nusselt(result.summary) == pytest.approx(ref.CAVITY_NUSSELT[1e5], rel=0.1)


@long
@pytest.mark.parametrize("make", [two_channels, pipe])
def test_adapting_keeps_solids_periods_and_the_axis(make):
    case = make({"scalars.T.source": "exp(3*y)*(1 + cos(2*pi*x))", "output.integrals.a": "T^2"})
    found = solve(vary(case, {"adapt": {"goal": "integrals.a", "tolerance": 1e-4}})).summary
    fine = solve(vary(case, {"mesh.refine": 3})).summary
    assert found["adapt"]["level"] > 0
    assert found["integrals"] == pytest.approx(fine["integrals"], rel=1e-4)


def refined(case, times):
    domain = Plan.of(case, MPI.COMM_WORLD).build_domain()
    for _ in range(times):
        corners = domain.vertices[domain.cell_vertices]
        domain = refined_domain(case, domain, corners[:, :, 0].max(axis=1) > 0.7)
    return domain


@pytest.mark.parametrize("dimension", [2, 3])
def test_refining_keeps_periods_regions_and_boundaries(dimension):
    domain = refined(two_channels(dimension=dimension), 2)
    corners = domain.vertices[domain.cell_vertices]
    sizes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2, 6)[dimension - 2]
    assert sizes.sum() == pytest.approx(1) and sizes.max() > 3 * sizes.min()
    assert sizes[domain.is_in(domain.parts.regions.patches["slab"])].sum() == pytest.approx(0.25)
    assert domain.facets(domain.parts.boundaries.patches["ymax"]).sizes.sum() == pytest.approx(1)


@pytest.mark.parametrize("scheme", ["augmented-mixed", "divergence-free"])
def test_new_nodes_lie_on_the_curve(scheme):
    domain = refined(
        plain({"mesh": {"file": annulus(), "cells": 2}, "scheme.name": scheme, "scalars": {}}), 2
    )
    for name, radius in (("inner", 1), ("outer", 2)):
        nodes = domain.boundary_vertices(domain.parts.boundaries.patches[name])
        assert np.linalg.norm(nodes, axis=1) == pytest.approx(radius, abs=1e-7)
    assert domain.facets(domain.parts.boundaries.patches["outer"]).sizes.min() < 0.3


def test_new_nodes_lie_on_a_cylinder_and_its_rims():
    Path("c.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.5;'
        'Physical Surface("side") = {1}; Physical Surface("ends") = {2, 3};'
        "Physical Volume(1) = {1};"
    )
    domain = refined(plain(MIXED | {"mesh": {"file": "c.geo"}, "scalars": {}}), 2)
    side, ends = (
        domain.boundary_vertices(patches) for patches in domain.parts.boundaries.patches.values()
    )
    assert np.linalg.norm(side[:, :2], axis=1) == pytest.approx(1, abs=1e-7)
    assert abs(ends[:, 2] - 0.5) == pytest.approx(0.5)


def test_the_bulk_takes_cells_that_are_alike_together():
    shares = np.array([0.3, 0.3 * (1 - 1e-12), 0.2, 0.1, 0.1])
    assert halvings(MPI.COMM_WORLD, shares, 0.25, 2).tolist() == [1, 1, 0, 0, 0]
    assert halvings(MPI.COMM_WORLD, shares, 0.7, 2).sum() == 3


def test_a_cell_with_far_more_blame_is_halved_again():
    shares = np.array([1e5, 20, *[1] * 10**5])
    assert halvings(MPI.COMM_WORLD, shares, 0.85, 2)[:3].tolist() == [3, 2, 1]
    domain = Plan.of(cavity(COARSE), MPI.COMM_WORLD).build_domain()
    finer = refined_domain(cavity(COARSE), domain, 3 * (np.arange(domain.cells) == 0))
    corners, parent = finer.vertices[finer.cell_vertices], domain.vertices[domain.cell_vertices[0]]
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert areas.sum() == pytest.approx(2)
    assert np.isclose(areas, abs(np.linalg.det(parent[1:] - parent[:1])) / 64).sum() >= 64


def test_extrapolation():
    sizes = np.array([0.3, 0.2, 0.07])
    assert extrapolate(sizes, 5 - 2 * sizes**2.5) == pytest.approx((2.5, 5))
    assert extrapolate(sizes, [1, 1.2, 1.1]) == extrapolate(sizes[:2], [1, 2]) == (None, None)
    assert extrapolate(sizes, [1, 1, 1]) == (None, 1)


def test_converge_extrapolates_without_an_exact_solution():
    words = [
        "converge",
        "heated-cavity",
        *settings(SMALL),
        "--set=parameters.Ra=1e3",
        "--cells",
        6,
        12,
        "--output=out",
    ]
    assert "extrapolated" in halocline(*words).stdout
    last = {key: float(value or "nan") for key, value in table("out/convergence.csv")[-1].items()}
    assert last["flux.T.xmax_order"] == pytest.approx(4, abs=1)
    assert last["flux.T.xmax_limit"] == pytest.approx(ref.CAVITY_NUSSELT[1e3], abs=5e-5)
