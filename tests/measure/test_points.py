from pathlib import Path

import pytest

from halocline import InputError
from halocline.cli.main import main
from support.inputs import MIXED, plain
from support.manufactured import solve
from support.meshes import annulus, medit_grid


def ring(**output):
    walls = {"inner": {"T": {"value": 1}}, "outer": {"T": {"value": 0}}}
    return plain(MIXED | {"mesh": {"file": annulus(0.5, 1)}, "boundary": walls, "output": output})


def test_a_probe_or_a_line_may_end_on_a_curved_wall():
    line = {"start": [0.3, 0.4], "end": [0.6, 0.8], "points": 5}
    summary = solve(ring(probes={"top": [0, 1]}, lines={"gap": line})).summary
    assert summary["probes"]["top"]["T"] == pytest.approx(0, abs=1e-3)
    assert summary["lines"]["gap"]["T"]["min_at"] == [0.6, 0.8]


def test_a_probe_on_the_wall_of_a_medit_file():
    Path("m.mesh").write_text(medit_grid([0, 0.35, 0.6, 0.695, 0.7], [0, 0.25, 0.5]))
    walls = {"1": {"T": {"value": 1}}, "2": {"T": {"value": 0}}}
    case = plain(
        MIXED | {"mesh.file": "m.mesh", "boundary": walls, "output.probes.wall": [0.7, 0.25]}
    )
    assert solve(case).summary["probes"]["wall"]["T"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"probes": {"a": [0, 1.02]}}, "probes.a: lies outside"),
        ({"lines": {"a": {"start": [0, 0], "end": [0.1, 0.1]}}}, "lines.a: lies outside"),
        ({"planes": {"a": {"point": [3, 0], "normal": [1, 0]}}}, "planes.a: does not cut"),
    ],
)
def test_check_refuses_what_a_run_would(output, message, capsys):
    Path("ring.toml").write_text(ring(**output).to_toml())
    assert main(["check", "ring.toml"]) == 2 and message in capsys.readouterr().err
    with pytest.raises(InputError, match=message):
        solve("ring.toml")
