"""A job on two nodes, whose ranks talk over TCP and keep their kernels on local disks."""

import subprocess
import sys
from pathlib import Path

import pytest

from support.cavity import TRANSIENT, cavity
from support.commands import frames, halocline, history, settings, summary, wait_until
from support.manufactured import solve
from support.restarts import assert_same_history
from support.slurm import ADDRESSES, two_nodes

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("slurm")]
LAUNCHERS = ["srun --mpi=pmix", "mpiexec"]
CASE = TRANSIENT | {"time.end": 0.1, "output.checkpoint_seconds": 0, "output.every": 10}


@pytest.fixture
def cluster():
    with two_nodes() as found:
        yield found


def submit(cluster, launcher, is_seeded=True):
    site = f'launcher = "{launcher}"\nlocal_cache = "{cluster.local}"\nsignal_seconds = 1800\n'
    Path("site.toml").write_text(site + f'seed_cache = "{sys.prefix}/.cache"\n' * is_seeded)
    words = ["--nodes=2", "--time=02:00:00", "--site=site.toml", "--output=out", "--script=job.sh"]
    halocline("job", "heated-cavity", *settings(CASE), *words)
    return cluster("sbatch", "--parsable", "job.sh")


def signal_ranks(cluster, signal):
    """Within a node's own processes."""
    for node in ADDRESSES:
        subprocess.run([*cluster.on(node), "pkill", signal, "^python"], check=True)


def said():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def assert_ends_as_its_twin(cluster):
    wait_until(lambda: cluster("squeue", "--noheader") == "", seconds=600, pause=1)
    logs = said()[-1500:] + (cluster.folder / "daemons.log").read_text()[-5000:]
    assert Path("out/summary.json").exists() and "Resuming from" in said(), logs
    assert (summary("out")["status"], summary("out")["ranks"]) == ("converged", 2)
    solve(cavity(CASE), output="whole")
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
    """The limit is cut, and the ranks are paused until SLURM's own timer has given its signal."""
    job = submit(cluster, launcher, is_seeded=launcher == "mpiexec")
    wait_until(lambda: len(history("out")) > 2 or not cluster("squeue", "--noheader"), pause=0.05)
    signal_ranks(cluster, "-STOP")
    cluster("scontrol", "update", f"JobId={job}", "TimeLimit=25")
    wait_until(lambda: any(Path("out").glob(".job-*/stop")), seconds=90, pause=0.5)
    cluster("scontrol", "update", f"JobId={job}", "TimeLimit=120")
    signal_ranks(cluster, "-CONT")
    assert_ends_as_its_twin(cluster)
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
