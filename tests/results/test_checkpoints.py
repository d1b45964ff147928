import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from halocline import InputError, Stopped, load_case, vary
from support.cavity import CONTROLLED, STEEP, TRANSIENT, cavity, nusselt, per_newton_step
from support.commands import (
    ROOT,
    environment,
    frames,
    halocline,
    history,
    settings,
    start,
    summary,
    wait_until,
)
from support.manufactured import solve
from support.marks import long
from support.restarts import assert_same_history, run_with_kills

EVERY_STEP = TRANSIENT | {"output.checkpoint_seconds": 0}
STORED = ROOT / "tests" / "data" / "format-1"


def checkpoints():
    return sorted(Path("out/checkpoint").glob("*.h5"))


@pytest.mark.parametrize("damage", [long("truncate"), "flip"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(damage, capsys):
    solve(cavity(TRANSIENT, time__end=0.04), output="whole")
    solve(cavity(EVERY_STEP, time__end=0.02), output="out")
    _, newest = checkpoints()
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes(content[: len(content) // 2] if damage == "truncate" else content)
    solve(cavity(EVERY_STEP, time__end=0.04), output="out", resume=True)
    assert f"warning: {newest} is damaged" in capsys.readouterr().err
    assert_same_history("out", "whole")
    assert frames("out") == frames("whole") and len(checkpoints()) == 2


def test_with_every_checkpoint_damaged_nothing_is_touched():
    solve(cavity(EVERY_STEP, time__end=0.01), output="out")
    for path in checkpoints():
        path.write_bytes(b"")
    with pytest.raises(InputError, match="no checkpoint can be read"):
        solve(cavity(EVERY_STEP), output="out", resume=True)
    assert summary("out")["time"] == 0.01


def test_a_full_disk_leaves_the_last_good_checkpoint():
    solve(cavity(TRANSIENT, time__end=0.01), output="out")
    before = {path: path.read_bytes() for path in checkpoints()}
    limit = len(next(iter(before.values()))) // 2
    # A limit on file size fails a write half way, as a full disk does. MPI must start before it.
    program = (
        "import resource, sys; from halocline.host import runtime; "
        "from halocline.cli.main import main; "
        f"runtime.start(); resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); "
        "sys.exit(main())"
    )
    words = ["run", "heated-cavity", "--output=out", "--resume", *settings(EVERY_STEP)]
    words += ["--set=output.paraview=false"]
    done = subprocess.run(
        [sys.executable, "-c", program, *words], capture_output=True, text=True, env=environment()
    )
    assert done.returncode != 0
    assert "is the disk full" in done.stderr
    assert {path: path.read_bytes() for path in checkpoints()} == before


def test_resuming_nothing_a_finished_run_and_a_changed_case():
    first = solve(cavity(), output="out", resume=True).summary
    stamps = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.*")}
    again = solve(cavity(solver__preset="iterative"), output="out", resume=True)
    assert again.summary == first and again.fields["T"].dat.data_ro.max() > 0.49
    with pytest.raises(InputError, match=r"mesh.cells \(was 6, now 8\); parameters.Pr"):
        solve(cavity(mesh__cells=8, parameters__Pr=1), output="out", resume=True)
    with pytest.raises(InputError, match="earlier run"):
        solve(cavity(), output="out")
    assert {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.*")} == stamps


def test_overwriting_spares_what_is_not_ours():
    solve(cavity(TRANSIENT, time__end=0.01), output="out")
    Path("out/notes.txt").write_text("mine")
    solve(cavity(), output="out", overwrite=True)
    assert frames("out") == [0] and Path("out/notes.txt").read_text() == "mine"
    Path("case.toml").write_text("# my own case")
    with pytest.raises(InputError, match="not from a run"):
        solve(cavity(), output=".", overwrite=True)


@pytest.mark.parametrize("method", ["bdf2", "imex"])
def test_the_default_control_takes_the_same_steps_after_any_stop(method):
    case = cavity(CONTROLLED, time__end=0.01, time__method=method, output__picture=False)
    whole = solve(case, output="whole")
    for _ in range(20 * len(whole.history)):
        with contextlib.suppress(Stopped):
            solve(case, output="out", resume=True, wall_seconds=0)
            break
    assert len(whole.history) > 5 and summary("out")["status"] == "converged"
    assert_same_history("out", "whole")


@pytest.mark.long
def test_a_solve_is_taken_up_between_newton_steps():
    whole = solve(cavity(STEEP), output="whole", solver="iterative").summary
    stops = 0
    while not Path("out/summary.json").exists() or summary("out")["status"] == "stopped":
        try:
            solve(cavity(STEEP), output="out", resume=True, wall_seconds=0, solver="iterative")
        except Stopped:
            stops += 1
    assert stops > 2 * len(history("whole"))
    assert_same_history("out", "whole", rel=1e-5)
    assert nusselt(summary("out")) == pytest.approx(nusselt(whole), rel=1e-8)
    assert per_newton_step(summary("out")) <= per_newton_step(whole) + 1


@pytest.mark.parametrize(
    "change",
    [
        {"mesh__cells": 14},
        long({"scheme__name": "semi-augmented"}),
        long({"parameters__Ra": 1.3e5}),
    ],
)
def test_starting_from_another_run(change):
    solve(cavity(STEEP), output="old")
    seeded, cold = solve(cavity(STEEP, **change), start_from="old"), solve(cavity(STEEP, **change))
    assert nusselt(seeded.summary) == pytest.approx(nusselt(cold.summary), rel=1e-8)
    work = [sum(row["nonlinear_iterations"] for row in run.history) for run in (seeded, cold)]
    assert work[0] < work[1] / 2


def test_a_stored_run_of_format_1_goes_on():
    shutil.copytree(STORED, "out")
    case = load_case("out/case.toml", {"time.end": 0.03})
    solve(case, output="out", resume=True)
    solve(vary(case, {"time.tolerance": False}), output="whole")
    assert len(history(STORED)) == 3
    assert_same_history("out", "whole")


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_cleanly_and_the_folder_is_locked_meanwhile(number):
    long = TRANSIENT | {"time.end": 100}
    process = start("run", "heated-cavity", "--output=out", *settings(long))
    try:
        wait_until(lambda: len(history("out")) > 2 or process.poll() is not None)
        with pytest.raises(InputError, match="another run is writing"):
            solve(cavity(long), output="out", resume=True)
        os.kill(process.pid, number)
        assert process.wait(120) == 75
    finally:
        process.kill()
    assert number.name in process.stderr.read()
    assert summary("out")["status"] == "stopped" and checkpoints()


@pytest.mark.parametrize(
    "overrides",
    [TRANSIENT, long(STEEP), long(TRANSIENT | {"scheme.name": "divergence-free"})],
    ids=["bdf2", "continuation", "divergence-free"],
)
def test_a_run_moves_from_one_rank_to_two_and_back(overrides):
    solve(cavity(overrides), output="whole")
    words = ["run", "heated-cavity", "--output=out", "--resume", *settings(overrides)]
    for ranks, steps in ((1, 1), (2, 2)):
        while len(history("out")) < steps + ("time.end" in overrides):
            with pytest.raises(Stopped):
                solve(cavity(overrides), output="out", resume=True, wall_seconds=0)
        Path("stop").touch()
        halocline(*words, "--stop-file=stop", ranks=ranks, status=75)
    halocline(*words)
    assert_same_history("out", "whole")
    assert frames("out") == frames("whole")


@pytest.mark.long
def test_kills_at_random_moments():
    solve(cavity(TRANSIENT), output="whole")
    kills, during_writes = run_with_kills(EVERY_STEP, "out", 3, random.Random(4))
    assert kills == 3 and during_writes >= 1
    assert_same_history("out", "whole")
    assert frames("out") == frames("whole")
