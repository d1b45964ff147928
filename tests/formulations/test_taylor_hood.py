import pytest

from halocline.algebra import lagged_factors
from halocline.mesh.info import case_mesh_info
from halocline.planning.sizing import estimate_size
from support.cavity import cavity, nusselt, per_newton_step
from support.manufactured import PRIMARY_ERRORS, every_term, rates, solve
from support.references import CAVITY_NUSSELT

PAIRING = {"scheme.flow": "taylor-hood", "scheme.transport": "primal"}
pytestmark = pytest.mark.xdist_group("taylor-hood")


def problem(cells):
    return every_term("semi-augmented", 2, 1, cells, **PAIRING)


def test_rate_with_every_term():
    coarse, fine = (solve(problem(cells)).summary for cells in (4, 8))
    found = rates(coarse["errors"], fine["errors"])
    assert min(found[name] for name in PRIMARY_ERRORS) > 1.85, found
    assert sum(fine["volume_flux"].values()) == pytest.approx(0, abs=1e-9)
    assert fine["unknowns"] == estimate_size(problem(8), case_mesh_info(problem(8))).unknowns


def test_iterative_agrees_with_direct():
    direct, iterative = (
        solve(problem(16), solver=preset).summary for preset in ("direct", "iterative")
    )
    assert iterative["errors"] == pytest.approx(direct["errors"], rel=1e-4)
    assert per_newton_step(iterative) <= 40


def test_old_factors_give_newtons_steps_for_fewer_factorisations(monkeypatch):
    case = cavity(PAIRING, parameters__Ra=1e5, mesh__cells=16, mesh__grading=0.6)
    fresh = solve(case)
    monkeypatch.setattr(lagged_factors, "LEAST_COST_RATIO", 1)
    monkeypatch.setattr(lagged_factors, "OPERATIONS_PER_SOLVE", 2)
    kept = solve(case)
    steps, solves = (
        sum(row[f"{kind}_iterations"] for row in kept.history) for kind in ("nonlinear", "linear")
    )
    assert solves > 3 * steps
    assert steps <= 1.5 * sum(row["nonlinear_iterations"] for row in fresh.history)
    assert nusselt(kept.summary) == pytest.approx(nusselt(fresh.summary), rel=1e-7)
    assert nusselt(kept.summary) == pytest.approx(CAVITY_NUSSELT[1e5], rel=1e-3)
