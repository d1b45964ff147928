"""Real SLURM clusters, with all their files in a scratch folder: one node on loopback, or two in
namespaces of their own, each with its own network, name, processes and local disk."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from support.commands import environment, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({address})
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
ReturnToService=2
TmpFS={folder}/local
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/local/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
{nodes}
PartitionName=main Nodes=ALL Default=YES State=UP
"""


ADDRESSES = {"north": "10.77.0.1", "south": "10.77.0.2"}
"""On a link between the two nodes' namespaces, which has no way out."""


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


def _program(name):
    if not (path := shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")):
        pytest.skip(f"SLURM cannot be started: {name} is not installed")
    return path


class Cluster:
    """Calling it runs a SLURM command, and returns what that printed."""

    def __init__(self, stack, nodes, cpus, more=""):
        self._stack, (host, address) = stack, next(iter(nodes.items()))
        self.folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        )
        self.folder.chmod(0o755)
        self.local = self.folder / "local"
        self.local.mkdir()
        self.configuration, self._nodes = self.folder / "slurm.conf", nodes
        lines = (f"NodeName={name} NodeAddr={entry} CPUs={cpus}" for name, entry in nodes.items())
        settings = {"host": host, "address": address, "nodes": "\n".join([more, *lines])}
        settings |= {"ports": [_free_port(), _free_port()], "user": getpass.getuser()}
        self.configuration.write_text(CONFIGURATION.format(folder=self.folder, **settings))
        self.variables = environment(SLURM_CONF=self.configuration)
        self._log = stack.enter_context((self.folder / "daemons.log").open("w"))

    def on(self, node):
        """What goes before a command that is to run there."""
        return []

    def __call__(self, *words):
        words = [*self.on(next(iter(self._nodes))), *map(str, words)]
        done = subprocess.run(words, env=self.variables, capture_output=True, text=True)
        return done.stdout.strip() if done.returncode == 0 else f"failed: {done.stderr}"

    def _spawn(self, *words, stop=_stop):
        process = subprocess.Popen(words, env=self.variables, stdout=self._log, stderr=self._log)
        self._stack.callback(stop, process)
        return process

    def _start_daemon(self, node):
        self._spawn(*self.on(node), _program("slurmd"), "-D", "-N", node)

    def start(self):
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        (self.folder / "munge.key").chmod(0o400)
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        munge = (f"--{key}={self.folder}/munge.{name}" for key, name in files.items())
        _program("sbatch")
        self._spawn(_program("munged"), "--foreground", "--force", *munge)
        time.sleep(1)
        self._spawn(*self.on(next(iter(self._nodes))), _program("slurmctld"), "-D")
        time.sleep(1)
        for node in self._nodes:
            self._start_daemon(node)
        deadline = time.monotonic() + 60
        while self("sinfo", "--noheader", "--format=%t") != "idle":
            if time.monotonic() > deadline:
                said = (self.folder / "daemons.log").read_text()[-600:]
                pytest.skip(f"SLURM cannot be started: {said}")
            time.sleep(0.5)
        self._stack.callback(self, "scancel", "--partition=main")
        return self


class TwoNodes(Cluster):
    """`local` is another, empty folder on each node. Ranks on two nodes can talk over TCP only."""

    def __init__(self, stack):
        super().__init__(stack, ADDRESSES, 1, "SlurmdTimeout=15\nKillWait=5\nMpiDefault=none")
        self._holders, self._ports = {}, []
        names = {"localhost": "127.0.0.1", **ADDRESSES}
        (self.folder / "hosts").write_text(
            "".join(f"{entry} {name}\n" for name, entry in names.items())
        )
        self.variables |= {
            "TMPDIR": str(self.local),
            "OMPI_MCA_btl": "self,tcp",
            "OMPI_MCA_pml": "ob1",
        }
        self.variables |= {f"OMPI_MCA_{part}_tcp_if_include": "link0" for part in ("oob", "btl")}
        # Allowed to oversubscribe, Open MPI 5 puts both ranks on the first node.
        self.variables.pop("PRTE_MCA_rmaps_default_mapping_policy", None)
        self.variables.pop("OMPI_MCA_rmaps_base_oversubscribe", None)
        if subprocess.run(
            ["unshare", "--net", "--pid", "--fork", "true"], capture_output=True
        ).returncode:
            pytest.skip("two nodes need the right to make namespaces")
        for node in ADDRESSES:
            self._boot(node)

    def _first_process(self, node):
        holder = self._holders[node].pid
        return Path(f"/proc/{holder}/task/{holder}/children").read_text().strip()

    def on(self, node):
        spaces = ("--net", "--uts", "--mount", "--pid", "--ipc")
        return ["nsenter", "--target", self._first_process(node), *spaces, f"--wdns={Path.cwd()}"]

    def _run_on(self, node, *words):
        subprocess.run([*self.on(node), *map(str, words)], check=True, env=self.variables)

    def _boot(self, node):
        spaces = (
            "--net",
            "--uts",
            "--mount",
            "--ipc",
            "--pid",
            "--fork",
            "--kill-child",
            "--mount-proc",
        )
        # The first process must collect the orphans.
        init = ("bash", "-c", "while :; do sleep 1; done")
        self._holders[node] = self._spawn("unshare", *spaces, *init, stop=subprocess.Popen.kill)
        wait_until(lambda: self._first_process(node), seconds=10)
        time.sleep(0.3)
        self._run_on(node, "hostname", node)
        self._run_on(node, "mount", "--bind", self.folder / "hosts", "/etc/hosts")
        for private in (self.local, "/dev/shm"):
            self._run_on(node, "mount", "-t", "tmpfs", "none", private)
        self._plug_in(node)

    def _plug_in(self, node):
        """Each node has a cable to a bridge on the first, which outlives the others."""
        ip, first = _program("ip"), next(iter(ADDRESSES))
        if node == first:
            self._run_on(
                node, ip, "link", "add", "link0", "address", "02:00:00:00:00:01", "type", "bridge"
            )
        else:
            port, ends = (
                f"port{len(self._ports)}",
                [self._first_process(entry) for entry in (first, node)],
            )
            self._ports.append(port)
            peer = ["peer", "name", "link0", "address", "02:00:00:00:00:02", "netns", ends[1]]
            subprocess.run(
                [ip, "link", "add", port, "netns", ends[0], "type", "veth", *peer], check=True
            )
            self._run_on(first, ip, "link", "set", port, "master", "link0", "up")
        self._run_on(node, ip, "address", "add", f"{ADDRESSES[node]}/30", "dev", "link0")
        for device in ("lo", "link0"):
            self._run_on(node, ip, "link", "set", device, "up")

    def crash(self, node):
        """All its processes die at once, and its local disk is lost."""
        self._holders[node].kill()

    def reboot(self, node):
        self._boot(node)
        self._start_daemon(node)


@contextmanager
def one_node():
    with ExitStack() as stack:
        yield Cluster(stack, {socket.gethostname().split(".")[0]: "127.0.0.1"}, 2).start()


@contextmanager
def two_nodes():
    with ExitStack() as stack:
        yield TwoNodes(stack).start()
