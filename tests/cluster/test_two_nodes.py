"""A job on two nodes, whose ranks talk over TCP and keep their kernels on local disks."""

import sys
from pathlib import Path

import pytest

from support.cavity import TRANSIENT, cavity
from support.commands import frames, halocline, history, settings, summary, wait_until
from support.manufactured import solve
from support.restarts import assert_same_history
from support.slurm import two_nodes

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("slurm")]
LAUNCHERS = ["srun --mpi=pmix", "mpiexec"]
CASE = TRANSIENT | {"time.end": 0.4, "output.checkpoint_seconds": 0, "output.every": 10}


@pytest.fixture
def cluster():
    with two_nodes() as found:
        yield found


def submit(cluster, launcher, limit="02:00:00", is_seeded=True, overrides=CASE):
    site = f'launcher = "{launcher}"\nlocal_cache = "{cluster.local}"\nsignal_seconds = 60\n'
    Path("site.toml").write_text(site + f'seed_cache = "{sys.prefix}/.cache"\n' * is_seeded)
    words = ["--nodes=2", f"--time={limit}", "--site=site.toml", "--output=out", "--script=job.sh"]
    halocline("job", "heated-cavity", *settings(overrides), *words)
    return cluster("sbatch", "--parsable", "job.sh")


def said():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def assert_ends_as_its_twin(cluster, overrides=CASE):
    wait_until(lambda: cluster("squeue", "--noheader") == "", seconds=600, pause=1)
    assert Path("out/summary.json").exists() and "Resuming from" in said(), said()[-3000:]
    assert (summary("out")["status"], summary("out")["ranks"]) == ("converged", 2)
    solve(cavity(overrides), output="whole")
    assert_same_history("out", "whole")
    assert frames("out") == frames("whole")


def test_the_nodes_are_apart(cluster):
    script = f"hostname; touch {cluster.local}/$(hostname).mark; ls {cluster.local} | grep -c mark"
    assert sorted(cluster("srun", "--nodes=2", "sh", "-c", script).split()) == [
        "1",
        "1",
        "north",
        "south",
    ]


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_job_requeues_at_its_time_limit(cluster, launcher):
    """SLURM's own timer gives the signal, once the limit has been cut to the next minute."""
    overrides = CASE | {"time.end": 1.5}
    job = submit(cluster, launcher, is_seeded=launcher == "mpiexec", overrides=overrides)
    wait_until(lambda: len(history("out")) > 2 or not cluster("squeue", "--noheader"), pause=0.1)
    elapsed = cluster("squeue", "--noheader", "--format=%M").split(":")
    cluster("scontrol", "update", f"JobId={job}", f"TimeLimit={int(elapsed[0]) + 2}")
    wait_until(lambda: "requeueing" in said() or not cluster("squeue", "--noheader"), pause=0.5)
    cluster("scontrol", "update", f"JobId={job}", "TimeLimit=120")
    assert_ends_as_its_twin(cluster, overrides)
    assert "Stopped with a checkpoint; requeueing" in said()


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_job_survives_losing_a_node(cluster, launcher):
    job = submit(cluster, launcher)
    wait_until(lambda: len(history("out")) > 5 or not cluster("squeue", "--noheader"), pause=0.1)
    cluster.crash("south")
    wait_until(
        lambda: "Restarts=0" not in cluster("scontrol", "show", "job", job), seconds=240, pause=1
    )
    cluster.reboot("south")
    assert_ends_as_its_twin(cluster)
