"""Firedrake's compiled loops for a vector, called with their arguments bound once.

PyOP2 spends a quarter of a millisecond on each call of a loop, which is more than the work itself
in a time step on a small mesh.
"""

from collections.abc import Sequence
from typing import Any

from pyop2 import global_kernel, op2


class Loops:
    """The compiled loops that assemble one vector."""

    def __init__(self, parloops: Sequence[Any]) -> None:
        self._parloops = parloops
        self._sum = parloops[0].arguments[0].data
        self._is_shared = parloops[0].comm.size > 1
        read = (argument.data for loop in parloops for argument in loop.arguments[1:])
        self._inputs = list({id(dat): dat for dat in read if isinstance(dat, op2.Dat)}.values())
        self._calls = [
            (
                global_kernel.compile_global_kernel(loop.global_kernel, loop.comm),
                loop.iterset.size,
                loop.arglist,
            )
            for loop in parloops
        ]

    def add_up(self) -> None:
        """Assemble the vector from zero."""
        if self._is_shared:
            for exchange in ("global_to_local_begin", "global_to_local_end"):
                for values in self._inputs:
                    getattr(values, exchange)(op2.READ)
        self._sum.data_wo_with_halos[:] = 0
        for kernel, size, arguments in self._calls:
            kernel(0, size, *arguments)
        if self._is_shared:
            self._sum.local_to_global_begin(op2.INC)
            self._sum.local_to_global_end(op2.INC)
