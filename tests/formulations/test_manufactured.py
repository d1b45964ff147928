"""Rates and Jacobians with every term on. Degrees 1 and 2, and 3D, are in `make verify`."""

import numpy as np
import pytest

from halocline.algebra.blocks import nest
from halocline.case.schemes import SCHEMES
from halocline.mesh.info import case_mesh_info
from halocline.planning.sizing import estimate_size
from support.cavity import per_newton_step
from support.manufactured import PRIMARY_ERRORS, every_term, rates, solve

each_scheme = pytest.mark.parametrize(
    "scheme", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in SCHEMES]
)


@each_scheme
def test_rate(scheme):
    coarse, fine = (solve(every_term(scheme, 2, 0, n)).summary["errors"] for n in (8, 16))
    found = rates(coarse, fine)
    assert min(found[name] for name in PRIMARY_ERRORS) > 0.93, found


@each_scheme
def test_jacobian_passes_a_taylor_test(scheme):
    system = solve(every_term(scheme, 2, 0, 4)).problem.system
    state = system.vector()
    direction, residual, slope, moved = (state.duplicate() for _ in range(4))
    direction.array[:] = np.random.default_rng(1).uniform(-0.1, 0.1, state.size)
    nest(system.split.unknowns, system.split.unknowns, system.jacobian(state)).mult(
        direction, slope
    )
    system.residual(state, residual)
    remainders = []
    for size in (1e-3, 1e-4, 1e-5):
        system.residual(state + size * direction, moved)
        remainders.append((moved - residual - size * slope).norm())
    assert -np.diff(np.log10(remainders)) == pytest.approx(2, abs=0.05)


@each_scheme
def test_iterative_agrees_with_direct(scheme):
    case = every_term(scheme, 2, 0, 16)
    direct, iterative = (solve(case, solver=name).summary for name in ("direct", "iterative"))
    assert iterative["errors"] == pytest.approx(direct["errors"], rel=1e-5)
    assert per_newton_step(iterative) <= 40
    multipliers = iterative["unknowns"] - estimate_size(case, case_mesh_info(case)).unknowns
    assert multipliers == (2 * 3 * 8 if scheme == "augmented-vorticity" else 0)
