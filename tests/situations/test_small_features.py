"""What is smaller than a cell keeps its size, or is refused. The references are closed forms."""

import math
from pathlib import Path

import pytest

from halocline import InputError, build_case
from support.air import WARM_SIDE, box, in_time
from support.cavity import nusselt
from support.manufactured import solve

pytestmark = pytest.mark.xdist_group("air")
STILL = {"parameters.beta": 0}
CHIP = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.01, 0.006}; Rectangle(2) = {0, 0.006, 0, 0.01, 0.004}; Coherence;
Physical Surface("metal") = {1}; Physical Surface("air") = {2};
Physical Curve("base") = Curve In BoundingBox{-1, -1e-6, -1, 1, 1e-6, 1};
Physical Curve("face") = Curve In BoundingBox{-1, 0.0059, -1, 1, 0.0061, 1};
Physical Curve("lid") = Curve In BoundingBox{-1, 0.0099, -1, 1, 0.0101, 1};
Mesh.MeshSizeMax = 0.003;
"""


def test_a_heater_between_the_lines_of_a_box_has_its_own_length():
    heater = {
        "mesh.boundaries.heater": {"on": "ymin", "where": "abs(x - 0.01) < 0.0015"},
        "boundary": {"heater": {"T": {"flux": -0.1}}, "ymax": {"T": {"value": 293}}},
    }
    assert solve(box(STILL | heater)).summary["flux"]["T"]["heater"] == pytest.approx(-3e-4)


def test_a_thin_layer_keeps_its_resistance():
    layer = {"scalars.T.diffusivity": "if(abs(x - 0.0108) < 1e-4, 0.025, 0.6)"}
    found = solve(box(STILL | layer | {"boundary": WARM_SIDE})).summary
    assert nusselt(found) == pytest.approx(0.2 / (0.0198 / 0.6 + 0.0002 / 0.025))


def test_a_thin_layer_across_the_cells_is_refused():
    layer = {"scalars.T.diffusivity": "if(abs(x - 0.3*y - 0.008) < 1e-4, 0.025, 0.6)"}
    with pytest.raises(InputError, match=r"scalars\.T\.diffusivity"):
        solve(box(STILL | layer | {"boundary": WARM_SIDE}))


def test_a_narrow_source_gives_all_its_heat_to_spectral_elements():
    spot = "4e-4*exp(-((x - 0.0093)^2 + (y - 0.0108)^2)/4e-8)/(pi*4e-8)"
    overrides = STILL | in_time(0.1, 1) | {"scheme.name": "spectral", "scalars.T.source": spot}
    found = solve(box(overrides, cells=3)).summary
    assert found["scalars"]["T"]["mean"] == pytest.approx(294, abs=0.005)


@pytest.mark.parametrize(
    "law", ["if(TEST, 100*(1 + T/293), 0)", "if(TEST, 100*(1 + T/293), 1e-9*T)"]
)
def test_a_narrow_source_that_follows_the_scalar_keeps_its_integral(law):
    source = law.replace("TEST", "(x - 0.0093)^2 + (y - 0.0108)^2 < 2e-4^2")
    found = solve(box(STILL | {"scalars.T.source": source, "boundary": WARM_SIDE})).summary
    assert found["budget"]["T"]["crossed"] == pytest.approx(200 * math.pi * 4e-8, rel=5e-3)


def test_a_face_that_radiates_still_conducts():
    Path("chip.geo").write_text(CHIP)
    tables = {
        "mesh": {"file": "chip.geo"},
        "flow": {"viscosity": 1.5e-5},
        "scalars": {"T": {"diffusivity": 0.026}},
        "region": {"metal": {"solid": True, "scalars": {"T": {"diffusivity": 200}}}},
        "boundary": {
            "base": {"T": {"value": 333}},
            "lid": {"T": {"value": 293}},
            "face": {"T": {"flux": "5.1e-8*(T^4 - 293^4)"}},
        },
    }
    radiated, conducted = 0.01 * 5.1e-8 * (333**4 - 293**4), 0.026 * 40 * 0.01 / 0.004
    flux = solve(build_case(tables)).summary["flux"]["T"]
    expected = {"face": radiated, "lid": conducted, "base": -radiated - conducted}
    assert {name: flux[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def test_many_boundaries_each_keep_their_value():
    count = 24
    parts = {
        f"p{n}": {"on": "ymin", "where": f"abs({count}*x/0.02 - {n + 0.5}) < 0.5"}
        for n in range(count)
    }
    values = {
        f"p{n}": {"T": {"value": 293 + math.cos(math.pi * (n + 0.5) / count)}} for n in range(count)
    }
    overrides = {"mesh.boundaries": parts, "boundary": values, "output.probes.a": [0.002, 0.01]}
    found = solve(box(STILL | overrides, cells=count)).summary
    exact = math.cos(0.1 * math.pi) * math.cosh(math.pi / 2) / math.cosh(math.pi)
    assert found["probes"]["a"]["T"] - 293 == pytest.approx(exact, rel=5e-3)
