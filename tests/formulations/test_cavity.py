"""What must hold in every scheme, on the heated cavity."""

import pytest

from halocline import load_case
from halocline.case.schemes import SCHEMES
from support.cavity import TRANSIENT, cavity, nusselt, per_newton_step
from support.manufactured import solve
from support.references import CAVITY_NUSSELT, ONSET_SQUARE
from support.schemes import MIXED_SCHEMES


def each_scheme(*long, among=SCHEMES):
    def marks(name):
        return [pytest.mark.xdist_group(f"cavity {name}"), *[pytest.mark.long] * (name in long)]

    return pytest.mark.parametrize(
        "scheme", [pytest.param(scheme, marks=marks(scheme)) for scheme in among]
    )


@each_scheme()
def test_nusselt_number(scheme):
    case = load_case(
        "heated-cavity", {"scheme.name": scheme, "mesh.cells": 20, "parameters.Ra": 1e4}
    )
    assert nusselt(solve(case).summary) == pytest.approx(CAVITY_NUSSELT[1e4], rel=5e-4)


@each_scheme()
def test_fluxes_balance_without_symmetry(scheme):
    case = cavity(scheme__name=scheme, boundary__xmin__T__value=2.5, mesh__cells=[5, 7])
    flux = solve(case).summary["flux"]["T"]
    assert flux["xmax"] > 3
    assert flux == pytest.approx(
        {"xmin": -flux["xmax"], "xmax": flux["xmax"], "ymin": 0, "ymax": 0}
    )


@each_scheme("augmented-primal", "augmented-vorticity", "semi-augmented")
def test_picard_reaches_newtons_answer(scheme):
    newton, picard = (
        solve(cavity(scheme__name=scheme, solver__nonlinear=method, parameters__Ra=1e3)).summary
        for method in ("newton", "picard")
    )
    assert nusselt(picard) == pytest.approx(nusselt(newton), rel=1e-8)
    assert newton["nonlinear_iterations"] < picard["nonlinear_iterations"] < 30


@each_scheme("augmented-primal", "augmented-vorticity", "semi-augmented")
def test_state_survives_a_checkpoint(scheme):
    whole = solve(cavity(TRANSIENT, scheme__name=scheme, time__end=0.03))
    solve(cavity(TRANSIENT, scheme__name=scheme, time__end=0.015), output="out")
    resumed = solve(
        cavity(TRANSIENT, scheme__name=scheme, time__end=0.03), output="out", resume=True
    )
    for ours, theirs in zip(resumed.history[1:], whole.history[1:], strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-10)


@each_scheme("augmented-primal", "augmented-vorticity", "semi-augmented")
def test_onset_in_the_square(scheme):
    case = load_case("rayleigh-benard", {"scheme.name": scheme, "mesh.cells": 12})
    found = solve(case, onset="Ra").summary["stability"]
    assert found["onset"]["Ra"] == pytest.approx(ONSET_SQUARE, rel=1e-3)
    # One mode grows; next comes pure conduction's slowest decay, with nothing spurious between.
    assert found["eigenvalues"][0] == pytest.approx([2.08, 0], abs=0.02)
    assert found["eigenvalues"][1] == pytest.approx([-9.8696, 0], abs=0.02)


@each_scheme("augmented-primal", "augmented-vorticity", "banach", among=MIXED_SCHEMES)
def test_iterations_do_not_grow_with_the_mesh(scheme):
    smooth = {"scheme.name": scheme, "parameters.Ra": 1e3, "mesh.grading": 0}
    counts = [
        per_newton_step(
            solve(
                cavity(smooth, mesh__cells=n), solver="iterative", options={"ksp_atol": 0}
            ).summary
        )
        for n in (16, 64)
    ]
    assert counts[1] <= min(40, 1.3 * counts[0])
