import pytest

from halocline import ConvergenceError, InputError, load_case
from halocline.algebra.options import database
from halocline.case.schemes import SCHEMES
from halocline.planning.solver_options import SolverOptions
from support.cavity import STEEP, TRANSIENT, cavity, nusselt, per_newton_step
from support.commands import halocline, settings, summary
from support.inputs import plain
from support.manufactured import every_term, smooth, solve
from support.marks import long
from support.schemes import MIXED_SCHEMES


def small_problem(scheme, degree, cells):
    """Problems whose kernels other tests compile too."""
    if degree == 0:
        return every_term(scheme, 2, 0, cells)
    return cavity(scheme__name=scheme, mesh__cells=cells, parameters__Ra=1e3, continuation=None)


@pytest.mark.long
def test_iterations_at_high_rayleigh_number():
    case = cavity(STEEP, mesh__cells=24)
    direct = solve(case, solver="direct").summary
    iterative = solve(case, solver="iterative", options={"ksp_rtol": 1e-4}).summary
    assert nusselt(iterative) == pytest.approx(nusselt(direct), rel=1e-8)
    assert per_newton_step(iterative) <= 40


def test_rough_first_steps_save_iterations_on_the_way_to_the_same_answer():
    case = cavity(STEEP)
    rough, fine = (solve(case, solver="iterative", options=o) for o in ({}, {"ksp_rtol": 1e-4}))
    assert nusselt(rough.summary) == pytest.approx(nusselt(fine.summary), rel=1e-8)
    spent = [sum(row["linear_iterations"] for row in run.history) for run in (rough, fine)]
    assert spent[0] < 0.85 * spent[1]


def assert_level(*cases):
    """No absolute tolerance, so that every Newton step gains the full 1e-4."""
    coarse, fine = (
        per_newton_step(solve(case, solver="iterative", options={"ksp_atol": 0}).summary)
        for case in cases
    )
    assert fine <= min(40, 1.3 * coarse)


@pytest.mark.parametrize("scheme", [name for name in MIXED_SCHEMES if name != "banach"])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_iterations_do_not_grow_over_two_refinements(scheme, degree):
    assert_level(*(small_problem(scheme, degree, cells >> degree) for cells in (16, 64)))


@pytest.mark.long
def test_iterations_of_banach_do_not_grow_on_a_smooth_problem():
    """With its penalised boundaries they do grow, as docs/solvers.md says."""
    assert_level(*(smooth("banach", 2, 0, cells) for cells in (32, 128)))


@pytest.mark.long
def test_iterations_of_banach_at_degree_1():
    assert_level(*(small_problem("banach", 1, cells) for cells in (16, 32)))


@pytest.mark.parametrize("scheme", ["augmented-mixed", "divergence-free", long("banach")])
@pytest.mark.long
def test_iterations_do_not_grow_with_the_number_of_ranks(scheme, tmp_path):
    """Sweeps without overlap do most harm where many ranks meet."""
    overrides = {"scheme.name": scheme, "mesh.cells": 16, "parameters.Ra": 1e3}
    words = ["heated-cavity", *settings(overrides), "--solver=iterative", "-ksp_rtol", "1e-4"]
    halocline("run", *words, f"--output={tmp_path / 'out'}", ranks=8)
    alone = solve(cavity(overrides), solver="iterative", options={"ksp_rtol": 1e-4}).summary
    assert per_newton_step(summary(tmp_path / "out")) <= 1.3 * per_newton_step(alone)


@pytest.mark.parametrize("cycle", ["both", "post", "additive"])
@pytest.mark.long
def test_each_cycle_of_the_stress_preconditioner_converges(cycle):
    options = {"fieldsplit_flow_sub_1_fieldsplit_stress_smoother_cycle": cycle}
    found = solve(cavity(), solver="iterative", options=options).summary
    assert nusselt(found) == pytest.approx(nusselt(solve(cavity()).summary), rel=1e-8)


def test_an_unknown_cycle_is_refused():
    options = {"fieldsplit_transport_fieldsplit_flux_smoother_cycle": "w"}
    with pytest.raises(InputError, match="smoother_cycle w: must be both, post, additive"):
        solve(cavity(), solver="iterative", options=options)


@pytest.mark.parametrize(
    ("options", "krylov"), [({}, "gmres"), ({"fieldsplit_flow_ksp_type": "gmres"}, "fgmres")]
)
def test_a_large_run_saves_vectors_unless_its_preconditioner_is_nonlinear(options, krylov):
    with SolverOptions(cavity(), "iterative", options, False, ["large"]).inserted():
        assert database()["ksp_type"] == krylov


@pytest.mark.parametrize("scheme", ["augmented-mixed", "semi-augmented", "banach"])
@pytest.mark.parametrize("step", [1e-3, 1e-6])
@pytest.mark.long
def test_iterations_with_small_time_steps(scheme, step):
    case = cavity(
        TRANSIENT, scheme__name=scheme, mesh__cells=16, time__step=step, time__end=3 * step
    )
    assert per_newton_step(solve(case, solver="iterative").summary) <= 40


@pytest.mark.long
def test_drag_that_jumps_on_an_unstructured_mesh_and_the_balances():
    summary = solve(load_case("channel-network", {"mesh.cells": 16}), solver="iterative").summary
    assert per_newton_step(summary) <= 60
    assert summary["volume_flux"]["left"] == pytest.approx(-0.4)
    for fluxes in (summary["volume_flux"], *summary["flux"].values()):
        assert abs(sum(fluxes.values())) < 1e-7 * max(map(abs, fluxes.values()))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_a_flow_with_no_scalars(scheme):
    lid = {"ymax": {"velocity": [1, 0]}}
    case = plain({"scalars": {}, "boundary": lid, "scheme": {"name": scheme, "degree": 0}}, cells=8)
    direct, iterative = (solve(case, solver=name).summary for name in ("direct", "iterative"))
    assert iterative["velocity"] == pytest.approx(direct["velocity"], rel=1e-7)
    assert per_newton_step(iterative) <= 40


@pytest.mark.long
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
