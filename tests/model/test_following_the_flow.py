"""Coefficients that follow the flow, and what is built on them, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError, load_case, vary
from halocline.expressions.parsing import parse
from halocline.expressions.pointwise import evaluate
from halocline.planning.describe import describe_equations
from support.commands import table
from support.features import ROBUST, channel
from support.inputs import plain
from support.manufactured import every_term, solve
from support.marks import long

SPECTRAL = {"scheme": {"name": "spectral"}}
SCHEMES = pytest.mark.parametrize(
    "scheme", [ROBUST | {"scheme.degree": 2}, SPECTRAL], ids=["df", "spectral"]
)
SLIP = {"velocity": "slip"}


def columns(path):
    rows = table(path)
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


@SCHEMES
def test_viscous_heating_under_a_wind(scheme):
    """u = 3 y, and T = 9 y (1 - y) / 2."""
    overrides = {
        "definitions": {"heating": "2*square", "square": "strain_rate^2"},
        "flow.force": None,
        "scalars.T.source": "heating",
        "boundary.4": SLIP | {"shear": [3, 7], "T": {"value": 0}},
        "output": {
            "walls": {"floor": "ymin", "top": "ymax"},
            "crossings": {"a": {"of": "u_x", "level": 1, "start": [0.5, 0], "end": [0.5, 1]}},
            "integrals": {"far": "wall_distance", "size": "cell_size", "fast": "speed"},
        },
    }
    found = solve(channel(scheme | overrides), output="out").summary
    assert found["scalars"]["T"]["mean"] == pytest.approx(0.75)
    assert found["crossings"]["a"]["y"] == pytest.approx(1 / 3)
    assert found["integrals"] == pytest.approx({"far": 0.5, "size": 1 / 3, "fast": 1.5})
    assert found["force"]["ymax"] == pytest.approx([-3, 0], abs=1e-8)
    assert found["warnings"] == []
    floor, top = columns("out/wall-floor.csv"), columns("out/wall-top.csv")
    assert floor["shear_x"] == pytest.approx(3) and top["shear_x"] == pytest.approx(-3)
    assert floor["T_flux"] == pytest.approx(4.5) and floor["size"].sum() == pytest.approx(1)
    assert (np.diff(floor["x"]) > -1e-12).all() and floor["y"] == pytest.approx(0, abs=1e-12)


@SCHEMES
def test_the_ekman_layer(scheme):
    """A wind along x on deep water that turns about y: the transport is at right angles."""
    overrides = {
        "mesh.cells": [3, 8],
        "flow": {"viscosity": 1, "components": 3, "rotation": [0, 25, 0]},
        "scalars": {},
        "boundary": {"ymin": SLIP, "ymax": SLIP | {"shear": [2, 0, 0]}},
        "output": {"probes": {"top": [0.5, 1]}, "integrals": {"x": "u_x", "z": "u_z"}},
    }
    result = solve(channel(scheme | overrides))
    found, root = result.summary, np.sqrt(-50j)
    surface = 2 / root / np.tanh(root)
    top = found["probes"]["top"]
    assert [top["velocity_x"], top["velocity_z"]] == pytest.approx(
        [surface.real, surface.imag], rel=1e-3
    )
    assert found["integrals"] == pytest.approx({"x": 0, "z": 2 / 50}, abs=1e-8)
    assert found["velocity"]["max"] == pytest.approx(abs(surface), rel=1e-3)
    assert result.fields["velocity"].ufl_shape == (3,) and len(found["force"]["ymax"]) == 3
    assert found["warnings"] == []


@pytest.mark.parametrize("scheme", [long("augmented-mixed"), "spectral"])
def test_the_coriolis_force_in_3d_is_held_by_a_force(scheme):
    overrides = {
        "scheme": {"name": scheme, "degree": 1},
        "flow": {"viscosity": 1, "rotation": [0, 2, 0], "force": [4, 0, -8], "inertia": False},
        "scalars": {},
        "boundary": {"ymin": SLIP, "ymax": SLIP},
        "output.probes.a": [0.5, 0.5, 0.5],
    }
    found = solve(channel(overrides, 3)).summary["probes"]["a"]
    assert [found[f"velocity_{axis}"] for axis in "xyz"] == pytest.approx([2, 0, 1], abs=1e-8)


def test_swirl_between_two_cylinders():
    """The outer one is free, so the fluid turns as a solid; held, it is Couette's flow."""
    overrides = {
        "mesh": {"box": [[1, 2], [0, 1]], "cells": [6, 3], "axisymmetric": True, "periodic": ["y"]},
        "flow": {"viscosity": 1, "components": 3},
        "scalars": {},
        "boundary": {"xmin": {"velocity": [0, 0, 1]}},
        "output": {
            "probes": {"a": [1.5, 0.5], "b": [1.25, 0.5]},
            "integrals": {"e": "2*strain_rate^2"},
        },
    }
    found = solve(plain(ROBUST | overrides)).summary
    assert found["probes"]["a"]["velocity_z"] == pytest.approx((4 / 1.5 - 1.5) / 3, rel=1e-3)
    pressure = [(r**2 / 2 - 8 * math.log(r) - 8 / r**2) / 9 for r in (1.5, 1.25)]
    rise = found["probes"]["a"]["pressure"] - found["probes"]["b"]["pressure"]
    assert rise == pytest.approx(pressure[0] - pressure[1], rel=0.02)
    # The wall's work is all dissipated.
    assert -found["force"]["xmin"][2] == pytest.approx(16 * math.pi / 3, rel=1e-3)
    assert found["integrals"]["e"] == pytest.approx(16 * math.pi / 3, rel=5e-3)
    free = solve(plain(ROBUST | overrides | {"boundary.xmax": SLIP})).summary
    assert free["velocity"]["max"] == pytest.approx(2, rel=1e-6)


