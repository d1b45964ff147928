"""Boundary conditions and coefficients against closed forms."""

import math
from pathlib import Path

import pytest

import halocline
from halocline import ConvergenceError, InputError
from support.cavity import cavity, nusselt
from support.manufactured import solve
from support.marks import long
from support.meshes import FLUID, square


def test_si_units_give_the_nusselt_number_of_the_dimensionless_twin():
    nu, alpha, beta, g, side, difference = 1e-6, 1.43e-7, 2.1e-4, 9.81, 0.1, 0.002
    rayleigh = g * beta * difference * side**3 / (nu * alpha)
    twin = cavity(mesh__cells=8, parameters__Ra=rayleigh, parameters__Pr=nu / alpha)
    water = cavity(
        mesh__cells=8,
        mesh__box=[[0, side], [0, side]],
        parameters={"g": g, "beta": beta},
        continuation={"parameter": "g", "values": ["g/30", "g"]},
        flow={"viscosity": nu, "force": [0, "g*beta*(T - 293.15)"]},
        scalars__T__diffusivity=alpha,
        boundary__xmin__T__value=293.15 + difference / 2,
        boundary__xmax__T__value=293.15 - difference / 2,
        output={},
    )
    expected = nusselt(solve(twin).summary)
    assert expected > 2
    for solver in ("direct", "iterative"):
        flux = nusselt(solve(water, solver=solver).summary)
        assert flux / (alpha * difference) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scheme", ["augmented-mixed", "semi-augmented"])
@pytest.mark.long
def test_plug_flow_through_an_oblique_channel(scheme):
    """Slip walls at 30 degrees, a traction outlet, and an inflow flux that leaves by outflow."""
    names = ("floor", "outlet", "roof", "inlet")
    groups = "".join(f'Physical Curve("{name}") = {{{i + 1}}};' for i, name in enumerate(names))
    turn = "Rotate {{0, 0, 1}, {0, 0, 0}, Pi/6} { Surface{1}; }"
    Path("channel.geo").write_text(square(groups + FLUID + turn))
    along = [math.cos(math.pi / 6), math.sin(math.pi / 6)]
    tables = {
        "mesh": {"file": "channel.geo", "refine": 1},
        "scheme": {"name": scheme, "degree": 0},
        "flow": {"viscosity": 0.5, "viscous_term": "symmetric" if "semi" in scheme else "gradient"},
        "scalars": {"T": {"diffusivity": 1, "reference": 1}},
        "boundary": {
            "inlet": {"velocity": [2 * entry for entry in along], "T": {"flux": -6}},
            "outlet": {"traction": [-5 * entry for entry in along], "T": "outflow"},
            "floor": {"velocity": "slip"},
            "roof": {"velocity": "slip"},
        },
    }
    tables["flow"]["initial"] = along
    result = solve(halocline.build_case(tables))
    summary = result.summary
    assert summary["velocity"] == pytest.approx({"max": 2, "rms": 2})
    assert result.fields["pressure"].dat.data_ro == pytest.approx(5)
    assert summary["scalars"]["T"] == pytest.approx({"min": 3, "max": 3, "mean": 3})
    expected = {"inlet": -2, "outlet": 2, "floor": 0, "roof": 0}
    assert summary["volume_flux"] == pytest.approx(expected, abs=1e-8)
    assert summary["flux"]["T"] == pytest.approx({k: 3 * v for k, v in expected.items()}, abs=1e-8)


