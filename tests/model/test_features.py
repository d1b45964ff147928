"""Each of the keys for solids, periods, an axis, storage and laws, against a closed form."""

import math

import firedrake as fd
import numpy as np
import pytest
import ufl
from scipy.special import erf, jn_zeros

from halocline import InputError, Stopped, vary
from halocline.case.schemes import SCHEMES
from halocline.expressions.parsing import parse
from halocline.model.enthalpy import panels
from halocline.model.symbols import Symbols
from support.commands import summary
from support.features import ROBUST, channel, gmsh_channel, pipe, stefan_front, two_channels
from support.inputs import plain
from support.manufactured import rates, solve
from support.marks import long, long_except
from support.schemes import VISCOUS_TERMS


def schemes(*quick):
    return pytest.mark.parametrize("scheme", long_except(SCHEMES, *quick))


def named(scheme):
    return {"scheme.name": scheme, "flow.viscous_term": VISCOUS_TERMS[SCHEMES[scheme][0]]}


def assert_poiseuille(result, rel=1e-8):
    found, d = result.summary, result.problem.domain.dimension
    assert found["velocity"]["rms"] == pytest.approx(math.sqrt(8 / 15), rel=rel)
    floor, lid = list(found["force"])
    assert found["flux"]["T"] == pytest.approx({floor: 1, lid: -1}, rel=max(rel, 1e-7))
    for wall in (floor, lid):
        assert found["force"][wall][0] == pytest.approx(4, rel=max(rel, 1e-7))
    values = result.sample([[0.999, 0.3, 0.4][:d], [2, 2, 2][:d]])
    assert values["velocity"][0, 0] == pytest.approx(0.84, rel=10 * rel)
    assert np.isnan(values["T"][1]) and values["stress"].shape == (2, d, d)


@schemes("divergence-free")
def test_a_periodic_channel(scheme):
    assert_poiseuille(solve(channel(named(scheme) | {"scheme.degree": 1 + (scheme == "banach")})))


def test_a_periodic_gmsh_mesh_refined():
    assert_poiseuille(solve(gmsh_channel(ROBUST)))


@pytest.mark.long
def test_a_channel_that_repeats_along_two_axes():
    assert_poiseuille(solve(channel(ROBUST, dimension=3)))


@schemes()
def test_a_free_translation_is_taken_out(scheme):
    """u = cos(pi y), between slip walls."""
    slip = {f"boundary.{wall}.velocity": "slip" for wall in "34"}
    case = channel(
        named(scheme) | slip | {"flow.force": ["pi^2*cos(pi*y)", 0], "mesh.cells": [3, 12]}
    )
    assert solve(case).summary["velocity"]["rms"] == pytest.approx(math.sqrt(0.5), rel=2e-3)
    with pytest.raises(InputError, match=r"flow.force: has a net torque or pull"):
        solve(vary(case, {"flow.force": [1, 0]}))


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["divergence-free", "augmented-mixed"])
def test_a_domain_with_no_boundary(scheme):
    box = {"box": [[0, 1], [0, 1]], "cells": 12, "periodic": ["x", "y"]}
    waves = {"flow.force": ["4*pi^2*sin(2*pi*y)", 0], "scalars.T.source": "4*pi^2*sin(2*pi*y)"}
    found = solve(plain({"mesh": box, "scheme.name": scheme} | waves)).summary
    assert found["velocity"]["rms"] == pytest.approx(math.sqrt(0.5), rel=2e-3)
    assert found["scalars"]["T"]["max"] == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize(
    ("dimension", "solver"),
    [
        (2, "direct"),
        long(2, "iterative"),
        long(3, "direct"),
    ],
)
def test_a_solid_that_parts_the_fluid_in_two(dimension, solver):
    integrals = {
        "T": {"of": "T", "on": "slab"},
        "shear": {"of": "strain_rate", "on": "4"},
        "p": "p",
    }
    case = two_channels({"output.integrals": integrals}, dimension)
    result = solve(case, solver=solver, output="out")
    found, heat = result.summary, 1 / (0.75 + 0.25 / 4)
    assert found["flux"]["T"] == pytest.approx({"ymin": heat, "ymax": -heat})
    assert found["flux"]["C"] == pytest.approx({"ymin": 0.5, "ymax": 1})
    assert {n: f[0] for n, f in found["force"].items()} == pytest.approx(
        {"ymin": 1, "ymax": 2, "slab": 3}
    )
    expected = {"T": 0.25 * heat * (0.25 + 0.125 / 4), "shear": math.sqrt(2), "p": 0}
    assert found["integrals"] == pytest.approx(expected, abs=1e-7)
    assert found["scalars"]["C"]["min"] == pytest.approx(1) and not found["warnings"]
    values = result.sample([[0.3, y, 0.3][:dimension] for y in (0.125, 0.4, 0.75)])
    assert values["velocity"][:, 0] == pytest.approx([1 / 16, 0, 1 / 4], abs=1e-8)
    assert values["C"][1] == pytest.approx(0)
    again = solve(case, start_from="out").summary
    assert again["nonlinear_iterations"] <= 1 and again["flux"]["C"] == pytest.approx(
        found["flux"]["C"]
    )