def darcy(overrides):
    flow = {"viscosity": 0, "drag": 1, "inertia": False, "capacity": 0}
    return plain(ROBUST | {"flow": flow} | overrides)


def test_dispersion_along_and_across_an_oblique_flow():
    """For T = (s.x)^2 + 2 (n.x)^2 the source is known, with s along the flow and n across it."""
    value = "(0.6*x + 0.8*y)^2 + 2*(0.8*x - 0.6*y)^2"
    source = "2*5*2*(0.6*x + 0.8*y) - 2*(0.1 + 2*5*0.3) - 4*(0.1 + 2*5*0.05)"
    wall = {"velocity": [3, 4], "T": {"value": value}}
    overrides = {
        "scalars.T": {
            "diffusivity": 0.1,
            "advection": 2,
            "dispersivity": [0.3, 0.05],
            "source": source,
        },
        "boundary": dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), wall),
        "output.probes.a": [0.3, 0.6],
    }
    found = solve(darcy(overrides)).summary
    assert found["probes"]["a"]["T"] == pytest.approx(0.66**2 + 2 * 0.12**2, rel=1e-8)


def test_a_pair_of_wells_and_a_heater():
    sources = {
        "in": {"at": [0.25, 0.3], "flow": 2, "values": {"T": 300}},
        "out": {"at": [0.8, 0.7], "flow": -2},
        "wire": {"start": [0.4, 0.5], "end": [0.6, 0.5], "supply": {"T": "power"}},
    }
    overrides = {
        "parameters.power": 0,
        "mesh.cells": 8,
        "sources": sources,
        "scalars.T.diffusivity": 0.2,
        "boundary": {},
        "output.planes.cut": {"point": [0.5, 0], "normal": [1, 0]},
    }
    cold, warm = (solve(vary(darcy(overrides), {"parameters.power": p})).summary for p in (0, 6))
    assert cold["planes"]["cut"]["volume"] == pytest.approx(2)
    assert [cold["scalars"]["T"][end] for end in ("min", "max")] == pytest.approx([300, 300])
    # The pumped water carries off the heater's power, less what diffuses back to the other well.
    assert 300 < warm["scalars"]["T"]["mean"] < 303.5
    assert warm["budget"]["T"]["remainder"] == pytest.approx(0, abs=1e-6)
    assert cold["warnings"] == warm["warnings"] == []
    with pytest.raises(InputError, match=r"sources\.in\.flow, sources\.out\.flow: net inflow"):
        solve(darcy(overrides | {"sources.out.flow": -1.9}))
    with pytest.raises(InputError, match=r"sources\.in\.at: \(2, 0\.3\) lies outside the mesh"):
        solve(darcy(overrides | {"sources.in.at": [2, 0.3]}))


