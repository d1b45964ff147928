"""Keeping the ranks in step."""

import math
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from mpi4py import MPI

from halocline.errors import HaloclineError
from halocline.host.machine import all_arrive

Value = TypeVar("Value")


def on_root(comm: MPI.Comm, action: Callable[..., Value], *arguments: Any) -> Value:
    """Run `action` on rank 0. Every rank gets its result, or raises its error."""
    outcome: tuple[Any, Exception | None] = (None, None)
    if comm.rank == 0:
        try:
            outcome = (action(*arguments), None)
        except (HaloclineError, OSError, MemoryError) as error:
            outcome = (None, error)
        except Exception as error:
            # A library's own error may not bear pickling.
            comm.bcast((None, HaloclineError(f"{type(error).__name__}: {error}")))
            raise
    result, failure = comm.bcast(outcome)
    if failure is not None:
        raise failure
    return result


def on_first_ranks(comm: MPI.Comm, count: int, action: Callable[[MPI.Comm], Value]) -> Value | None:
    """Run `action` on so many ranks, while the others sleep and then get None, or its error."""
    if count >= comm.size:
        return action(comm)
    few = comm.Split(0 if comm.rank < count else MPI.UNDEFINED)
    result, failure = None, None
    if few != MPI.COMM_NULL:
        for_failing = few.Dup()
        try:
            result = action(few)
        except (HaloclineError, OSError, MemoryError) as error:
            # One that is not on all of them must not leave the rest waiting.
            if not all_arrive(for_failing):
                raise
            failure = error
    arrival = comm.Ibarrier()
    while not arrival.Test():
        time.sleep(0.02)
    if (failure := comm.bcast(failure)) is not None:
        raise failure
    return result


@cache
def _side_channel_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda _, __, copy: copy.Free())


def side_channel(comm: MPI.Comm) -> MPI.Comm:
    """Return the one copy of a communicator on which ranks may meet after a failure."""
    if comm.Get_attr(key := _side_channel_key()) is None:
        comm.Set_attr(key, comm.Dup())
    return cast("MPI.Comm", comm.Get_attr(key))


def exchanged(comm: MPI.Comm, parts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Send each rank its array, and return what each has sent. Their rows are all of one kind."""
    if comm.size == 1:
        return list(parts)
    sent, lengths = np.concatenate(parts), np.array([len(part) for part in parts])
    comm.Alltoall(lengths, arriving := np.empty_like(lengths))
    received = np.empty((arriving.sum(), *sent.shape[1:]), dtype=sent.dtype)
    width = math.prod(sent.shape[1:])
    comm.Alltoallv([np.ascontiguousarray(sent), width * lengths], [received, width * arriving])
    return np.split(received, np.cumsum(arriving)[:-1])


def on_any_rank(comm: MPI.Comm, holds: bool) -> bool:
    """Tell whether something holds on at least one rank."""
    if comm.size == 1:
        return holds
    comm.Allreduce(MPI.IN_PLACE, flag := bytearray([bool(holds)]), MPI.BOR)
    return bool(flag[0])


def total(comm: MPI.Comm, values: Any) -> Any:
    """Return the sum over the ranks."""
    if comm.size > 1 and getattr(values, "dtype", None) == np.float64 and values.ndim:
        comm.Allreduce(MPI.IN_PLACE, sums := np.array(values, order="C"))
        return sums
    return comm.allreduce(values) if comm.size > 1 else values


def value_range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """Return the least and greatest of all ranks' values; NaN if any is."""
    low, high = float(np.min(values, initial=np.inf)), float(np.max(values, initial=-np.inf))
    if comm.size == 1:
        return low, high
    comm.Allgather(np.array([low, high]), ends := np.empty((comm.size, 2)))
    return float(ends[:, 0].min()), float(ends[:, 1].max())