@pytest.mark.long
def test_two_layers_and_a_transfer_conduct_in_series():
    Path("layers.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};'
        'Coherence; Physical Surface("brick") = {1}; Physical Surface("wool") = {2};'
        'Physical Curve("in") = Curve In BoundingBox{-0.1, -0.1, -1, 0.1, 1.1, 1};'
        'Physical Curve("out") = Curve In BoundingBox{1.9, -0.1, -1, 2.1, 1.1, 1};\n'
    )
    tables = {
        "mesh": {"file": "layers.geo"},
        "scheme": {"name": "augmented-primal", "degree": 0},
        "flow": {"viscosity": 1, "inertia": False},
        "scalars": {"T": {"diffusivity": 2}},
        "region": {"wool": {"scalars": {"T": {"diffusivity": [[0.25, 0], [0, 7]]}}}},
        "boundary": {"in": {"T": {"value": 20}}, "out": {"T": {"transfer": 2, "ambient": 5}}},
        "output": {
            "probes": {"joint": [1, 0.5]},
            "planes": {"cut": {"point": [0.6, 0], "normal": [3, 1]}},
        },
    }
    summary = solve(halocline.build_case(tables)).summary
    flux = (20 - 5) / (1 / 2 + 1 / 0.25 + 1 / 2)
    assert summary["flux"]["T"] == pytest.approx({"in": -flux, "out": flux, "untagged": 0})
    assert summary["planes"]["cut"]["T"] == pytest.approx(flux)
    assert summary["probes"]["joint"]["T"] == pytest.approx(20 - flux / 2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"boundary__xmin__velocity": ["y*(1 - y)", 0]}, "xmin.velocity: net inflow into a closed"),
        ({"flow__viscosity": "T", "scheme__name": "semi-augmented"}, "viscosity: must be positive"),
        ({"scalars__T__diffusivity": "x - 0.5"}, "diffusivity: must be positive"),
        ({"scalars__T__diffusivity": [[1, 2], [2, 1]]}, "diffusivity: must be positive"),
        ({"boundary__xmin__T__value": "log(y - 2)"}, "xmin.T: is not a finite number"),
        ({"boundary": {}}, "scalars.T: has only flux conditions"),
        ({"boundary__left__T": "outflow"}, "boundary.left: .*Valid names: xmin, xmax, ymin, ymax"),
        ({"region__solid": {}}, "region.solid"),
        ({"exact": {"velocity": ["x", "y"], "T": 0}}, "exact.velocity: is not divergence-free"),
        ({"output__probes": {"far": [2, 2]}}, "probes.far: lies outside"),
        ({"output__lines": {"a": {"start": [2, 2], "end": [3, 3]}}}, "lines.a: lies outside"),
        ({"mesh__cells": 9000}, "mesh.cells"),
        ({"mesh__cells": 3000, "solver__preset": "direct"}, "mesh.cells: .* GB of memory"),
    ],
)
def test_bad_data_are_refused_and_nothing_is_written(overrides, message):
    with pytest.raises(InputError, match=message):
        solve(cavity(**overrides), output="out")
    assert not Path("out").exists()


def test_a_coefficient_that_turns_negative_later_gives_no_solution():
    case = cavity(
        scalars__T__diffusivity="1 - 20*t", time={"step": 0.03, "end": 0.06}, mesh__cells=2
    )
    with pytest.raises(ConvergenceError):
        solve(case)


@pytest.mark.parametrize(
    "scheme", [long("augmented-mixed"), long("semi-augmented"), "divergence-free"]
)
def test_poiseuille_flow_passes_openings_unchanged(scheme):
    ends = {"xmin": {"pressure": 13}, "xmax": {"pressure": 1}}
    tables = {"mesh": {"box": [[0, 1], [0, 1]], "cells": 4}, "boundary": ends}
    tables |= {"flow": {"viscosity": 1, "inertia": False}, "scheme": {"name": scheme}}
    summary = solve(halocline.build_case(tables)).summary
    assert summary["volume_flux"]["xmax"] == pytest.approx(1)
    assert summary["velocity"] == pytest.approx({"max": 1.5, "rms": math.sqrt(1.2)})


@pytest.mark.parametrize(
    ("capacity", "said"), [long(3, "du/dt matters"), (1e-3, "does not matter")]
)
def test_capacity_sets_how_fast_a_porous_flow_starts(capacity, said, capsys):
    flow = {"viscosity": 1e-3, "drag": 2, "inertia": False, "capacity": capacity, "force": [4, 0]}
    sides = {"xmin": {"pressure": 0}, "xmax": {"pressure": 0}}
    sides |= {"ymin": {"velocity": "slip"}, "ymax": {"velocity": "slip"}}
    tables = {"mesh": {"box": [[0, 1], [0, 1]], "cells": 2}, "flow": flow, "boundary": sides}
    tables |= {"time": {"step": 0.02, "end": 1}, "scheme": {"degree": 0}}
    speed = halocline.solve(halocline.build_case(tables)).summary["velocity"]["rms"]
    assert speed == pytest.approx(2 * (1 - math.exp(-2 / capacity)), rel=1e-3)
    assert said in capsys.readouterr().out