def test_the_drawdown_round_a_well_in_time():
    """Thiem's logarithm, and all that is supplied is stored."""
    rim = {"pressure": "-log(x^2 + y^2)/2"}
    overrides = {
        "mesh": {"box": [[-1, 1], [-1, 1]], "cells": 16},
        "sources.a": {"at": [0, 0], "flow": "2*pi", "supply": {"T": 3}},
        "scalars.T": {"diffusivity": 0.3},
        "boundary": dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), rim),
        "time": {"step": 0.002, "end": 0.01},
        "output": {"probes": {"a": [0.55, 0.1]}, "window": [0, 0.01]},
    }
    found = solve(darcy(overrides)).summary
    assert found["probes"]["a"]["pressure"] == pytest.approx(
        -math.log(math.hypot(0.55, 0.1)), rel=0.01
    )
    assert found["budget"]["volume"]["supplied"] == pytest.approx(0.02 * math.pi)
    assert found["budget"]["volume"]["remainder"] == pytest.approx(0, abs=1e-10)
    assert found["budget"]["T"]["remainder"] == pytest.approx(0, abs=1e-9)
    extremes = [found["window"][end]["scalars"]["T"]["mean"] for end in ("min", "max")]
    assert extremes == pytest.approx([0, found["scalars"]["T"]["mean"]])


def test_laws_of_the_flow_keep_newton_quadratic_from_rest():
    overrides = {
        "flow.viscosity": "1 + 0.3*speed*wall_distance + 0.1*dx(T)^2",
        "flow.rotation": [0, 0, "1 + T"],
        "scalars.C.diffusivity": 1,
        "scalars.C.dispersivity": [0.3, 0.1],
        "scalars.T.source": "C + 0.1*strain_rate^2 - u_y*T",
        "boundary.ymax": {"velocity": [0, 0], "T": {"value": "0.1*u_x + 0.2*C"}},
        "exact": None,
        "boundary.xmax": {
            "pressure": "0.1*speed^2",
            "T": "outflow",
            "C": {"transfer": "1 + speed", "ambient": "T"},
        },
        "boundary.ymin": SLIP | {"shear": ["2 - dx(T)", 0], "C": {"value": 1}},
    }
    found = solve(every_term("divergence-free", 2, 1, 4, **overrides)).summary
    assert found["nonlinear_iterations"] <= 6 and found["velocity"]["max"] > 0.1


@pytest.mark.parametrize("name", ["speed", "u_x", "wall_distance", "cell_size", "shear"])
def test_a_name_of_the_users_wins(name):
    overrides = {f"parameters.{name}": 8, "flow.force": [name, 0], "scalars.T.dispersivity": [0, 0]}
    assert solve(channel(ROBUST | overrides)).summary["velocity"]["rms"] == pytest.approx(
        math.sqrt(8 / 15)
    )


