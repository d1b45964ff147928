"""Vreman's viscosity, a closure of the user's, what is refused, and the laminar warning."""

import math

import pytest
import ufl

from halocline import (
    Closure,
    ConvergenceError,
    InputError,
    build_case,
    load_case,
    register_closure,
)
from halocline.model.wall_law import WallLaw
from halocline.planning.describe import describe_equations
from support.inputs import kinds
from support.manufactured import solve
from support.marks import long

SCHEMES = [{"name": "spectral", "degree": 3}, long({"name": "divergence-free"})]


def _large_eddies(scheme, initial, **overrides):
    tables = {
        "parameters": {"shear": 0, "vortex": 0},
        "mesh": {"box": [[0, 1], [0, 1]], "cells": 4, "periodic": ["x"]},
        "scheme": scheme,
        "turbulence": {"model": "vreman"},
        "flow": {
            "viscosity": 1e-3,
            "initial": [
                "shear*cos(pi*y) + vortex*sin(2*pi*x)*cos(pi*y)",
                "-2*vortex*cos(2*pi*x)*sin(pi*y)",
            ],
        },
        "boundary": {"ymin": {"velocity": "slip"}, "ymax": {"velocity": "slip"}},
        "time": {"step": 0.002, "end": 0.02, "method": "imex"},
        "output": {"probes": {"saddle": [0.01, 0.01]}},
    }
    return build_case(tables, {f"parameters.{initial}": 1} | overrides)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_vremans_viscosity_vanishes_in_shear_and_drains_a_vortex(scheme):
    sheared, stirred = (solve(_large_eddies(scheme, kind)) for kind in ("shear", "vortex"))
    # At the saddle, the gradient is diagonal: B = a^4, and the trace is 2 a^2.
    spacing = 0.25 / (scheme.get("degree", 1) + 1)
    expected = 0.07 * spacing**2 * 2 * math.pi / math.sqrt(2)
    found = stirred.summary["probes"]["saddle"]["eddy_viscosity"]
    assert found == pytest.approx(expected, rel=0.03 if "degree" in scheme else 0.15)
    largest = sheared.summary["turbulence"]["eddy_viscosity"]["max"]
    assert largest < (1e-9 if "degree" in scheme else 0.02) * expected

    def decay(result):
        first, last = (result.history[index]["velocity.rms"] for index in (1, -1))
        return math.log(first / last) / (0.018 * math.pi**2 * 1e-3)

    assert decay(sheared) == pytest.approx(1, rel=0.01 if "degree" in scheme else 0.1)
    assert decay(stirred) > 1.5 * 5
    assert sheared.summary["solver"] == ("iterative" if "degree" in scheme else "direct")


def test_a_closure_of_the_users_gives_its_closed_form():
    @register_closure
    class Parabolic(Closure):
        name = "parabolic"
        definitions = {"speed_of_eddies": "k*y"}
        eddy_viscosity = "speed_of_eddies*viscosity"

    tables = {
        "parameters": {"k": 3},
        "mesh": {"box": [[0, 1], [0, 1]], "cells": [3, 12], "periodic": ["x"]},
        "turbulence": {"model": "parabolic", "prandtl": {"T": 0.5}},
        "flow": {"viscosity": 1},
        "scalars": {"T": {"diffusivity": 2}},
        "boundary": {"ymax": {"velocity": [1, 0], "T": {"value": 1}}, "ymin": {"T": {"value": 0}}},
    }
    found = solve(build_case(tables)).summary
    assert found["force"]["ymin"][0] == pytest.approx(3 / math.log(4), rel=1e-4)
    assert found["flux"]["T"]["ymin"] == pytest.approx(6 / math.log(4), rel=1e-4)