def test_a_part_that_is_cut_off_is_refused_by_name():
    with pytest.raises(InputError, match=r"scalars.C: solids or thin walls cut off the part round"):
        solve(two_channels({"boundary.4.C": {"flux": 0}}))
    with pytest.raises(InputError, match="every cell is solid"):
        solve(two_channels({"mesh.regions.slab": 1}))


@pytest.mark.long
def test_an_inflow_that_a_solid_blocks_is_refused():
    through = {"boundary.3.velocity": [0, 1], "boundary.4.pressure": 0}
    with pytest.raises(InputError, match=r"net inflow .* which solids or walls cut off"):
        solve(two_channels(through))


@schemes()
def test_a_thin_wall_along_a_channel(scheme):
    """Each half is a channel of width 1/2, and heat does not pass."""
    plate = (
        "Point(5) = {0, 0.5, 0, 0.3}; Point(6) = {1, 0.5, 0, 0.3};"
        "Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.3};"
        "Point(3) = {1, 1, 0, 0.3}; Point(4) = {0, 1, 0, 0.3};"
        "Line(1) = {1, 2}; Line(2) = {2, 6}; Line(3) = {6, 3}; Line(4) = {3, 4};"
        "Line(5) = {4, 5}; Line(6) = {5, 1}; Line(7) = {5, 6};"
        "Curve Loop(1) = {1, 2, -7, 6}; Curve Loop(2) = {7, 3, 4, 5};"
        "Plane Surface(1) = {1}; Plane Surface(2) = {2}; Physical Surface(1) = {1, 2};"
        'Physical Curve(3) = {1}; Physical Curve(4) = {4}; Physical Curve("plate") = {7};'
    )
    with open("m.geo", "w") as file:
        file.write(plate)
    overrides = {"mesh": {"file": "m.geo", "periodic": ["x"]}, "boundary.plate.velocity": "no-slip"}
    # A flux unknown holds the carried heat, which is quadratic, only from k = 2.
    degree = 2 if scheme in ("banach", "augmented-mixed") else 1
    result = solve(channel(overrides | named(scheme) | {"scheme.degree": degree}))
    values = result.sample([[0.3, 0.25], [0.3, 0.75]])
    assert values["velocity"][:, 0] == pytest.approx(0.25)
    assert values["T"] == pytest.approx([0, 1], abs=1e-8)
    assert result.summary["force"]["plate"][0] == pytest.approx(4)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_pipe(solver):
    outputs = {"integrals.volume": 1, "planes.a": {"point": [0, 0.9], "normal": [0, 1]}}
    result = solve(pipe({f"output.{key}": entry for key, entry in outputs.items()}), solver=solver)
    found = result.summary
    assert found["volume_flux"]["ymax"] == pytest.approx(math.pi / 2)
    assert found["planes"]["a"]["volume"] == pytest.approx(math.pi / 2)
    assert found["flux"]["T"]["xmax"] == pytest.approx(8 * math.pi)
    assert found["force"]["xmax"] == pytest.approx([0, 8 * math.pi])
    assert found["integrals"]["volume"] == pytest.approx(2 * math.pi)
    assert result.sample([0, 1])["velocity"][0] == pytest.approx([0, 1], abs=1e-7)


