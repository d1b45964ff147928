"""The loop over cells or facets that calls a kernel, written as C without loopy.

It covers what our forms need. The matrix is filled through a pointer to PETSc's function, since
linking to PETSc takes longer than compiling most kernels.
"""

import math
from typing import Any

ADDER = "add_to_matrix"
"""The variable that is to hold the address of `MatSetValuesBlockedLocal`."""
_TYPES = {"float64": "double", **{name: f"{name}_t" for name in ("int32", "uint32", "int64")}}
_HEADERS = "#include <math.h>\n#include <stdbool.h>\n#include <stdint.h>\n"
ADD_VALUES = 2


def _type(argument: Any) -> str:
    return _TYPES[getattr(argument.dtype, "numpy_dtype", argument.dtype).name]


def _row(nodes: Any) -> tuple[str, int]:
    """Return the address of the present cell's nodes, and their count."""
    if type(nodes).__name__ != "Map" or nodes.unroll:
        raise LookupError(nodes)
    arity = int(nodes.shape[1])
    return f"({nodes.values.name} + (int64_t){arity} * n)", arity


def _of_field(pack: Any, local: str) -> tuple[str, str, str]:
    width, access = math.prod(map(int, pack.outer.shape[1:])), pack.access.name
    if pack.view_index is not None or access not in ("READ", "INC", "WRITE"):
        raise LookupError(pack)
    if pack.map_ is None:
        return "", f"{pack.outer.name} + (int64_t){width} * n", ""
    row, arity = _row(pack.map_)
    loops = f"for (int i = 0; i < {arity}; i++) for (int j = 0; j < {width}; j++)"
    near, far = f"{local}[{width} * i + j]", f"{pack.outer.name}[(int64_t){width} * {row}[i] + j]"
    declared = f"{_type(pack.outer)} {local}[{arity * width}]"
    if access == "READ":
        return f"{declared}; {loops} {near} = {far};", local, ""
    return f"{declared} = {{0}};", local, f"{loops} {far} {'+' * (access == 'INC')}= {near};"


def _of_matrix(pack: Any, local: str) -> tuple[str, str, str]:
    if pack.access.name != "INC":
        raise LookupError(pack)
    (rows, height), (columns, width) = map(_row, pack.maps)
    size = height * width * math.prod(map(int, pack.dims[0][0]))
    added = f"{pack.outer.name}, {height}, {rows}, {width}, {columns}, {local}, {ADD_VALUES}"
    return f"double {local}[{size}] = {{0}};", local, f"{ADDER}({added});"


def _steps(pack: Any, local: str) -> tuple[str, str, str]:
    """Return what an argument needs before the kernel's call, in it, and after it."""
    kind = type(pack).__name__
    if kind == "GlobalPack" and pack.access.name == "READ":
        return "", pack.outer.name, ""
    return {"DatPack": _of_field, "MatPack": _of_matrix}[kind](pack, local)


def _wrapper(builder: Any, kernel: str) -> str:
    if builder.extruded or builder.single_cell or builder.forward_arguments:
        raise LookupError(builder)
    start, end, *pointers = builder.wrapper_args
    index, name = _type(start), builder.kernel.name
    matrices = {p.outer.name for p in builder.packed_args if type(p).__name__ == "MatPack"}
    arguments = [f"{index} const {start.name}", f"{index} const {end.name}"] + [
        f"void *{p.name}" if p.name in matrices else f"{_type(p)} *__restrict__ {p.name}"
        for p in pointers
    ]
    steps = (_steps(pack, f"local{place}") for place, pack in enumerate(builder.packed_args))
    before, passed, after = zip(*steps, strict=True)
    side = f"{index}, {index} const *"
    lines = [
        _HEADERS + kernel,
        f"int (*{ADDER})(void *, {side}, {side}, double const *, int);" * bool(matrices),
        f"void wrap_{name}({', '.join(arguments)})\n{{",
        f"for ({index} turn = {start.name}; turn < {end.name}; turn++) {{",
        f"{index} const n = {f'{pointers[0].name}[turn]' if builder.subset else 'turn'};",
        *before,
        f"{name}({', '.join(passed)});",
        *after,
        "}\n}\n",
    ]
    return "\n".join(filter(None, lines))


def wrapper_c(builder: Any, kernel: str) -> str | None:
    """Return a kernel's C with the loop that PyOP2's builder describes; None for an unusual one."""
    try:
        return _wrapper(builder, kernel)
    except LookupError:
        return None


def is_ours(code: str) -> bool:
    """Tell whether some code came from `wrapper_c`, and so needs no library but that of maths."""
    return code.startswith(_HEADERS)
