"""What the machine and the launcher offer."""

import ctypes
import os
import resource
import sys
from pathlib import Path

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this node lets us use: its memory, or its container's or job's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _GROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(megabytes):
        limits.append(int(megabytes) * 2**20)
    return min(limits)


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def return_freed_memory() -> None:
    """glibc keeps what is freed, and set-up leaves many gaps that nothing reuses."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def launched_tasks() -> int:
    """How many tasks the launcher says that it started."""
    values = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(value) for value in values if value.isdigit()), 1)


def writes_to_terminal() -> bool:
    """Open MPI gives each rank a terminal of its own, so there it is the launcher's that counts."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    return os.path.realpath(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))


def prepare_environment() -> None:
    """One thread per rank, unless the user chose otherwise. Call before NumPy and MPI start."""
    # Open MPI's `sm` guards each file with a machine-wide semaphore. A kill can leave it locked,
    # and opening a file of that name then hangs for ever.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^sm")
    ranks, here = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    if ranks and ranks == here and not {"OMPI_MCA_pml", "OMPI_MCA_btl"} & os.environ.keys():
        # Within one node, shared memory serves, and the search for a network is slow.
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
