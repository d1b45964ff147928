"""k-omega SST in time, and its walls. Where no closed form is named, the reference is our own."""

import pytest

from halocline import InputError, build_case
from support.commands import table
from support.manufactured import solve
from support.turbulence import SST_BULK_SPEED, bulk_speed, channel

of_stream = pytest.mark.xdist_group("turbulent stream")
of_sea = pytest.mark.xdist_group("turbulent sea")
of_channel = pytest.mark.xdist_group("turbulent channel")


def stream(time, overrides=None):
    """Turbulence decays as air flows between two slip walls, from a fan that starts at `on`."""
    tables = {
        "parameters": {"on": -1, "speed": 1},
        "mesh": {"box": [[0, 2], [0, 0.5]], "cells": [8, 2]},
        "turbulence": {"model": "k-omega-sst"},
        "flow": {"viscosity": 1.5e-5, "initial": ["if(on < 0, speed, 0)", 0]},
        "boundary": {
            "xmin": {"velocity": ["speed*min(max(5*(t - on), 0), 1)", 0]},
            "xmax": {"pressure": 0},
            **{side: {"velocity": "slip"} for side in ("ymin", "ymax")},
        },
        "output": {"probes": {"late": [1.8, 0.25]}},
        "time": time,
    }
    return solve(build_case(tables, overrides)).summary


@of_stream
def test_a_tolerance_also_holds_k_and_omega():
    found = stream({"step": 0.02, "end": 2, "tolerance": 1e-3})["probes"]["late"]
    assert [found["eddy_viscosity"], found["k"]] == pytest.approx([1.44e-3, 2.9e-3], rel=0.03)


@of_stream
def test_until_steady_waits_for_k_and_omega():
    found = stream({"step": 0.05, "end": 8, "until_steady": 1e-4})
    assert found["is_steady"]
    assert found["probes"]["late"]["eddy_viscosity"] == pytest.approx(1.135e-3, rel=0.01)


@of_stream
def test_a_fan_that_starts_late_is_an_inlet():
    duct = {
        "mesh": {"box": [[0, 1], [0, 0.2]], "cells": [10, 2]},
        "output.probes.late": [0.15, 0.1],
    }
    found = stream({"step": 0.1, "end": 3}, duct | {"parameters": {"on": 2, "speed": 2}})
    # The inlet's k = 0.015 and omega = 15.97 have decayed for 0.075 s.
    at_probe = [found["probes"]["late"][name] for name in ("omega", "k", "eddy_viscosity")]
    assert at_probe == pytest.approx([14.5, 0.0135, 9.3e-4], rel=0.05)
    assert "xmin" not in found.get("y_plus", {})


def sea(friction_speed, time, overrides=None):
    """Wind blows over 50 m of evenly layered water. `lifted` is its gain of potential energy."""
    tables = {
        "parameters": {"u_star": friction_speed},
        "mesh": {"box": [[0, 30], [-50, 0]], "cells": [3, 10], "periodic": ["x"]},
        "turbulence": {"model": "k-omega-sst"},
        "flow": {"viscosity": 1e-6, "force": [0, "b"]},
        "scalars": {"b": {"diffusivity": 1.4e-7, "initial": "1e-4*y"}},
        "boundary": {"ymax": {"velocity": "slip", "shear": ["u_star^2", 0]}},
        "output": {"integrals": {"momentum": "u_x/30", "lifted": "y*(1e-4*y - b)/30"}},
        "time": time,
    }
    return solve(build_case(tables, overrides)).summary["integrals"]


@of_sea
def test_still_water_only_diffuses_unless_it_is_given_turbulence():
    time = {"step": 10, "end": 100}
    assert sea(0, time)["lifted"] == pytest.approx(1.4e-7 * 1e-4 * 50 * 100, rel=0.03)
    assert sea(0, time, {"turbulence.initial": {"k": 1e-4, "omega": 0.01}})["lifted"] > 1e-4


@of_sea
def test_wind_starts_a_mixed_layer_from_a_long_step():
    found = sea(0.01, {"step": 600, "end": 1200}, {"mesh.cells": [3, 25]})
    assert found["momentum"] == pytest.approx(1e-4 * 1200, rel=1e-3)
    # Price's law gives a layer 3.6 m deep, and so 4e-4. That is two cells.
    assert 1e-4 < found["lifted"] < 2e-3


@of_channel
def test_a_wall_that_fluid_seeps_through_must_be_called_a_wall():
    porous = {f"boundary.{side}.velocity": [0, 1e-5] for side in ("ymin", "ymax")}
    with pytest.raises(InputError, match="wall = true"):
        solve(channel(395, 1, **porous))
    walls = {f"boundary.{side}.wall": True for side in ("ymin", "ymax")}
    found = solve(channel(395, 1, **porous, **walls)).summary
    assert bulk_speed(found) == pytest.approx(SST_BULK_SPEED[395], rel=0.02)
    assert found["force"]["ymin"][0] == pytest.approx(found["force"]["ymax"][0], rel=0.02)


@of_channel
def test_a_wall_radiates_at_its_true_temperature():
    law = "5.1e-8*(T^4 - 293^4) - 1000"
    overrides = {"boundary.ymin.T": {"flux": law}, "scalars.T.source": 0}
    found = solve(channel(4000, 200, **overrides, **{"output.walls.hot": "ymin"}), output="out")
    crossing = found.summary["flux"]["T"]["ymax"] / 0.15
    for row in table("out/wall-hot.csv"):
        assert 1000 - 5.1e-8 * (float(row["T"]) ** 4 - 293**4) == pytest.approx(crossing, rel=1e-3)
    assert crossing < 900
