"""Compiling many kernels side by side, into the caches where Firedrake then finds them."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from mpi4py import MPI
from pyop2 import mpi

from halocline.host import forking
from halocline.host.loops import compiled

Job = Callable[[], Any]

_UNCACHED_SECONDS = 0.06
_MOST_HELPERS = 7


def compile_forms(forms: Sequence[tuple[Any, Any, bool]], comm: MPI.Comm) -> None:
    """Compile the loops of some assemblers, each with its tensor and whether to go across cells."""
    loops = {
        (loop.global_kernel.cache_key, across_cells): (loop, MPI.COMM_SELF, across_cells)
        for assembler, tensor, across_cells in forms
        for loop in assembler.parloops(tensor)
    }
    by_size = sorted(loops.values(), key=lambda job: _size(job[0]), reverse=True)
    compile_in_parallel([partial(compiled, *job) for job in by_size], comm)


def _size(loop: Any) -> int:
    code = loop.global_kernel.local_kernel.code
    return len(code) if isinstance(code, str) else 0


def compile_in_parallel(jobs: Sequence[Job], comm: MPI.Comm) -> None:
    """Spread jobs that only fill a cache on disk over the ranks, or over helper processes.

    The longest should come first. One that fails here fails again where it is needed, which is
    where all ranks hear of it.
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
        with suppress(Exception):
            for job in (job for i, job in enumerate(jobs) if i % turn in (rank, turn - 1 - rank)):
                job()
        sharing_a_cache.barrier()


class _Holder:
    """PyOP2 counts a communicator as in use for as long as its holder lives."""


def _with_helpers(jobs: Sequence[Job]) -> None:
    """Fork helpers for a lone process, once one of the short jobs shows that the cache is cold."""
    for left in reversed(range(2, len(jobs)) if forking.spare_cores() else ()):
        started = time.monotonic()
        with suppress(Exception):
            jobs[left]()
        if time.monotonic() - started > _UNCACHED_SECONDS:
            Helpers(jobs[:left], min(forking.spare_cores(), left - 1, _MOST_HELPERS)).join()
            return


class Helpers:
    """Some processes that work through a list of jobs, while their parent goes on."""

    def __init__(self, jobs: Sequence[Job], count: int) -> None:
        # Each takes the number of its next job from a pipe, so none is idle while jobs are left.
        self._jobs, (self._source, sink) = jobs, os.pipe()
        os.write(sink, bytes(range(min(len(jobs), 256))))
        os.close(sink)
        self._helpers = list(filter(None, (forking.fork(self._work) for _ in range(count))))

    def _work(self) -> None:
        while number := os.read(self._source, 1):
            with suppress(Exception):
                self._jobs[number[0]]()

    def join(self) -> None:
        """Help with the jobs that are left, and wait for the last."""
        try:
            self._work()
            while self._helpers:
                os.waitpid(self._helpers[-1], 0)
                self._helpers.pop()
        finally:
            self.end()

    def end(self) -> None:
        """Give up the jobs that are left."""
        os.close(self._source)
        for helper in self._helpers:
            forking.end(helper)
