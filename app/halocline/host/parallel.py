"""Keeping the ranks in step."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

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


def on_any_rank(comm: MPI.Comm, holds: bool) -> bool:
    """Tell whether something holds on at least one rank."""
    return bool(comm.allreduce(holds)) if comm.size > 1 else holds


def total(comm: MPI.Comm, values: Any) -> Any:
    """Return the sum over the ranks."""
    return comm.allreduce(values) if comm.size > 1 else values


def value_range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """Return the least and greatest of all ranks' values; NaN if any is."""
    low, high = float(np.min(values, initial=np.inf)), float(np.max(values, initial=-np.inf))
    if comm.size == 1:
        return low, high
    ends = np.array(comm.allgather((low, high)))
    return float(ends[:, 0].min()), float(ends[:, 1].max())
