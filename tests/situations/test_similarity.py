"""The answer depends on no unit, no zero, no gradient in the force, and not on the mesh's place."""

import pytest

from halocline import Simulation, load_case
from halocline.case.schemes import SCHEMES
from halocline.case.shipped import shipped_cases
from halocline.mesh.box import box_cells
from halocline.model import model
from support import spellings
from support.cavity import cavity
from support.manufactured import solve
from support.marks import long_except
from support.similarity import Change, assert_same_answer, changed
from support.situations import situation

FEWER = {
    "mesh.refine": 0,
    "solver.preset": "direct",
    "output": {},
    "continuation.coarse_cells": None,
}


def small(name):
    """A shipped case on a few cells, and for a few steps."""
    case = load_case(name)
    spec, overrides = (
        case.spec,
        {k: v for k, v in FEWER.items() if case.spec.continuation or "coarse" not in k},
    )
    if spec.mesh.box and not spec.mesh.regions:
        most = 12 if len(spec.mesh.box) == 2 else 2
        overrides["mesh.cells"] = [min(count, most) for count in box_cells(case)]
    elif spec.mesh.file:
        overrides["mesh.cells"] = 4
    if spec.time:
        overrides["time.end"] = 6 * case.number(spec.time.step)
    if spec.continuation and "Ra" in spec.parameters:
        overrides["parameters.Ra"] = min(
            case.parameters["Ra"], 1e4 if len(spec.mesh.box) == 2 else 2e3
        )
    if name == "vortex-breakdown":
        overrides |= {"parameters.Re": 200}
    if spec.scheme.has_tensor_cells:
        overrides["mesh.cells"] = 3
    if spec.turbulence and spec.mesh.box:
        overrides["mesh.grading"] = 0.5
    if name == "pin-fins":
        # With a gradient added to its force, it would get another scheme.
        overrides["scheme.name"] = "stabilised"
    if name == "mantle-shell":
        overrides["mesh.cells"] = 1
    if name == "open-plume":
        overrides["parameters.Ra"] = 100
    if name == "heated-block":
        overrides["mesh.cells"] = 12
    return load_case(name, overrides | ({"scheme.degree": 2} if spec.scheme.degree > 2 else {}))


def test_every_key_has_a_dimension():
    keys = spellings.expression_keys()
    units = {key: spellings.meaning_of(key, value).unit for key, value in keys.items()}
    assert {key.split(".")[0] for key in keys if not units[key]} == {
        *("parameters", "definitions", "continuation", "output", "turbulence")
    }


@pytest.mark.parametrize(
    "name",
    long_except(
        # A [fluid] is in SI units, whose spellings `tests/heat` has.
        [name for name in shipped_cases() if not load_case(name).written.fluid],
        "heated-block",
        "heated-cavity",
        "elder",
        "borehole",
        "turbulent-convection",
        "turbulent-channel",
    ),
)
def test_a_shipped_case_in_other_units(name):
    assert_same_answer(small(name), name, solve)


@pytest.mark.parametrize("scheme", long_except(SCHEMES, "augmented-vorticity"))
def test_the_size_of_a_residual_does_not_depend_on_the_unit_of_length(scheme):
    """If it did, so would the meaning of `solver.tolerance`."""
    norms = []
    for factor in (1, 1e5):
        case = changed(cavity(scheme__name=scheme), Change({"L": factor}))
        with Simulation(case, quiet=True) as simulation:
            problem = simulation.problem
            state = problem.rest_state()
            problem.system.residual(state, residual := state.duplicate())
            norms.append(residual.norm())
    assert norms[0] > 0 and norms[1] == pytest.approx(norms[0], rel=1e-8)


@pytest.mark.parametrize("viscosity", ["0.4 + 0.3/(1 + strain_rate^2/50)", "strain_rate^-0.5"])
@pytest.mark.parametrize("components", [2, 3])
def test_viscous_heating_of_a_thinning_fluid_has_its_scales_in_any_unit_of_time(
    viscosity, components
):
    changes = {"scheme.name": "divergence-free", "scalars.T.source": "0.002*strain_rate^2"}
    changes |= {"flow.viscosity": viscosity, "flow.components": components}
    case, found = cavity(**changes, flow__force=[0, "60*T", "5*y"][:components]), []
    for factor in (1, 1e5):
        with Simulation(changed(case, Change({"T": factor})), quiet=True) as simulation:
            scales = simulation.problem.model.scales
            found.append([scales.speed * factor, scales.scalars["T"].spread])
    assert found[1] == pytest.approx(found[0], rel=1e-6) and 1 < found[0][0] < 1e3


def test_a_scale_that_is_taken_from_a_level_is_noticed(monkeypatch):
    find = model.find_scales

    def from_levels(sampler):
        scales = find(sampler)
        return scales.resized(
            {name: max(abs(s.typical), s.spread) for name, s in scales.scalars.items()}
        )

    case = situation("tolerance-kelvin", {"parameters.T0": 0, "time.end": "day", "output": {}})
    assert_same_answer(case, 1, solve)
    monkeypatch.setattr(model, "find_scales", from_levels)
    with pytest.raises(AssertionError):
        assert_same_answer(case, 1, solve)
