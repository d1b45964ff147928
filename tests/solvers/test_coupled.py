"""The coupled solver: its counts, its levels on each kind of mesh, and when a run takes it."""

import re
from pathlib import Path

import pytest
from mpi4py import MPI

from halocline import ConvergenceError, InputError, load_case, solve
from halocline.case.load import vary
from halocline.planning import plan, sizing
from halocline.run import setup, stoppable
from support.cavity import cavity, nusselt, per_newton_step
from support.commands import halocline, settings, summary
from support.convection import SCHEMES, full_solves, heated
from support.marks import long

LEVELS = {"coupled_coarse_unknowns": 1500, "ksp_rtol": 1e-4}
SQUARE = """
DefineConstant[ cells = 8 ];
Point(1) = {0, 0, 0, 1/cells}; Point(2) = {1, 0, 0, 1/cells};
Point(3) = {1, 1, 0, 1/cells}; Point(4) = {0, 1, 0, 1/cells};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("fluid") = {1};
Physical Curve("xmin") = {4}; Physical Curve("xmax") = {2}; Physical Curve("rest") = {1, 3};
"""


def square(scheme="divergence-free", cells=16, rayleigh=1e5, **changes):
    return vary(cavity(heated(scheme, cells, rayleigh)), changes)


def compared(case, most, options=LEVELS, **arguments):
    """Solve both ways, and hold the mean count of the last solve."""
    found = solve(case, solver="coupled", options=options, quiet=True, **arguments).summary
    direct = solve(case, solver="direct", quiet=True, **arguments).summary
    assert found["velocity"]["rms"] == pytest.approx(direct["velocity"]["rms"], rel=1e-6)
    assert 2 < per_newton_step(found) <= most
    return found, direct


@pytest.mark.parametrize(
    ("scheme", "most"),
    [
        ("divergence-free", 20),
        ("augmented-mixed", 18),
        ("taylor-hood", 12),
        ("augmented-vorticity", 14),
        long("augmented-primal", 18),
        long("semi-augmented", 14),
        ("banach", 32),
    ],
)
def test_counts_in_the_square(scheme, most):
    compared(square(scheme), most)


@pytest.mark.parametrize(
    ("mesh", "most"),
    [
        ({"mesh.cells": [17, 13]}, 22),
        ({"mesh.diagonal": "left"}, 20),
        ({"mesh.diagonal": "crossed", "mesh.cells": 16}, 22),
        ({"mesh": {"file": "square.geo", "cells": 16}}, 35),
        ({"mesh": {"file": "square.geo", "cells": 4, "refine": 2}}, 20),
    ],
    ids=["odd", "left", "crossed", "file", "refined file"],
)
def test_every_mesh_gets_levels(mesh, most, capfd):
    Path("square.geo").write_text(SQUARE)
    if "mesh" in mesh:
        mesh = {"mesh": mesh["mesh"] | {"file": str(Path("square.geo").absolute())}}
    compared(square(**mesh), most, LEVELS | {"ksp_view": ":view.txt"})
    view = Path("view.txt").read_text()
    assert int(re.search(r"levels=(\d+)", view)[1]) >= 3
    for prefix in ("coupled_mg_fine_", "coupled_mg_levels_1_", "coupled_mg_coarse_telescope_"):
        assert f"({prefix})" in view


def test_an_adapted_mesh_gets_levels():
    adapt = {"goal": "flux.T.xmax", "tolerance": 2e-5}
    case = square(cells=6, rayleigh=1e4, adapt=adapt, continuation=None)
    found = solve(case, solver="coupled", options=LEVELS, quiet=True).summary
    assert found["unknowns"] > 5000 and per_newton_step(found) <= 20
    assert nusselt(found) == pytest.approx(2.24482, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "changes", "most"),
    [
        ("conjugate-cavity", {"mesh.cells": [12, 10]}, 25),
        ("henry", {}, 30),
        long("blankenbach", {"mesh.cells": 10}, 30),
        long("double-diffusive-square", {}, 30),
    ],
)
def test_solids_openings_slip_and_two_scalars(name, changes, most):
    compared(load_case(name, changes), most)


@pytest.mark.long
def test_a_plume_in_open_air_on_the_default_levels():
    """With a grid of bricks below them, the solve fails: docs/solvers.md has that limit."""
    compared(load_case("open-plume"), 40, {"ksp_rtol": 1e-4})


