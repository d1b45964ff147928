from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import halocline as hc
from halocline.results.section import focus_of
from support import air, heat
from support.browser import Page, needs_browser
from support.cavity import nusselt
from support.commands import wait_until
from support.inputs import plain

TITLE = "</title><script>document.title = 'ran'</script> {{ 7*7 }} $x$"
TEXT = "document.body.innerText"


def assert_sound(page):
    assert page.value("[...document.images].every(image => image.naturalWidth > 300)")
    assert page.value("document.title") == TITLE and TITLE in page.value(TEXT)
    assert (page.errors, page.requests) == ([], [])


@needs_browser
def test_a_run_in_2d():
    summary = hc.solve(heat.air({"title": TITLE, "output.picture": True}), output="out").summary
    with Page("out/report.html") as page:
        text = page.value(TEXT)
        assert page.value("document.images.length") == 1
        assert_sound(page)
    error = summary["estimate"]["flux"]["T"]["xmax"]
    assert f"flux.T.xmax\t{nusselt(summary):.6g}\t{error:.2g}\tW/m" in text
    for words in ("laminar flow of air", "Heat balance", "128 cells", "Convergence", "firedrake 2"):
        assert words in text


def block_in_a_cube():
    """A heated block that a central slice would miss."""
    keys = {"title": TITLE, "mesh.box": [[0, 1]] * 3, "scheme": {"name": "stabilised", "degree": 0}}
    keys |= {"mesh.regions.block": "(x < 0.25)*(y < 0.25)*(z < 0.5)", "flow.force": [0, 0, "300*T"]}
    keys |= {"region.block": {"solid": True, "scalars": {"T": {"supply": 1}}}}
    keys |= {"output.planes.slant": {"point": [0.5] * 3, "normal": [1, -1, 0]}}
    return plain(keys | {"boundary.zmax.T.value": 0})


@needs_browser
def test_a_run_in_3d_has_a_view_that_turns():
    result = hc.solve(block_in_a_cube(), output="out")
    assert max(focus_of(result.problem)[:2]) < 0.25
    assert np.std(Image.open("out/plane-slant.png").convert("L")) > 30
    camera = "document.getElementById('view')._fullLayout.scene._scene.getCamera().eye"
    with Page("out/report.html") as page:
        wait_until(lambda: page.value(camera), 60)
        traces = page.value("document.getElementById('view').data.map(t => [t.name, t.x.length])")
        assert {"solids", "streamlines"} < dict(traces).keys() and dict(traces)["streamlines"] > 200
        assert page.value("document.getElementById('view')._context.showSendToCloud") is False
        before, picture = page.value(camera), page.picture()
        page.drag(600, page.value("document.getElementById('view').offsetTop") + 300, 200)
        assert abs(page.value(camera)["x"] - before["x"]) > 0.3 and page.picture() != picture
        assert_sound(page)


@needs_browser
def test_a_sweep():
    case = air.box({"title": TITLE, "boundary": air.WARM_SIDE, "output.picture": False})
    hc.sweep(case, {"parameters.hot": [298, 300]}, output="out", workers=1)
    with Page("out/report.html") as page:
        assert "2 of its 2 runs converged" in page.value(TEXT)
        assert (
            page.value("[...document.links].map(a => a.getAttribute('href'))")[1]
            == "run-1/report.html"
        )
        assert page.value("document.images.length") == 1
        assert_sound(page)


def test_a_run_that_is_stopped_says_so():
    with pytest.raises(hc.Stopped):
        hc.solve(
            air.box({"boundary": air.WARM_SIDE} | air.in_time(0.1, 9)),
            output="out",
            wall_seconds=1e-3,
        )
    assert "Stopped: " in Path("out/report.html").read_text()


def test_many_fields_lie_in_rows():
    scalars = {f"scalars.{name}": {"diffusivity": 1, "initial": 0} for name in "TUVWX"}
    panels = hc.solve(plain(scalars, cells=2)).plot().axes[:6]
    assert len({round(axes.get_position().y0, 6) for axes in panels}) == 2