@pytest.mark.long
def test_the_rates_round_an_axis():
    exact = {
        "velocity": ["-x*cos(x^2)*cos(y)", "(2*cos(x^2) - 2*x^2*sin(x^2))*sin(y)"],
        "pressure": "cos(x)*y",
        "T": "cos(x)*exp(y)",
    }
    case = {"mesh.axisymmetric": True, "flow.viscosity": "1 + T^2/4", "exact": exact}
    found = rates(*(solve(plain(case, cells)).summary["errors"] for cells in (6, 12)))
    assert min(found[name] for name in ("velocity", "pressure", "T", "stress")) > 1.85, found


@pytest.mark.long
def test_the_slowest_mode_of_heat_in_a_cylinder():
    walls = {
        "boundary": {"xmax": {"T": {"value": 0}}},
        "flow.viscosity": 10,
        "scalars.T.capacity": 2,
    }
    case = plain({"mesh.axisymmetric": True} | walls, 6)
    rate = solve(case, stability=True, output="out").summary["stability"]["eigenvalues"][0][0]
    assert rate == pytest.approx(-(jn_zeros(0, 1)[0] ** 2) / 2, rel=1e-4)


@schemes("augmented-primal")
def test_cross_diffusion_and_capacity(scheme):
    """T = y drives C = 3 t - y / 4 through a sealed layer, whose capacity is a third."""
    scalar = {"diffusivity": 2, "cross_diffusivity": {"T": 0.5}, "capacity": "1/3", "source": 1}
    overrides = {
        "scalars.C": scalar | {"initial": "-y/4"},
        "scalars.T.initial": "y",
        "flow.force": [0, 0],
        "time": {"step": 0.1, "end": 0.2},
    }
    result = solve(channel(named(scheme) | overrides))
    assert result.sample([[0.2, 0.1], [0.2, 0.9]])["C"] == pytest.approx([0.575, 0.375])


@schemes()
def test_a_power_law_fluid(scheme):
    """With the stress the root of the shear rate, u = 64 (1/8 - |y - 1/2|^3) / 3."""
    law = {"flow.viscosity": "(sqrt(2)*strain_rate)^-0.5", "mesh.cells": [3, 12]}
    result = solve(channel(named(scheme) | law))
    assert result.sample([0.3, 0.3])["velocity"][0, 0] == pytest.approx(64 * 0.117 / 3, rel=5e-3)


@pytest.mark.parametrize("law", ["smooth", "jump"])
def test_panels_find_a_narrow_latent_heat(law):
    def capacity(c):
        peak = np.exp(-((c / 1e-3) ** 2)) / math.sqrt(math.pi) if law == "smooth" else abs(c) < 5e-4
        return 1 + 20 * peak / 1e-3

    edges, (x, w) = panels(capacity, -2.1, 2.3), np.polynomial.legendre.leggauss(4)
    points = (edges[:-1, None] + edges[1:, None] + np.diff(edges)[:, None] * x) / 2
    assert len(edges) < 30 and np.diff(edges) @ capacity(points) @ w / 2 == pytest.approx(
        24.4, rel=1e-5
    )