def test_patches_round_edges_in_3d():
    case = load_case("heated-cube", heated("divergence-free", 3, 3e3) | {"continuation": None})
    compared(case, 35, {"coupled_patch_centre": "edge", "coupled_coarse_unknowns": 2500})


def test_a_periodic_layer():
    layer = {
        "mesh": {"box": [[0, 2], [0, 1]], "cells": [18, 8], "periodic": ["x"]},
        "boundary": {"ymin": {"T": {"value": "0.5 + 0.3*cos(pi*x)"}}, "ymax": {"T": {"value": 0}}},
    }
    compared(square(rayleigh=1e4, **layer), 18, LEVELS | {"coupled_coarse_unknowns": 500})


def test_it_serves_stability_and_the_adjoint():
    case = square(cells=8, rayleigh=1e4)
    arguments = {"stability": True, "sensitivity": True, "goal": "flux.T.xmax"}
    found, direct = compared(case, 20, {}, **arguments)
    rates = [run["stability"]["eigenvalues"][0] for run in (found, direct)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-5)
    assert found["sensitivity"] == pytest.approx(direct["sensitivity"], rel=1e-4)


@pytest.mark.parametrize("method", ["bdf2", "imex"])
def test_it_serves_steps_in_time(method):
    time = {"step": 5e-4, "end": 4e-3, "method": method}
    case = square(cells=8, rayleigh=1e4, time=time, continuation=None)
    found, direct = (solve(case, solver=s, quiet=True).summary for s in ("coupled", "direct"))
    assert nusselt(found) == pytest.approx(nusselt(direct), rel=1e-4)
    assert found["solver"] == "coupled"


@pytest.mark.parametrize(
    ("rayleigh", "options", "preset"),
    [
        (1e3, {}, "iterative"),
        (1e5, {}, "coupled"),
        (1e5, {"fieldsplit_flow_fieldsplit_pressure_viscous_scale": 2}, "iterative"),
    ],
)
def test_iterative_couples_strong_convection(rayleigh, options, preset):
    case = square(cells=8, rayleigh=rayleigh)
    found = solve(case, solver="iterative", options=options, output="out", quiet=True).summary
    assert found["solver"] == preset
    assert ("Convection is strong" in Path("out/run.log").read_text()) == (preset == "coupled")


def test_a_slow_block_sweep_gives_way(monkeypatch):
    monkeypatch.setattr(stoppable, "SLOW_KRYLOV", 5)
    case = square(cells=8, rayleigh=1e3)
    found = solve(case, solver="iterative", output="out", quiet=True).summary
    direct = solve(case, solver="direct", quiet=True).summary
    assert "going on with the coupled one" in Path("out/run.log").read_text()
    assert found["solver"] == "coupled" and nusselt(found) == pytest.approx(
        nusselt(direct), rel=1e-7
    )


def test_the_levels_give_the_first_guess(monkeypatch):
    case = square(cells=16, continuation=None)
    monkeypatch.setattr(setup, "LEAST_FOR_GUESS", 2000)
    found = solve(case, solver="coupled", output="out", quiet=True).summary
    assert summary("out/coarse")["unknowns"] < found["unknowns"] / 3
    assert found["nonlinear_iterations"] <= 3 and nusselt(found) == pytest.approx(4.5216, rel=1e-3)


def test_the_set_up_is_kept_while_it_serves(monkeypatch):
    from halocline.solvers.multigrid import CoupledMultigrid

    calls, set_up = [], CoupledMultigrid._set_up
    monkeypatch.setattr(CoupledMultigrid, "_set_up", lambda self: calls.append(set_up(self)))
    result = solve(square(cells=8), solver="coupled", quiet=True)
    assert 1 < len(calls) < sum(row["nonlinear_iterations"] for row in result.history) - 2


@pytest.mark.parametrize("option", ["precision=single", "precision=double", "fields=together"])
def test_the_patches_options_cost_no_iterations(option):
    name, value = option.split("=")
    runs = (
        solve(square(cells=8), solver="coupled", options=more, quiet=True).summary
        for more in ({}, {f"coupled_patch_{name}": value})
    )
    first, second = map(per_newton_step, runs)
    assert abs(first - second) <= 2


