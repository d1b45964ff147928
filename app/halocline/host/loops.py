"""Firedrake's compiled loops, called with their arguments bound once.

PyOP2 spends a quarter of a millisecond on each call of a loop, which is more than the work itself
in a time step on a small mesh.
"""

import ctypes
from collections.abc import Sequence
from typing import Any

from pyop2 import global_kernel, op2
from pyop2.parloop import GlobalParloopArg, MatParloopArg

from halocline.host.pyop2_patches import load_alone, matrix_adder
from halocline.host.vector_c import loop_in_lanes


def _across_cells(loop: Any, comm: Any) -> tuple[Any, Sequence[Any]] | None:
    """Return a loop over all cells that takes several at once, and its arguments."""
    total, *inputs = loop.arguments
    is_matrix = isinstance(total, MatParloopArg)
    maps: list[Any] = [getattr(argument, "map_", None) for argument in loop.arguments]
    is_plain = all(
        isinstance(argument, GlobalParloopArg)
        or (type(nodes) is op2.Map and type(argument.data) is op2.Dat)
        for argument, nodes in list(zip(loop.arguments, maps, strict=True))[is_matrix:]
    )
    if is_matrix:
        maps[0], is_plain = total.maps[0], is_plain and total.maps[0] is total.maps[1]
    kernel = loop.global_kernel.local_kernel
    if not (is_plain and getattr(kernel, "in_lanes", False)):
        return None
    widths = [total.data.dims[0][0][0] if is_matrix else total.data.cdim]
    widths += [argument.data.cdim for argument in inputs]
    shapes = [
        nodes and (int(nodes.arity), int(width)) for width, nodes in zip(widths, maps, strict=True)
    ]
    index = f"{maps[0].values.dtype.name}_t"
    code = kernel.in_lanes + loop_in_lanes(kernel.name, shapes, index, is_matrix)
    function = load_alone(code, comm).loop
    function.argtypes, function.restype = [ctypes.c_int32] * 2 + [ctypes.c_void_p] * 2, None
    addresses = [matrix_adder()] + [
        address
        for argument, nodes in zip(loop.arguments, maps, strict=True)
        for address in (argument.data._kernel_args_[0], nodes and nodes._kernel_args_[0])
    ]
    subset = loop.iterset._kernel_args_[0] if isinstance(loop.iterset, op2.Subset) else None
    return function, [subset, (ctypes.c_void_p * len(addresses))(*addresses)]


def compiled(loop: Any, comm: Any, across_cells: bool) -> tuple[Any, Sequence[Any] | None]:
    """Return a loop's function and, if it is vectorised across cells, its own arguments."""
    found = _across_cells(loop, comm) if across_cells else None
    return found or (global_kernel.compile_global_kernel(loop.global_kernel, comm), None)


class Loops:
    """The compiled loops that assemble one vector or matrix."""

    def __init__(self, parloops: Sequence[Any], across_cells: bool = False) -> None:
        self._parloops = parloops
        self._sum = parloops[0].arguments[0].data
        self._is_shared = parloops[0].comm.size > 1
        read = (argument.data for loop in parloops for argument in loop.arguments[1:])
        self._inputs = list({id(dat): dat for dat in read if isinstance(dat, op2.Dat)}.values())
        self._calls = [
            (kernel, loop.iterset.size, arguments or loop.arglist)
            for loop in parloops
            for kernel, arguments in [compiled(loop, loop.comm, across_cells)]
        ]

    def add_up(self) -> None:
        """Assemble the sum from zero."""
        if self._is_shared:
            for exchange in ("global_to_local_begin", "global_to_local_end"):
                for values in self._inputs:
                    getattr(values, exchange)(op2.READ)
        is_matrix = isinstance(self._sum, op2.Mat)
        if is_matrix:
            self._sum.handle.zeroEntries()
        else:
            self._sum.data_wo_with_halos[:] = 0
        for kernel, size, arguments in self._calls:
            kernel(0, size, *arguments)
        if is_matrix:
            self._sum.handle.assemble()
        elif self._is_shared:
            self._sum.local_to_global_begin(op2.INC)
            self._sum.local_to_global_end(op2.INC)
