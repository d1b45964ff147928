import re
import shutil
import sys
from pathlib import Path

import pytest

from halocline.cluster.script import templates_folder
from support.cavity import SMALL, TRANSIENT, cavity, nusselt
from support.commands import frames, halocline, history, settings, summary, table, wait_until
from support.manufactured import solve
from support.restarts import assert_same_history

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.fixture(autouse=True)
def _site():
    cache = Path(sys.prefix, ".cache")
    Path("site.toml").write_text(f'partition = "main"\nmax_requeues = 1\nseed_cache = "{cache}"\n')


def submit(slurm, *words):
    done = halocline(
        "job",
        *words,
        "--site=site.toml",
        "--time=02:00:00",
        "--submit",
        SLURM_CONF=slurm.configuration,
    )
    return re.search(r"Submitted batch job (\d+)", done.stdout)[1]


def wait_for_an_empty_queue(slurm):
    wait_until(lambda: slurm("squeue", "--noheader") == "", seconds=900, pause=0.5)
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def signal_after(slurm, job, folder, steps):
    wait_until(lambda: len(history(folder)) > steps or not slurm("squeue", "--noheader"), pause=0.1)
    assert slurm("scancel", "--batch", "--signal=USR1", job) == ""


def test_a_signalled_job_requeues_resumes_and_matches(slurm):
    overrides, folder = TRANSIENT | {"time.end": 0.25}, "it's $(here); & now"
    solve(cavity(overrides), output="whole")
    job = submit(
        slurm,
        "heated-cavity",
        *settings(overrides),
        "--tasks-per-node=2",
        "--output",
        folder,
        "-snes_max_it",
        "17",
    )
    signal_after(slurm, job, folder, 2)
    log = wait_for_an_empty_queue(slurm)
    assert "requeueing" in log and "Resuming from" in log, log
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    assert (
        summary(folder)["ranks"] == 2
        and "-snes_max_it 17" in Path(folder, "solver.opts").read_text()
    )
    assert_same_history(folder, "whole")
    assert frames(folder) == frames("whole")


def test_requeues_are_bounded(slurm):
    Path("site.toml").write_text(Path("site.toml").read_text().replace("= 1", "= 0"))
    job = submit(slurm, "heated-cavity", *settings(TRANSIENT | {"time.end": 100}), "--output=out")
    signal_after(slurm, job, "out", 1)
    assert "Stopped after 0 requeues" in wait_for_an_empty_queue(slurm)
    assert summary("out")["status"] == "stopped"


def test_a_launcher_that_abandons_its_ranks_fails_the_job_and_they_are_ended(slurm):
    """Open MPI 5's mpiexec does that when it loses a node, and exits with 0."""
    rank = f"{sys.executable} -c 'import time; time.sleep(60)'"
    Path("launch.sh").write_text(
        f'case $* in *--resume*) {rank} "$@" & echo $! >pid; esac; sleep 1'
    )
    Path("site.toml").write_text('partition = "main"\nlauncher = "sh launch.sh"\n')
    job = submit(slurm, "heated-cavity", "--output=out")
    assert "has not finished" in wait_for_an_empty_queue(slurm)
    assert "JobState=FAILED" in slurm("scontrol", "show", "job", job)
    words = Path("/proc", Path("pid").read_text().strip(), "cmdline")
    assert not words.exists() or not words.read_bytes()


@pytest.mark.long
def test_a_job_array_gives_its_table(slurm):
    submit(
        slurm, "heated-cavity", *settings(SMALL), "--sweep=parameters.Ra=1e3,2e3", "--output=out"
    )
    log = wait_for_an_empty_queue(slurm)
    rows = table("out/table.csv")
    assert [float(row["parameters.Ra"]) for row in rows] == [1e3, 2e3], log
    expected = nusselt(solve(cavity(parameters__Ra=2e3)).summary)
    assert float(rows[1]["flux.T.xmax"]) == pytest.approx(expected)


def test_a_job_searches_for_the_best_value(slurm):
    search = "--maximise=-(flux.T.xmax - 1.3)^2", "--over=parameters.Ra=1e3:3e3"
    submit(slurm, "heated-cavity", *settings(SMALL), *search, "--tasks-per-node=2", "--output=out")
    log = wait_for_an_empty_queue(slurm)
    assert summary("out")["study"] == "optimise", log
    best = summary(f"out/{summary('out')['best_run']}")
    assert best["ranks"] == 2 and nusselt(best) == pytest.approx(1.3, abs=0.01)


@pytest.mark.long
def test_a_weak_scaling_study(slurm):
    submit(
        slurm,
        "heated-cavity",
        *settings(SMALL),
        "--scaling=weak",
        "--tasks-per-node=2",
        "--output=out",
    )
    log = wait_for_an_empty_queue(slurm)
    one, two = table("out/table.csv")
    assert (one["ranks"], two["ranks"], one["efficiency"]) == ("1", "2", "1.0"), log
    assert int(two["unknowns"]) / int(one["unknowns"]) == pytest.approx(2, abs=0.3)


@pytest.mark.long
def test_the_template_works_by_hand(slurm):
    script = Path(shutil.copy(templates_folder() / "run.sbatch", "."))
    setting = f"halocline=({sys.executable} -m halocline)\nseed_cache={Path(sys.prefix, '.cache')}"
    script.write_text(script.read_text().replace("halocline=(halocline)", setting))
    job = slurm("sbatch", "--parsable", script, "heated-cavity", *settings(SMALL))
    log = wait_for_an_empty_queue(slurm)
    assert summary(f"results/job-{job}")["ranks"] == 2, log