def test_very_strong_convection_joins_the_fields_patches():
    case = square(cells=12, rayleigh=1e7, **{"mesh.grading": 0.85})
    options = {"ksp_rtol": 1e-4}
    apart = options | {"coupled_patch_fields": "apart", "coupled_patch_damping": 0.7}
    joined, parted = (
        per_newton_step(solve(case, solver="coupled", options=given, quiet=True).summary)
        for given in (options, apart)
    )
    assert joined <= 16 and joined < 0.7 * parted


def test_short_of_memory_the_patches_stay_apart_and_are_damped_more(monkeypatch):
    case = square(cells=12, rayleigh=1e7, **{"mesh.grading": 0.85})
    most_of_it = 0.8 * plan.memory_of(MPI.COMM_WORLD)
    monkeypatch.setattr(sizing.Size, "memory", lambda *_: most_of_it)
    options = {"ksp_rtol": 1e-4}
    found = solve(case, solver="coupled", options=options, output="out", quiet=True).summary
    read = Path("out/solver.opts").read_text().splitlines()
    assert {"-coupled_patch_fields apart", "-coupled_patch_damping 0.5"} <= set(read)
    assert per_newton_step(found) <= 30


@pytest.mark.parametrize(
    ("scheme", "rayleigh", "most"), [("divergence-free", 1e7, 25), ("banach", 1e5, 35)]
)
def test_joined_patches_and_separate_shifts_on_two_ranks(scheme, rayleigh, most):
    words = ["run", "heated-cavity", *settings(heated(scheme, 16, rayleigh)), "--solver=coupled"]
    done = halocline(*words, "--output=out", "-ksp_rtol", 1e-4, "-ksp_converged_reason", ranks=2)
    counts = full_solves(done.stdout)
    assert len(counts) > 1 and sum(counts) / len(counts) <= most
    assert "options" not in [warning["kind"] for warning in summary("out")["warnings"]]


def test_refusals(monkeypatch):
    case = square(cells=8)
    with pytest.raises(InputError, match="-coupled_patch_centre face: must be vertex or edge"):
        solve(case, solver="coupled", options={"coupled_patch_centre": "face"})
    with pytest.raises(ConvergenceError, match="DIVERGED_LINEAR_SOLVE"):
        solve(case, solver="coupled", options={"ksp_max_it": 1})
    monkeypatch.setattr(sizing, "available_memory", lambda: 4e9)
    with pytest.raises(InputError, match=r"mesh.cells: .* GB of memory with the coupled solver"):
        solve(load_case("heated-cube", heated("divergence-free", 18, 1e6)), solver="coupled")


@pytest.mark.parametrize("ranks", [long(1), 2])
@pytest.mark.parametrize(
    ("scheme", "cells", "most"), [("taylor-hood", 7, 14), long("divergence-free", 5, 25)]
)
def test_counts_in_the_cube(scheme, cells, most, ranks):
    overrides = heated(scheme, cells, 1e5) | {"continuation.coarse_cells": 4, "output": {}}
    words = ["run", "heated-cube", *settings(overrides), "--solver=iterative", "--output=out"]
    done = halocline(*words, "-ksp_rtol", 1e-4, "-ksp_converged_reason", ranks=ranks)
    assert summary("out")["solver"] == "coupled" and max(full_solves(done.stdout)) <= most
    assert nusselt(summary("out")) == pytest.approx(4.337, rel=0.02)


@pytest.mark.parametrize("scheme", list(SCHEMES)[1:3])
def test_counts_and_reductions_on_two_ranks(scheme):
    words = ["run", "heated-cavity", *settings(heated(scheme, 17, 1e5)), "--solver=coupled"]
    words += ["-coupled_coarse_unknowns", 1500, "-ksp_rtol", 1e-4, "-ksp_converged_reason"]
    done = halocline(*words, "--output=out", "-log_view", ":log.txt", ranks=2)
    assert max(full_solves(done.stdout)) <= 28
    assert "options" not in [warning["kind"] for warning in summary("out")["warnings"]]
    log = Path("log.txt").read_text()
    cycles = int(re.search(r"^PatchSweep +(\d+)", log, re.M)[1])
    assert cycles and float(re.search(r"^PatchSweep .*", log, re.M)[0].split()[9]) == 0


def test_banachs_shift_follows_the_prandtl_number():
    compared(square("banach", **{"parameters.Pr": 7}), 40)
