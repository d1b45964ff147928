"""Helper processes for a lone rank that has cores to spare."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable

from mpi4py import MPI

from halocline.host.machine import STOP_SIGNALS

_PR_SET_PDEATHSIG = 1
_LIMIT = "HALOCLINE_COMPILERS"


def spare_cores() -> int:
    """Return how many helpers this process may fork."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    wanted = os.environ.get(_LIMIT, "")
    # A fork would keep any lock that another thread holds.
    may_fork = MPI.COMM_WORLD.size == 1 and threading.active_count() == 1
    may_fork &= not os.environ.get("PYOP2_NO_FORK_AVAILABLE")
    return max((int(wanted) if wanted.isdecimal() else cores) - 1, 0) * may_fork


def fork(work: Callable[[], object]) -> int | None:
    """Do some work in a copy of this process, and return its id; None if there is no room."""
    try:
        helper = os.fork()
    except OSError:
        return None
    if helper:
        return helper
    try:
        # A stop is its parent's affair, but it must not outlive that: it may hold a folder's lock.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if prctl := getattr(ctypes.CDLL(None), "prctl", None):
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        os.environ[_LIMIT] = "1"
        work()
    finally:
        os._exit(0)


def end(helper: int) -> None:
    """End a helper, whether or not it has done its work."""
    os.kill(helper, signal.SIGKILL)
    os.waitpid(helper, 0)
