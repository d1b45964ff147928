"""The mean flow of k-omega SST. The channels share their kernels, and so one worker."""

import itertools
import math
from pathlib import Path

import pytest

from halocline import Simulation, load_case
from support import turbulence
from support.commands import halocline, settings, summary, table
from support.inputs import kinds
from support.manufactured import solve
from support.turbulence import SST_BULK_SPEED, bulk_speed, channel, channel_nusselt

of_channel = pytest.mark.xdist_group("turbulent channel")
COARSE = {"mesh.cells": [3, 12], "mesh.grading": 0}


@of_channel
@pytest.mark.parametrize("reynolds", [395, 1000])
def test_the_channel_has_the_models_own_bulk_speed_and_a_published_heat_transfer(reynolds):
    found = solve(channel(reynolds, 1)).summary
    assert bulk_speed(found) == pytest.approx(SST_BULK_SPEED[reynolds], rel=0.015)
    assert channel_nusselt(found)[0] == pytest.approx(channel_nusselt(found)[1], rel=0.1)
    assert found["y_plus"]["ymin"] == pytest.approx({"min": 1, "mean": 1, "max": 1}, rel=1e-3)
    budget = found["budget"]["T"]
    assert budget["crossed"] == pytest.approx(budget["supplied"], rel=1e-7)
    assert found["nonlinear_iterations"] <= 50 and not found["warnings"]


@of_channel
def test_one_law_of_the_wall_serves_any_y_plus():
    runs = [solve(channel(4000, y_plus, 16)).summary for y_plus in (1, 30, 300)]
    speeds = [bulk_speed(found) for found in runs]
    assert max(speeds) < 1.05 * min(speeds)
    for ours, published in map(channel_nusselt, runs):
        assert ours == pytest.approx(published, rel=0.1)


@of_channel
def test_wall_cells_beyond_the_logarithmic_layer_get_a_warning():
    found = solve(channel(40000, 5000)).summary
    assert kinds(found) == ["turbulence"]
    assert "y+ of 5000 on ymin" in found["warnings"][0]["message"]


@of_channel
def test_the_table_of_a_wall_has_the_shear_y_plus_and_the_true_walls_temperature():
    result = solve(channel(4000, 300, **{"output.walls.floor": "ymin"}), output="out")
    u_tau = result.summary["parameters"]["u_tau"]
    for row in table("out/wall-floor.csv"):
        assert float(row["shear"]) == pytest.approx(u_tau**2, rel=1e-4)
        assert float(row["y_plus"]) == pytest.approx(300, rel=1e-4)
        assert float(row["T"]) == pytest.approx(293, abs=1e-7)
    # In the logarithmic layer, k is u_tau^2 / 0.3, and the eddy viscosity k / omega.
    inner = table("out/line-across.csv")[12]
    k, omega, eddy = (float(inner[key]) for key in ("k", "omega", "eddy_viscosity"))
    assert k == pytest.approx((1 - 0.12) * u_tau**2 / 0.3, rel=0.1)
    assert eddy == pytest.approx(k / omega, rel=0.03)
    assert result.summary["turbulence"]["eddy_viscosity"]["max"] > eddy
    assert Path("out/fields.png").exists()


@of_channel
def test_a_run_that_is_stopped_on_the_way_resumes_on_two_ranks():
    words = ["run", "turbulent-channel", *settings(COARSE | {"output.picture": False})]
    halocline(*words, "--output=whole")
    Path("stop").touch()
    stopped = halocline(*words, "--output=out", "--stop-file=stop", status=75)
    Path("stop").unlink(missing_ok=True)
    resumed = halocline(*words, "--output=out", "--resume", ranks=2)
    assert "step 1 " in stopped.stdout and "step 1 " not in resumed.stdout
    found, whole = summary("out"), summary("whole")
    assert found["integrals"] == pytest.approx(whole["integrals"], rel=1e-7)
    assert found["nonlinear_iterations"] == whole["nonlinear_iterations"]


@of_channel
def test_the_adjoint_has_the_closures_derivative():
    case = load_case("turbulent-channel", COARSE)
    found = solve(case, sensitivity=True, goal="integrals.bulk_speed").summary
    ends = [load_case("turbulent-channel", COARSE | {"parameters.Re_tau": n}) for n in (394, 396)]
    low, high = (solve(end).summary["integrals"]["bulk_speed"] for end in ends)
    assert found["sensitivity"]["Re_tau"] == pytest.approx((high - low) / 2, rel=1e-3)


def test_stable_stratification_takes_the_turbulence_away():
    runs = [solve(turbulence.stratified_channel(number, 16)).summary for number in (0, 20, 120)]
    for calm, calmer in itertools.pairwise(runs):
        assert bulk_speed(calmer) > 1.03 * bulk_speed(calm)
        assert calmer["flux"]["T"]["ymin"] < 0.9 * calm["flux"]["T"]["ymin"]
        eddies = [found["turbulence"]["eddy_viscosity"]["max"] for found in (calm, calmer)]
        assert eddies[1] < 0.9 * eddies[0]