def test_a_faulty_closure_is_refused_with_its_formula():
    class Faulty(Closure):
        name, eddy_viscosity = "faulty", "0.1*wall_distanse"

    register_closure(Faulty)
    with pytest.raises(
        InputError, match=r"faulty: eddy_viscosity: unknown name .* 'wall_distance'"
    ):
        load_case("turbulent-cavity", {"turbulence.model": "faulty"})
    with pytest.raises(InputError, match="built-in"):
        register_closure(type("Twin", (Faulty,), {"name": "vreman"}))
    with pytest.raises(InputError, match="subclass of Closure"):
        register_closure(int)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"turbulence.model": "k-epsilon"}, "turbulence.model: unknown closure"),
        ({"scheme.name": "banach"}, "turbulence.model: .*can: stabilised, divergence-free"),
        ({"scheme.name": "spectral"}, "turbulence.model: .*can: stabilised, divergence-free"),
        ({"turbulence.model": "vreman"}, r"needs a \[time\] table.*k-omega-sst"),
        ({"time": {"step": 1, "end": 2, "method": "imex"}}, "time.method: .*bdf2"),
        ({"adapt.tolerance": 0.01}, r"\[adapt\] cannot take .*mesh.refine"),
        ({"flow.inertia": False}, "flow.inertia: "),
        ({"solver.nonlinear": "picard"}, "solver.nonlinear: "),
        ({"turbulence.prandtl": {"C": 1}}, "turbulence.prandtl.C: unknown scalar"),
        ({"turbulence.prandtl": {"T": 0}}, "turbulence.prandtl.T: must be positive"),
        ({"turbulence.prandtl": "1 +"}, "turbulence.prandtl: bad expression"),
        ({"turbulence.intensity": 5}, "turbulence.intensity: .*0.05"),
        ({"turbulence.length": -1}, "turbulence.length: must be positive"),
    ],
)
def test_what_a_closure_cannot_go_with_is_refused(overrides, message):
    with pytest.raises(InputError, match=f"^turbulent-cavity: .*{message}"):
        load_case("turbulent-cavity", overrides)


@pytest.mark.parametrize("analysis", ["stability", "estimate"])
def test_an_analysis_that_takes_no_closure_names_what_serves(analysis):
    with pytest.raises(InputError, match=r"cannot take a turbulence closure.*(\[time\]|refine)"):
        solve(load_case("turbulent-cavity"), **{analysis: True})


def test_check_describes_the_closure():
    lines = "\n".join(describe_equations(load_case("ventilated-room")))
    assert "k-omega-sst adds an eddy viscosity" in lines and "intensity 0.04" in lines


def _laminar_channel(reynolds, **overrides):
    changes = {"turbulence": None, "scheme.name": "divergence-free", "mesh.cells": [3, 4]}
    changes |= {"mesh.grading": 0, "parameters.Re_tau": reynolds, "scalars": {}, "boundary": {}}
    return load_case("turbulent-channel", changes | {"output": {}} | overrides)


def test_a_laminar_run_in_the_turbulent_range_is_told_the_key():
    assert not solve(_laminar_channel(40)).summary["warnings"]
    found = solve(_laminar_channel(395)).summary
    assert kinds(found) == ["turbulence"]
    assert 'turbulence.model = "k-omega-sst"' in found["warnings"][0]["message"]


def test_a_laminar_run_that_fails_in_that_range_is_told_the_key():
    laminar = {"turbulence": None, "scheme.name": "divergence-free", "mesh.cells": [4, 8]}
    with pytest.raises(ConvergenceError, match=r"likely to be turbulent.*turbulence\.model"):
        solve(load_case("turbulent-cavity", laminar), options={"snes_max_it": 1})


def test_vremans_gradient_has_the_hoop_strain():
    """Radial flow u = 1/r has the gradient diag(-1, 1, 0) / r^2."""
    tables = {
        "mesh": {"box": [[1, 2], [0, 1]], "cells": 6, "axisymmetric": True},
        "turbulence": {"model": "vreman"},
        "flow": {"viscosity": 0.01, "initial": ["1/x", 0]},
        "boundary": {"xmin": {"velocity": [1, 0]}, "xmax": {"velocity": [0.5, 0]}},
        "time": {"step": 0.05, "end": 0.05},
        "output": {"probes": {"a": [1.54, 0.45]}},
    }
    slip = {f"boundary.{side}.velocity": "slip" for side in ("ymin", "ymax")}
    found = solve(build_case(tables, slip)).summary["probes"]["a"]["eddy_viscosity"]
    assert found == pytest.approx(0.07 / 12**2 / (math.sqrt(2) * 1.54**2), rel=0.03)


@pytest.mark.parametrize(("turbulent_prandtl", "resistance"), [(2, 6.7), (0.5, 1.71)])
def test_kaders_law_for_a_liquid_metal(turbulent_prandtl, resistance):
    """At Pr 0.025 and y+ 200, in wall units, by hand from the manual. Conduction alone gives 5."""
    law = WallLaw(ufl.as_ufl(1.0), 200.0, ufl.as_ufl(18.0), ufl.as_ufl(200.0))
    found = float(law.transfer(ufl.as_ufl(40.0), ufl.as_ufl(1.0), turbulent_prandtl))
    assert 1 / found == pytest.approx(resistance, rel=0.02)