def test_a_scalar_may_still_be_named_shear():
    case = channel({"scalars.shear.diffusivity": 1, "boundary.3.shear": {"value": 2}})
    assert vary(case, {}).spec.boundary["3"].scalars["shear"].value == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"definitions": {"a": "2*b", "b": "c + 1", "c": "a"}},
            r"definitions\.a: is circular: a -> b -> c -> a",
        ),
        ({"definitions.a": "1 +"}, r"definitions\.a: bad expression"),
        ({"definitions.a": "sped"}, r"definitions\.a: unknown name 'sped'.*speed"),
        ({"definitions.T": 1}, r"definitions\.T: .*same name"),
        ({"definitions.a": "T", "scalars.T.initial": "a"}, r"scalars\.T\.initial: uses 'T'"),
        (
            {"definitions": {"a0": "x"} | {f"a{i + 1}": f"a{i}*a{i}" for i in range(40)}},
            "20,000 parts",
        ),
        ({"flow.rotation": [1, 0, 0]}, r"flow\.rotation: .*components = 3"),
        ({"flow.rotation": [0, 1]}, "three entries"),
        ({"flow.components": 3}, r"flow\.force: has 2 entries, but flow\.components is 3"),
        ({"flow.drag": "u_z"}, "uses 'u_z', but the mesh is 2D"),
        ({"boundary.3.shear": [1, 0]}, "shear goes with"),
        ({"scalars.T.dispersivity": [1, -1]}, "neither negative"),
        ({"sources.a": {"at": [0, 0]}}, "give a 'flow' or a 'supply'"),
        (
            {"sources.a": {"at": [0, 0], "supply": {"S": 1}}},
            r"sources\.a\.supply\.S: unknown scalar",
        ),
        (
            {"scheme.name": "banach", "sources.a": {"at": [0, 0], "flow": 1}},
            "a well.*can: stabilised, divergence-free",
        ),
        (
            {"scheme.name": "spectral", "boundary.3.T.value": "speed"},
            "follows the fields.*can: stabilised, divergence-free",
        ),
    ],
)
def test_a_refusal(overrides, message):
    with pytest.raises(InputError, match=message):
        channel(overrides)


@given(
    st.lists(
        st.sampled_from(["{} + 1", "2*{}", "-{}", "sin({})", "{} - {}/3"]), min_size=1, max_size=6
    )
)
def test_definitions_mean_their_text_in_brackets(patterns):
    definitions, text = {"d0": "x"}, "x"
    for index, pattern in enumerate(patterns):
        definitions[f"d{index + 1}"], text = (
            pattern.replace("{}", part) for part in (f"d{index}", f"({text})")
        )
    case = channel(
        {"definitions": dict(reversed(definitions.items())), "flow.drag": f"1 + d{len(patterns)}^2"}
    )
    assert (
        evaluate(parse(case.spec.flow.drag), {"x": 0.7})
        == 1 + evaluate(parse(text), {"x": 0.7}) ** 2
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rotating-convection", ["2 rotation x u", "third component"]),
        ("salt-dome", ["dispersion", "dispersivity = [20, 2]"]),
        ("borehole", ["at [0, 0] supplies 20 of T"]),
        ("viscous-heating", ["work stands for Di*u_y*(T + T0)"]),
    ],
)
def test_the_new_terms_are_put_in_words_and_stored_as_written(name, words):
    case = load_case(name)
    assert all(word in "\n".join(describe_equations(case)) for word in words)
    Path("again.toml").write_text(case.to_toml())
    assert (
        load_case("again.toml").to_dict() == case.to_dict()
        and "u_z" not in case.to_dict()["scalars"]
    )


def test_a_third_component_that_is_round_off_at_rest_does_not_keep_the_rolls_from_growing():
    """Its scale must not shrink to that round-off. The speed is our own, from other units."""
    found = solve(load_case("rotating-convection", {"mesh.cells": [12, 12]})).summary
    assert found["velocity"]["max"] == pytest.approx(8.8248, rel=1e-4) and not found["warnings"]


def test_the_undamped_swing_of_a_rotating_layer_is_not_its_onset():
    at_rest = {"scalars.T.initial": "0.5 - y", "parameters.Ra": 1500, "mesh.cells": [10, 6]}
    found = solve(load_case("rotating-convection", at_rest), onset="Ra").summary
    assert found["stability"]["stable"] and found["stability"]["frequency"] == 0
    assert found["stability"]["onset"]["Ra"] == pytest.approx(1676.118, rel=0.02)