def _decaying(**overrides):
    """A uniform stream between slip walls, whose turbulence only decays."""
    tables = {
        "mesh": {"box": [[0, 2], [0, 0.1]], "cells": [24, 1]},
        "turbulence": {"model": "k-omega-sst", "intensity": 0.03, "length": 0.05},
        "boundary": {
            "xmin": {"velocity": [10, 0]},
            "xmax": {"pressure": 0},
            "ymin": {"velocity": "slip"},
            "ymax": {"velocity": "slip"},
        },
        "output": {"probes": {"late": [1.9, 0.05]}},
    }
    return load_case("ventilated-room", tables | overrides)


def _assert_decayed(found, length):
    k = 1.5 * (0.03 * 10) ** 2
    omega = math.sqrt(k) / (0.09**0.25 * length)
    growth = 1 + 0.0828 * omega * 1.9 / 10
    assert found["omega"] == pytest.approx(omega / growth, rel=2e-3)
    assert found["k"] == pytest.approx(k * growth ** (-0.09 / 0.0828), rel=2e-3)


def test_an_inlets_turbulence_decays_in_time_as_the_closed_form_says():
    time = {"step": 0.02, "end": 0.6}
    with Simulation(_decaying(time=time, **{"flow.initial": [10, 0]}), quiet=True) as simulation:
        found = simulation.run().summary
    _assert_decayed(found["probes"]["late"], 0.05)


def test_an_inlet_holds_its_k_against_strong_diffusion():
    """If the flow only carried it in, k would be 0.5% lower there."""
    violent = {"turbulence.intensity": 0.2, "turbulence.length": 1, "flow.initial": [10, 0]}
    violent |= {"time": {"step": 0.02, "end": 0.6}, "output.probes.late": [0, 0.05]}
    found = solve(_decaying(**violent)).summary["probes"]["late"]
    assert found["k"] == pytest.approx(1.5 * (0.2 * 10) ** 2, rel=1e-4)


@pytest.mark.long
def test_the_default_length_follows_the_inlets_width():
    found = solve(_decaying(**{"turbulence.length": None, "mesh.cells": [96, 1]})).summary
    _assert_decayed(found["probes"]["late"], 0.007)


@pytest.mark.long
def test_a_solids_face_is_the_same_wall_as_a_boundary():
    plate = {
        "mesh": {"box": [[0, "3*h"], ["-h/3", "2*h"]], "cells": [3, 14], "periodic": ["x"]},
        "mesh.regions.plate": "y < 0",
        "region.plate": {"solid": True, "scalars": {"T": {"diffusivity": 1e5}}},
    }
    bare, covered = (
        solve(load_case("turbulent-channel", changes | {"parameters.Re_tau": 2000})).summary
        for changes in (COARSE, plate)
    )
    assert covered["integrals"] == pytest.approx(bare["integrals"], rel=1e-4)
    assert covered["force"]["plate"][0] == pytest.approx(bare["force"]["ymin"][0], rel=1e-4)
    assert covered["y_plus"]["solids"] == pytest.approx(bare["y_plus"]["ymin"], rel=1e-4)


@pytest.mark.long
def test_a_pipe_has_prandtls_friction():
    pipe = {
        "mesh": {"box": [[0, "h"], [0, "3*h"]], "cells": [16, 3], "periodic": ["y"]},
        "mesh.axisymmetric": True,
        "parameters.Re_tau": 2000,
        "flow.force": [0, "2*u_tau^2/h"],
        "scalars": {},
        "boundary": {},
        "output": {"integrals": {"bulk_speed": "u_y/(3*pi*h^3)"}},
    }
    speed = bulk_speed(solve(load_case("turbulent-channel", pipe)).summary)
    assert speed == pytest.approx(math.sqrt(8) * (2 * math.log10(4000 * 8**0.5) - 0.8), rel=0.04)


@pytest.mark.long
def test_a_moving_wall_sees_only_the_slip():
    still = solve(load_case("turbulent-channel", COARSE | {"scalars.T.source": 100})).summary
    moving = {f"boundary.{wall}.velocity": [1, 0] for wall in ("ymin", "ymax")}
    found = solve(load_case("turbulent-channel", COARSE | moving | {"scalars.T.source": 100}))
    # Upwinding's own diffusion depends a little on the frame.
    speed = found.summary["integrals"]["bulk_speed"] - 1
    assert speed == pytest.approx(still["integrals"]["bulk_speed"], rel=1e-3)
    assert found.summary["scalars"]["T"]["mean"] == pytest.approx(
        still["scalars"]["T"]["mean"], abs=1e-3
    )


def test_a_heated_block_of_steel_in_a_duct_converges_from_cold():
    """Its capacity must not hold the block back in pseudo-time, nor its wake upset Newton."""
    steel = {"diffusivity": 45, "capacity": 3.6e6, "source": "20/0.05^2"}
    tables = {
        "mesh": {"box": [[0, 1], [0, 0.15]], "cells": [40, 9]},
        "mesh.regions.block": "(abs(x - 0.225) < 0.025)*(y < 0.05)",
        "region.block": {"solid": True, "scalars": {"T": steel}},
        "turbulence": {"model": "k-omega-sst"},
        "scalars.T": {"diffusivity": 0.0255, "advection": 1207, "capacity": 1207},
        "boundary": {"xmin": {"velocity": [3, 0], "T": {"value": 293}}, "xmax": {"pressure": 0}},
        "output": {},
    }
    found = solve(load_case("ventilated-room", tables)).summary
    assert found["budget"]["T"]["crossed"] == pytest.approx(20, rel=1e-6)
    assert found["nonlinear_iterations"] <= 60
