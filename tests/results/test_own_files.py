"""A run replaces only what a run wrote, and no failure of its output costs its result."""

import json
import shutil
import subprocess
from pathlib import Path

import meshio
import numpy as np
import pytest

from halocline import InputError, Simulation
from halocline.results import drawing, journal
from support.cavity import SMALL, TRANSIENT, cavity
from support.commands import command, environment, frames, halocline, history, settings, summary
from support.inputs import heated, kinds
from support.manufactured import solve

FIXED = TRANSIENT | {"time.end": 0.02, "output.picture": False}
MINE = ("wall-temperature.csv", "line-survey.csv", "profile.csv", "fields/notes.txt")


def put(folder, *names):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text("0,298\n1,299\n")


def test_the_users_files_survive_a_first_run_and_an_overwrite():
    put("data", *MINE[:3])
    line = {"output.lines.across": {"start": [0, 0.5], "end": [1, 0.5]}}
    solve(cavity(SMALL | line), output="data")
    put("data", MINE[3])
    solve(cavity(), output="data", overwrite=True)
    assert [Path("data", name).read_text() for name in MINE] == ["0,298\n1,299\n"] * 4
    assert not Path("data/line-across.csv").exists()


@pytest.mark.parametrize("name", ["wall-floor.csv", "history.csv", "fields.png"])
def test_a_users_file_with_the_name_of_an_output_is_refused(name):
    put("data", name)
    with pytest.raises(InputError, match=f"has {name}, not from a run"):
        solve(cavity(output__walls__floor="ymin"), output="data", overwrite=True)
    assert Path("data", name).read_text() == "0,298\n1,299\n"


def test_overwriting_spares_another_case_file_of_the_same_name():
    for folder, rayleigh in (("a", 1e3), ("b", 2e3)):
        Path(folder).mkdir()
        case = cavity(parameters__Ra=rayleigh, output__picture=False)
        Path(folder, "cell.toml").write_text(case.to_toml())
    for folder in "abab":
        halocline("run", f"{folder}/cell.toml", "--overwrite")
    found = {path.name: summary(path)["parameters"]["Ra"] for path in Path("results").iterdir()}
    assert found == {"cell": 1e3, "cell-2": 2e3}


def test_a_greek_name_is_written_and_meshio_reads_the_frame():
    walls = {"xmin": {"θ": {"value": 0.5}}, "xmax": {"θ": {"value": -0.5}}}
    greek = {"scalars": {"θ": {"diffusivity": 1}}, "flow.force": [0, "Ra*Pr*θ"], "boundary": walls}
    solve(heated(greek | {"parameters.Ra": 0}), output="out")
    assert summary("out")["flux"]["θ"]["xmax"] == pytest.approx(1)
    frame = meshio.read("out/fields/fields_0.vtu")
    assert frame.point_data["θ"].ravel() == pytest.approx(0.5 - frame.points[:, 0], abs=1e-6)


def test_a_picture_that_fails_costs_nothing_else_and_is_made_up_for(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(drawing, "draw_fields", lambda *_: 1 / 0)
        found = solve(cavity(), output="out").summary
    assert summary("out")["status"] == "converged" and any(Path("out/checkpoint").glob("*.h5"))
    assert "output" in kinds(found) and "fields.png" in found["warnings"][-1]["message"]
    again = solve(cavity(), output="out", resume=True).summary
    assert "output" not in kinds(again) and Path("out/fields.png").exists()


def test_a_full_disk_keeps_the_checkpoint_and_the_summary_and_is_one_line():
    Path("small").mkdir()
    mount = "mount -t tmpfs -o size=4m tmpfs small"
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run([*inside, mount], capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    overrides = FIXED | {"time.end": 0.4, "output.every": 1}
    words = command("run", "heated-cavity", "--output=small/r", *settings(overrides))
    script = f'{mount}; "$@"; status=$?; cp -r small/r out; exit $status'
    done = subprocess.run(
        [*inside, script, "sh", *words], capture_output=True, text=True, env=environment()
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "the disk is full" in done.stderr.splitlines()[-1]
    assert summary("out")["time"] == pytest.approx(0.4) and 1 < len(frames("out")) < 81
    longer = cavity(overrides, time__end=0.41)
    assert len(solve(longer, output="out", resume=True).history) == 83


def test_the_index_of_frames_is_appended_to():
    inodes = set()
    with Simulation(cavity(FIXED, output__every=1), output="out", quiet=True) as simulation:
        while not simulation.done:
            simulation.step()
            inodes.add(Path("out/fields.pvd").stat().st_ino)
            # A second name keeps a replaced file's number from being used again.
            Path(f"link-{len(frames('out'))}").hardlink_to("out/fields.pvd")
    assert len(inodes) == 1 and frames("out") == pytest.approx(np.arange(5) * 0.005)


def test_older_rows_are_stored_once_and_come_back(monkeypatch):
    monkeypatch.setattr(journal, "PART", 2)
    solve(cavity(FIXED, time__end=0.04), output="whole")
    solve(cavity(FIXED), output="out")
    parts = sorted(Path("out/checkpoint").glob("rows-*.json"))
    assert [len(json.loads(path.read_text())) for path in parts] == [2, 2]
    shutil.copytree("out", "damaged")
    solve(cavity(FIXED, time__end=0.04), output="out", resume=True)
    assert [row["time"] for row in history("out")] == [row["time"] for row in history("whole")]
    Path("damaged/checkpoint", parts[0].name).write_text("[]")
    with pytest.raises(InputError, match="missing or damaged"):
        solve(cavity(FIXED, time__end=0.04), output="damaged", resume=True)


@pytest.mark.parametrize("base", [SMALL, FIXED])
def test_a_finished_run_that_is_resumed_measures_a_new_probe(base):
    solve(cavity(base), output="out")
    probed = cavity(base, output__probes__a=[0.2, 0.3])
    resumed = solve(probed, output="out", resume=True).summary["probes"]["a"]
    assert resumed == pytest.approx(solve(probed).summary["probes"]["a"], rel=1e-7)
    assert summary("out")["probes"]["a"] == resumed
