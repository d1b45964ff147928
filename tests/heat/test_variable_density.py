"""Anelastic and low-Mach flow."""

import pytest

import halocline
from halocline import InputError, load_case
from support import references as ref
from support.heat import SCHEMES, air
from support.inputs import kinds
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("variable density")
HEATED = {"boundary": {"ymax": {"T": {"supply": "0.2 W"}}}, "time": {"step": 0.5, "end": 4}}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_low_mach_cavity_on_a_coarse_mesh(scheme):
    found = solve(load_case("low-mach-cavity", {"mesh.cells": 16, "scheme.name": scheme})).summary
    fluxes, (nusselt, pressure) = found["flux"]["T"], ref.LOW_MACH_CAVITY[1]
    assert fluxes["xmax"] / found["parameters"]["unit"] == pytest.approx(nusselt, rel=6e-3)
    assert found["thermodynamic_pressure"] == pytest.approx(pressure, rel=2e-3)
    assert fluxes["xmin"] == pytest.approx(-fluxes["xmax"], rel=1e-7)


def test_the_anelastic_liquid_on_a_coarse_mesh():
    found = solve(load_case("compressible-mantle", {"mesh.cells": 10})).summary
    ours = found["flux"]["T"]["ymax"], found["velocity"]["rms"]
    assert ours == pytest.approx(ref.COMPRESSIBLE_MANTLE[1], rel=5e-3)


def test_a_sealed_box_of_air_warms_at_its_c_v_also_across_a_resume():
    """By CoolProp, air at 20 degC has 1.20458 kg/m^3 and a c_v of 717.7 J/kg/K."""
    found = solve(air(HEATED)).summary
    rise = 0.2 * 4 / (1.20458 * 0.02**2 * 717.7)
    assert (found["thermodynamic_pressure"] - 1) * 293.15 == pytest.approx(rise, rel=5e-3)
    assert found["scalars"]["T"]["mean"] - 293.15 == pytest.approx(rise, rel=5e-3)
    assert "balance" not in kinds(found)
    with halocline.Simulation(air(HEATED), output="out", quiet=True) as simulation:
        while simulation.time < 2:
            simulation.step()
    resumed = solve(air(HEATED), output="out", resume=True).summary
    assert resumed["scalars"]["T"] == pytest.approx(found["scalars"]["T"], abs=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_heated_stream_of_air_keeps_its_mass_and_expands(scheme):
    ends = {"xmin": {"flow_rate": "1 l/s", "T": {"value": "20 degC"}}, "xmax": {"pressure": 0}}
    walls = {side: {"velocity": "slip"} for side in ("ymin", "ymax")}
    keys = {"boundary": ends | walls, "scalars.T.source": 2e5, "scheme.name": scheme}
    found = solve(air(keys | {"fluid.gravity": [0, 0]})).summary
    masses, leaving = found["mass_flux"], found["surfaces"]["xmax"]["T"]["bulk"]
    assert masses["xmax"] == pytest.approx(-masses["xmin"], rel=1e-8)
    assert masses["xmax"] == pytest.approx(1.20458e-3, rel=1e-3)
    assert found["volume_flux"]["xmax"] == pytest.approx(1e-3 * leaving / 293.15, rel=2e-3)
    assert sum(found["flux"]["T"].values()) == pytest.approx(2e5 * 0.02**2, rel=1e-7)


def test_what_it_cannot_take_is_refused_with_the_way_out():
    for keys in ({"scheme.name": "spectral"}, HEATED | {"time.method": "imex"}):
        with pytest.raises(InputError, match=r"fluid.boussinesq: .* set boussinesq = true"):
            air(keys)
    assert air({"scheme.name": "spectral", "fluid.boussinesq": True}).spec.flow.density is None

    with pytest.raises(InputError, match="Give the outlet pressure = 0"):
        solve(air({f"boundary.{side}.velocity": [0.1, 0] for side in ("xmin", "xmax")}))
