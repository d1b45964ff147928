"""A real one-node SLURM cluster on loopback, with all its files in a scratch folder."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from support.commands import environment

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser={user}
SlurmdUser={user}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes={host} Default=YES State=UP
"""


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _stop(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()


@pytest.fixture(scope="session")
def slurm():
    """Runs a SLURM command on the test cluster, and returns what it printed."""
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = {
        name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")
    }
    if not all(programs.values()):
        pytest.skip("SLURM cannot be started: munge, slurmctld, slurmd or sbatch is not installed")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        folder.chmod(0o755)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o400)
        host, ports = socket.gethostname().split(".")[0], [_free_port(), _free_port()]
        text = CONFIGURATION.format(host=host, ports=ports, folder=folder, user=getpass.getuser())
        (folder / "slurm.conf").write_text(text)
        variables = environment(SLURM_CONF=folder / "slurm.conf")

        def run(*words):
            done = subprocess.run(
                list(map(str, words)), env=variables, capture_output=True, text=True
            )
            return done.stdout.strip() if done.returncode == 0 else f"failed: {done.stderr}"

        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        munge = [
            "--foreground",
            "--force",
            *(f"--{k}={folder}/munge.{v}" for k, v in files.items()),
        ]
        log = stack.enter_context((folder / "daemons.log").open("w"))
        for name, words in (
            ("munged", munge),
            ("slurmctld", ["-D"]),
            ("slurmd", ["-D", "-N", host]),
        ):
            daemon = subprocess.Popen(
                [programs[name], *words], env=variables, stdout=log, stderr=log
            )
            stack.callback(_stop, daemon)
            time.sleep(1)
        deadline = time.monotonic() + 60
        while run("sinfo", "--noheader", "--format=%t") != "idle":
            if time.monotonic() > deadline:
                pytest.skip(
                    f"SLURM cannot be started: {(folder / 'daemons.log').read_text()[-600:]}"
                )
            time.sleep(0.5)
        run.configuration = folder / "slurm.conf"
        stack.callback(run, "scancel", "--partition=main")
        yield run
