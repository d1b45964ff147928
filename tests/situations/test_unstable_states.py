"""Air that is heated from below. The references are our own, from runs in time."""

import math
from pathlib import Path

import pytest

from support.air import WARM_FLOOR, box, in_time
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("air")
CONDUCTED = 2.1e-4


def carried(overrides, cells=12, **arguments):
    found = solve(box({"boundary": WARM_FLOOR} | overrides, cells=cells), **arguments).summary
    return found["flux"]["T"]["ymax"], found


@pytest.mark.parametrize(("degrees", "flux"), [(0, 4.31e-4), (5, 4.454e-4)])
def test_a_steady_run_follows_the_growing_mode(degrees, flux):
    ours, found = carried({"parameters.tilt": math.radians(degrees)})
    assert ours == pytest.approx(flux, rel=0.005) and found["warnings"] == []


def test_below_the_onset_it_stays_at_rest():
    assert carried({"parameters.beta": 5e-4})[0] == pytest.approx(CONDUCTED)


def test_stability_and_continuation_still_give_the_unstable_state():
    flux, found = carried({}, stability=True)
    assert flux == pytest.approx(CONDUCTED) and found["stability"]["eigenvalues"][0][0] > 0
    path = {"continuation": {"parameter": "beta", "values": [1e-4, "beta"]}}
    assert carried(path)[0] == pytest.approx(CONDUCTED)


def test_until_steady_does_not_end_on_an_unstable_state():
    spectral = in_time(0.02, 200) | {"scheme.name": "spectral", "time.until_steady": 1e-4}
    flux, found = carried(spectral, cells=3)
    assert found["is_steady"] and flux == pytest.approx(4.311e-4, rel=0.005)


@pytest.mark.long
def test_a_plume_that_only_sways_keeps_its_steady_state():
    found = solve("open-plume", output="out").summary
    assert "may sway" in Path("out/run.log").read_text() and not found["warnings"]
