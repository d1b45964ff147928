"""What the machine and the launcher offer."""

import ctypes
import hashlib
import os
import platform
import resource
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_WITHOUT_UCX = {"OMPI_MCA_pml": "ob1", "UCX_MEM_EVENTS": "no"}
"""UCX takes a third of a second to hook into malloc as it is loaded, even if nothing uses it."""
_ALONE = _WITHOUT_UCX | {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def group_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limits of this process's control groups, of both versions."""
    places = [("", ""), ("memory", "")]
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            places.append((controllers and "memory", group.lstrip("/")))
    for controller, group in places:
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            if (text := _text(root / "sys/fs/cgroup" / controller / folder / name)).isdecimal():
                yield int(text)


def available_memory() -> int:
    """Return the bytes that we may use: the node's memory, or a container's or job's limit."""
    by_cpu = _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    of_job = [
        2**20 * megabytes for megabytes in (_count("SLURM_MEM_PER_NODE"), by_cpu) if megabytes
    ]
    return min(
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *group_limits(), *of_job, 2**62
    )


def processor_kind() -> str:
    """Return a key that two processors share only if code tuned to one runs on the other."""
    flags = {platform.machine()}
    for line in _text(Path("/proc/cpuinfo")).partition("\n\n")[0].splitlines():
        if line.startswith(("flags", "Features")):
            flags.update(line.split())
    return hashlib.sha256(" ".join(sorted(flags)).encode()).hexdigest()[:10]


@contextmanager
def signals_held(*numbers: int) -> Iterator[None]:
    """Block signals for a while, by default those that ask for a stop.

    Launchers signal a rank's whole process group. A program that is started meanwhile never gets
    these, and we get them afterwards.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers or STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def peak_memory() -> int:
    """Return the most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def return_freed_memory() -> None:
    """Give freed memory back to the system.

    glibc keeps what is freed, and set-up leaves many gaps that nothing reuses.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def launcher() -> str:
    """Return the `mpiexec` beside this Python, where `make install` puts its MPI's own."""
    beside = Path(sys.executable).with_name("mpiexec")
    return str(beside) if beside.exists() else "mpiexec"


def launched_tasks() -> int:
    """Return how many tasks the launcher says that it started."""
    # A shell from `srun -n 4 --pty bash` has the step's size too, but starts one of us only.
    is_by_hand = "SLURM_PTY_PORT" in os.environ
    is_by_hand = is_by_hand and _text(Path(f"/proc/{os.getppid()}/comm")) != "slurmstepd"
    return next(filter(None, map(_count, _SIZE_VARIABLES[: 3 - is_by_hand])), 1)


def is_launched() -> bool:
    """Tell whether `mpiexec` or `srun` has started this process."""
    return any(name.startswith(("PMI", "OMPI_COMM_WORLD", "SLURM_STEP_ID")) for name in os.environ)


def writes_to_terminal() -> bool:
    """Tell whether our output goes to a terminal.

    Open MPI gives each rank a terminal of its own, so there it is the launcher's that counts.
    """
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    return os.path.realpath(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))


def environment_defaults() -> dict[str, str]:
    """Return one thread per rank and safe MPI and HDF5 settings, where the user has set none."""
    # Open MPI's `sm` guards each file with a machine-wide semaphore. A kill can leave it locked,
    # and opening a file of that name then hangs for ever. `lockedfile` overflows on a long path.
    wanted = {"OMPI_MCA_sharedfp": "^sm,lockedfile"}
    # HDF5 fails where `flock` does. No checkpoint is read before it is whole, so none needs a lock.
    wanted["HDF5_USE_FILE_LOCKING"] = "FALSE"
    ranks, here = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    if ranks and ranks == here and not {"OMPI_MCA_pml", "OMPI_MCA_btl"} & os.environ.keys():
        # Within one node, shared memory serves, and the search for a network is slow.
        wanted |= _WITHOUT_UCX | {"OMPI_MCA_btl": "self,vader"}
    wanted |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return {name: value for name, value in wanted.items() if name not in os.environ}


def prepare_environment() -> None:
    """Set `environment_defaults` for a process of our own. Call it before NumPy and MPI start."""
    os.environ.update(environment_defaults())


@contextmanager
def environment_with(variables: dict[str, str]) -> Iterator[None]:
    """Add variables to the environment for a while."""
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)


@contextmanager
def singleton_if_not_launched() -> Iterator[None]:
    """Let MPI start as a singleton within the block, if no launcher started us.

    A process that no launcher started needs neither Open MPI's daemon nor its search for a network,
    which take a third of a second. Its children are not told.
    """
    is_tuned = _ALONE.keys() & os.environ.keys()
    settings = {} if is_launched() or is_tuned else _ALONE
    with environment_with(settings):
        yield


def all_arrive(comm: Any, seconds: float = 3) -> bool:
    """Tell whether every rank comes here soon. `comm` must serve nothing else."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
