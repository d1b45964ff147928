"""Compiling many kernels side by side, into the caches where Firedrake then finds them."""

import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI
from pyop2 import mpi

from halocline.host.loops import compiled

Job = Callable[[], Any]

_UNCACHED_SECONDS = 0.15
_MOST_HELPERS = 7
_PR_SET_PDEATHSIG = 1


def compile_forms(forms: Sequence[tuple[Any, Any, bool]], comm: MPI.Comm) -> None:
    """Compile the loops of some assemblers, each with its tensor and whether to go across cells."""
    loops = {
        (loop.global_kernel.cache_key, across_cells): (loop, MPI.COMM_SELF, across_cells)
        for assembler, tensor, across_cells in forms
        for loop in assembler.parloops(tensor)
    }
    by_size = sorted(loops.values(), key=lambda job: _statements(job[0]), reverse=True)
    compile_in_parallel([partial(compiled, *job) for job in by_size], comm)


def _statements(loop: Any) -> int:
    return len(loop.global_kernel.local_kernel.code.default_entrypoint.instructions)


def compile_in_parallel(jobs: Sequence[Job], comm: MPI.Comm) -> None:
    """Spread jobs that only fill a cache on disk over the ranks, or over helper processes.

    One that fails here fails again where it is needed, which is where all ranks hear of it.
    """
    if len(jobs) < 2:
        return
    if comm.size == 1:
        _with_helpers(jobs)
        return
    with mpi.temp_internal_comm(comm) as internal:
        holder = _Holder()
        sharing_a_cache = mpi.compilation_comm(internal, holder)
        # Dealing back and forth evens out jobs that come largest first.
        rank, turn = sharing_a_cache.rank, 2 * sharing_a_cache.size
        _work([job for i, job in enumerate(jobs) if i % turn in (rank, turn - 1 - rank)])
        sharing_a_cache.barrier()


class _Holder:
    """PyOP2 counts a communicator as in use for as long as its holder lives."""


def _work(jobs: Sequence[Job]) -> None:
    for job in jobs:
        try:
            job()
        except Exception:
            return


def _with_helpers(jobs: Sequence[Job]) -> None:
    """Fork helpers for a lone process, once a slow job shows that the cache is cold."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    wanted = os.environ.get("HALOCLINE_COMPILERS", "")
    cores = int(wanted) if wanted.isdecimal() else cores
    # A fork would keep any lock that another thread holds.
    may_fork = MPI.COMM_WORLD.size == 1 and cores > 1 and threading.active_count() == 1
    may_fork &= not os.environ.get("PYOP2_NO_FORK_AVAILABLE")
    for done, job in enumerate(jobs if may_fork else (), start=1):
        started = time.monotonic()
        _work([job])
        if time.monotonic() - started > _UNCACHED_SECONDS:
            rest = jobs[done:]
            _fork(rest, min(cores - 1, len(rest) - 1, _MOST_HELPERS))
            return


def _end_with_parent() -> None:
    """Have Linux kill a helper when its parent dies, since it holds the output folder's lock."""
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _fork(jobs: Sequence[Job], count: int) -> None:
    # Each takes the number of its next job from a pipe, so none is idle while jobs are left.
    source, sink = os.pipe()
    os.write(sink, bytes(range(min(len(jobs), 256))))
    os.close(sink)

    def work() -> None:
        while number := os.read(source, 1):
            _work([jobs[number[0]]])

    helpers = []
    try:
        for _ in range(count):
            if not (helper := os.fork()):
                try:
                    signal.signal(signal.SIGTERM, signal.SIG_DFL)
                    _end_with_parent()
                    work()
                finally:
                    os._exit(0)
            helpers.append(helper)
    except OSError:
        pass  # No room for another process: the rest is done here.
    try:
        work()
    finally:
        os.close(source)
        for helper in helpers:
            os.waitpid(helper, 0)
