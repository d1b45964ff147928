import pytest

from halocline import ConvergenceError, load_case
from support.cavity import STEEP, TRANSIENT, cavity, nusselt, per_newton_step
from support.manufactured import solve


def test_iterations_at_high_rayleigh_number():
    direct, iterative = (
        solve(cavity(STEEP, mesh__cells=24), solver=s).summary for s in ("direct", "iterative")
    )
    assert nusselt(iterative) == pytest.approx(nusselt(direct), rel=1e-8)
    assert per_newton_step(iterative) <= 40


@pytest.mark.parametrize("scheme", ["augmented-mixed", "semi-augmented", "banach"])
@pytest.mark.parametrize("step", [1e-3, 1e-6])
def test_iterations_with_small_time_steps(scheme, step):
    case = cavity(
        TRANSIENT, scheme__name=scheme, mesh__cells=16, time__step=step, time__end=3 * step
    )
    assert per_newton_step(solve(case, solver="iterative").summary) <= 40


def test_drag_that_jumps_on_an_unstructured_mesh_and_the_balances():
    summary = solve(load_case("channel-network", {"mesh.cells": 16}), solver="iterative").summary
    assert per_newton_step(summary) <= 60
    assert summary["volume_flux"]["left"] == pytest.approx(-0.4)
    for fluxes in (summary["volume_flux"], *summary["flux"].values()):
        assert abs(sum(fluxes.values())) < 1e-7 * max(map(abs, fluxes.values()))


def test_picard_runs_on_the_iterative_preset():
    case = cavity(solver__nonlinear="picard", parameters__Ra=1e3)
    found = [nusselt(solve(case, solver=name).summary) for name in ("direct", "iterative")]
    assert found[0] == pytest.approx(found[1], rel=1e-8)


def test_mumps_gets_more_workspace_when_it_runs_out():
    case = cavity(scheme__name="banach", mesh__cells=16)
    starved = solve(case, solver="direct", options={"mat_mumps_icntl_14": 1}).summary
    assert nusselt(starved) == pytest.approx(nusselt(solve(case).summary))


def test_mumps_out_of_memory_is_named():
    with pytest.raises(Exception, match="out of memory"):
        solve(cavity(mesh__cells=40), solver="direct", options={"mat_mumps_icntl_23": 1})


@pytest.mark.parametrize(
    "options", [{"ksp_max_it": 2}, {"snes_type": "ksponly"}, {"snes_max_it": 1}, {"snes_stol": 0.9}]
)
def test_an_unconverged_state_is_never_a_solution(options):
    with pytest.raises(ConvergenceError, match="Try"):
        solve(cavity(continuation=None), solver="iterative", options=options)
