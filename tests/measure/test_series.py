"""Crossings, time means and periods, and the files of a time run."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from halocline import Stopped
from halocline.measure.crossings import first_crossing
from halocline.measure.window import over_window
from halocline.results.raster import covered
from halocline.results.section import Section
from support.cavity import TRANSIENT, cavity
from support.commands import history
from support.features import ROBUST, channel
from support.manufactured import solve


@pytest.mark.parametrize(
    ("values", "index"),
    [
        ([0, 1, 3, 0], 1.5),
        ([3, 2, 2, 1], 1),
        ([0, 1], None),
        ([0, np.nan, 3, 1], 2.5),
        ([2, 2], None),
    ],
)
def test_the_first_crossing(values, index):
    assert first_crossing(np.array(values, dtype=float), 2) == index


def test_means_and_periods_on_uneven_steps():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 700))
    phase = 2 * np.pi * times / 1.7
    columns = {
        "a.wave": 3 + np.sin(phase) + 0.3 * np.sin(2 * phase),
        "a.drift": 2 * times,
        "a.still": 1e-15 * np.sin(phase * 3),
    }
    rows = [{"time": t} | {k: v[i] for k, v in columns.items()} for i, t in enumerate(times)]
    found = over_window(rows, {"a": {"wave": 0, "drift": 0, "still": 0}}, 2, 2 + 6 * 1.7)
    assert found["mean"]["a"] == pytest.approx({"wave": 3, "drift": 14.2, "still": 0}, abs=1e-3)
    assert found["period"]["a"] == {
        "wave": pytest.approx(1.7, rel=1e-3),
        "drift": None,
        "still": None,
    }
    assert found["dominant_period"] == found["period"]["a"]["wave"]


def test_pixels_are_found_in_their_triangles():
    triangles = np.array([[(-1, -1), (9, -1), (9, 9)], [(-1, -1), (9, 9), (-1, 9)]], dtype=float)
    pixels, owners, shares = covered(triangles, np.array([5, 4]))
    assert len(np.unique(pixels, axis=0)) == 20
    assert np.einsum("pc,pca->pa", shares, triangles[owners]) == pytest.approx(pixels)


@pytest.mark.long
def test_a_picture_shows_the_shape_inside_each_cell():
    result = solve(channel(ROBUST))
    speed = Section(result.problem, result.fields["velocity"]).view(result.fields).panels["speed"]
    y = (np.arange(len(speed)) + 0.5) / len(speed)
    assert speed == pytest.approx(np.broadcast_to(4 * y * (1 - y), speed.T.shape).T)


def test_a_resumed_time_run_has_its_fronts_means_plot_and_whole_animation():
    front = {"of": "T", "level": 0.25, "start": [0, 0.5], "end": [1, 0.5]}
    outputs = {
        "crossings": {"front": front},
        "window": [0.01, 1],
        "every": 2,
        "force_history": True,
    }
    case = cavity(TRANSIENT, time__end=0.03, output=outputs, title="</script> & $5")
    for _ in range(4):
        with pytest.raises(Stopped):
            solve(case, output="out", resume=True, wall_seconds=0)
    result = solve(case, output="out", resume=True)
    rows, window = history("out"), result.summary["window"]
    x = result.summary["crossings"]["front"]["x"]
    assert result.sample([x, 0.5])["T"] == pytest.approx(0.25, abs=1e-5)
    assert rows[0]["crossings.front.x"] == "" and float(rows[-1]["crossings.front.x"]) == x
    speeds = [float(row["velocity.rms"]) for row in rows[2:]]
    assert window["end"] == 0.03 and window["dominant_period"] is None
    assert window["mean"]["velocity"]["rms"] == pytest.approx(np.trapezoid(speeds) / 4)
    assert float(rows[-1]["force.xmin.y"]) == result.summary["force"]["xmin"][1] > 0
    assert 0 < window["mean"]["force"]["xmin"][1] < result.summary["force"]["xmin"][1]
    assert Image.open("out/history.png").width > 800

    page = Path("out/animation.html").read_text()
    assert page.count("</script>") == 1 and "&lt;/script&gt; &amp; $5" in page
    times, pictures = map(json.loads, re.search(r"times = (.*), pictures = (.*);", page).groups())
    assert times == ["0", "0.01", "0.02", "0.03"] and len(pictures) == 2
    first, last = (
        np.array(Image.open(io.BytesIO(base64.b64decode(pictures[0][i].split(",")[1]))))
        for i in (0, -1)
    )
    assert np.ptp(first) == 0 and last[:, 0].min() > 240 and last[:, -1].max() < 10