@pytest.mark.parametrize("scheme", ["divergence-free", long("augmented-primal")])
def test_a_latent_heat_is_conserved_by_steps_that_jump_over_it(scheme):
    """A source of 4 gives T + 3 erf((T - 0.5) / 0.01) + 3 = 4 t."""
    capacity = "(1 + 0*x)*(1 + 6*exp(-((T - 0.5)/0.01)^2)/(0.01*sqrt(pi)))"
    scalar = {"diffusivity": 1, "capacity": capacity, "source": 4}
    case = plain({"scheme.name": scheme, "scalars.T": scalar, "time": {"step": 0.5, "end": 2}}, 2)
    for row in solve(case).history:
        T = row["scalars.T.mean"]
        assert T + 3 * erf((T - 0.5) / 0.01) + 3 == pytest.approx(4 * row["time"], abs=1e-5)
    with pytest.raises(InputError, match=r"time.method: the capacity of T depends on T"):
        vary(case, {"time.method": "imex"})


@pytest.mark.long
def test_stefans_front_with_a_restart():
    scalar = {"diffusivity": 1, "capacity": "1 + (abs(T) < 0.01)/0.02", "initial": -0.2}
    overrides = {
        "mesh": {"box": [[0, 2], [0, 0.1]], "cells": [100, 1]},
        "scalars.T": scalar,
        "boundary.xmin.T.value": 1,
        "time": {"step": 0.002, "end": 0.1},
        "output.crossings.a": {"of": "T", "level": 0, "start": [0, 0.05], "end": [2, 0.05]},
    }
    case = plain(ROBUST | overrides)
    for _ in range(5):
        with pytest.raises(Stopped):
            solve(case, output="out", resume=True, wall_seconds=0)
    solve(case, output="out", resume=True)
    assert summary("out")["crossings"]["a"]["x"] == pytest.approx(
        stefan_front(1, 0.2, 0.1), rel=0.01
    )


@pytest.mark.parametrize("rows", [3, 50])
@pytest.mark.parametrize("outside", ["hold", "extend", "repeat"])
def test_a_table_of_time_in_the_forms(rows, outside):
    knots = np.linspace(0.25, 0.75, rows)
    table = {"rows": np.column_stack([knots, abs(knots - 0.5)]).tolist(), "outside": outside}
    case = plain({"tables.f": table, "scalars.T.source": "f(t)"})
    symbols, source = Symbols(case, fd.UnitSquareMesh(1, 1)), case.spec.scalars["T"].source
    value = symbols(source, "source")
    for time in (0.1, 0.3, 0.6, 0.95):
        symbols.set_time(time)
        assert float(value) == pytest.approx(parse(source).curve(time))


@pytest.mark.long
def test_a_long_profile_a_law_and_noise_in_a_run():
    """The diffusivity 1 + T gives T + T^2 / 2 = 3 y / 2."""
    y = np.linspace(0, 1, 500)
    tables = {
        "long": {"rows": np.column_stack([y, 8 + 0 * y]).tolist()},
        "law": {"rows": [[0, 1], [2, 3]]},
    }
    overrides = {"flow.force": ["long(y)", 0], "scalars.T.diffusivity": "law(T)", "mesh.cells": 12}
    outputs = {"output.integrals": {"mean": "noise(3)", "square": "noise(3)^2"}}
    found = solve(channel(ROBUST | overrides | outputs | {"tables": tables}))
    assert found.summary["flux"]["T"]["ymin"] == pytest.approx(1.5, rel=1e-5)
    assert found.summary["velocity"]["rms"] == pytest.approx(math.sqrt(8 / 15))
    assert found.summary["integrals"] == pytest.approx({"mean": 0, "square": 1 / 6}, abs=0.1)
    assert fd.assemble(found.problem.symbols("noise(3)", "again") ** 2 * ufl.dx) == pytest.approx(
        found.summary["integrals"]["square"]
    )


def test_a_users_name_wins_over_a_new_built_in():
    parameters = {"noise": 2, "strain_rate": 0.5, "p": 4, "u_x": 3, "u_z": 1}
    overrides = {"flow.viscosity": "noise*strain_rate", "flow.force": ["noise*p", 0]}
    case = channel(
        ROBUST | overrides | {"parameters": parameters, "output.integrals.a": "p*u_x*u_z"}
    )
    result = solve(case)
    assert_poiseuille(result)
    assert result.summary["integrals"]["a"] == pytest.approx(12)
