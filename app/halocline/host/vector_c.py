"""A kernel of TSFC's and its loop as C text, for several cells at once (Sun et al., 2020).

The loops of a sum-factorised kernel are too short for a processor's vector instructions. So each
lane of a vector takes another cell.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from typing_extensions import override

from halocline.host.plain_c import FUNCTIONS, Kernel, Writer
from halocline.host.wrapper_c import ADD_VALUES

_HEAD = """#include <math.h>
#include <stdint.h>
#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define EACH for (int lane = 0; lane < LANES; ++lane)
#define SPREAD(x) ((x) - (lanes) {0})
static inline lanes choose(mask is, lanes yes, lanes no)
{ return (lanes) ((is & (mask) yes) | (~is & (mask) no)); }
"""
_OF_CONSTANT = "c_"
"""How TSFC begins the name of an argument that all cells share."""
_BINARY = ("pow", "atan2", "fmin", "fmax")


def _by_lane(name: str) -> str:
    given, used = (
        ("lanes a, lanes b", "a[lane], b[lane]") if name in _BINARY else ("lanes a", "a[lane]")
    )
    return (
        f"static inline lanes each_{name}({given}) {{ EACH a[lane] = {name}({used}); return a; }}"
    )


class _VectorWriter(Writer):
    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        self._shared = {a.name for a in kernel.arguments if a.name.startswith(_OF_CONSTANT)}
        self._shared |= {t.name for t in kernel.temporaries if t.initializer is not None}
        self._lanes_read = 0

    def _spread(self, node: Any) -> str:
        before, text = self._lanes_read, self.text(node)
        return text if self._lanes_read > before else f"SPREAD({text})"

    @override
    def entry(self, name: str, indices: Sequence[Any]) -> str:
        self._lanes_read += name not in self._shared
        return super().entry(name, indices)

    @override
    def text(self, node: Any) -> str:
        kind, spread = type(node).__name__, self._spread
        if kind == "Quotient":
            return f"(1.0 * {self.text(node.numerator)} / {self.text(node.denominator)})"
        if kind == "Power":
            if node.exponent in (2, 3):
                return f"({' * '.join([self.text(node.base)] * int(node.exponent))})"
            return f"each_pow({spread(node.base)}, {spread(node.exponent)})"
        if kind == "Comparison":
            return f"({spread(node.left)} {node.operator} {spread(node.right)})"
        if kind in ("LogicalAnd", "LogicalOr"):
            operator = " & " if kind == "LogicalAnd" else " | "
            return f"({operator.join(map(self.text, node.children))})"
        if kind == "If":
            branches = f"{spread(node.then)}, {spread(node.else_)}"
            return f"choose((mask) {self.text(node.condition)}, {branches})"
        if kind == "Call":
            function = getattr(node.function, "function", node.function)
            return f"each_{FUNCTIONS[function.name]}({', '.join(map(spread, node.parameters))})"
        return super().text(node)

    @override
    def declaration(self, name: str, variable: Any) -> str:
        if variable.initializer is not None and variable.read_only:
            return super().declaration(name, variable)
        if variable.initializer is not None or variable.dtype.numpy_dtype.name != "float64":
            raise LookupError(name)
        # At high degree the arrays would not fit on the stack.
        return f"{'static ' * (math.prod(variable.shape) > 64)}lanes {self.sized(name)};"

    @override
    def assignment(self, step: Any) -> str:
        if type(step.expression).__name__ in ("Comparison", "LogicalAnd", "LogicalOr"):
            raise LookupError(step)
        return f"{self.text(step.assignee)} = {self._spread(step.expression)};"

    @override
    def type_of(self, argument: Any) -> str:
        if argument.dtype.numpy_dtype.name != "float64":
            raise LookupError(argument)
        return "double" if argument.name in self._shared else "lanes"


def _added_to_vector(nodes: int, width: int) -> Iterator[str]:
    yield f"for (int lane = 0; lane < count; ++lane) for (int n = 0; n < {nodes}; ++n)"
    yield f"for (int c = 0; c < {width}; ++c)"
    yield f"values0[(int64_t) map0[cell[lane] * {nodes} + n] * {width} + c]"
    yield f"+= local0[n * {width} + c][lane];"


def _added_to_matrix(nodes: int, width: int, index: str) -> Iterator[str]:
    size, side = (nodes * width) ** 2, f"{index}, {index} const *"
    yield f"static double cells[LANES][{size}];"
    yield f"for (int n = 0; n < {size}; ++n) EACH cells[lane][n] = local0[n][lane];"
    yield f"int (*add)(void *, {side}, {side}, double const *, int) = given[-1];"
    yield "for (int lane = 0; lane < count; ++lane) {"
    yield f"{index} const *row = map0 + cell[lane] * {nodes};"
    yield f"add(values0, {nodes}, row, {nodes}, row, cells[lane], {ADD_VALUES}); }}"


def _loop(
    name: str, shapes: Sequence[tuple[int, int] | None], index: str, is_matrix: bool
) -> Iterator[str]:
    inputs = [(i, shape) for i, shape in enumerate(shapes) if shape]
    sizes = {i: (nodes * width) ** (1 + (is_matrix and not i)) for i, (nodes, width) in inputs}
    yield f"void loop(int32_t start, int32_t end, {index} const *cells_of, void **given) {{"
    yield from (f"static lanes local{i}[{size}];" for i, size in sizes.items())
    yield "given += 1;"
    yield "for (int64_t first = start; first < end; first += LANES) {"
    yield "int count = end - first < LANES ? end - first : LANES;"
    # Lanes past the last cell repeat the first, and are not added up.
    yield "int64_t cell[LANES]; EACH cell[lane] = first + lane * (lane < count);"
    yield "if (cells_of) EACH cell[lane] = cells_of[cell[lane]];"
    for i, (nodes, width) in inputs:
        yield f"double *values{i} = given[{2 * i}]; {index} const *map{i} = given[{2 * i + 1}];"
        if not i:
            yield f"for (int n = 0; n < {sizes[0]}; ++n) local0[n] = SPREAD(0.0);"
            continue
        yield f"EACH {{ {index} const *row = map{i} + cell[lane] * {nodes};"
        yield f"for (int n = 0; n < {nodes}; ++n) for (int c = 0; c < {width}; ++c)"
        yield f"local{i}[n * {width} + c][lane] = values{i}[(int64_t) row[n] * {width} + c]; }}"
    passed = (f"local{i}" if shape else f"given[{2 * i}]" for i, shape in enumerate(shapes))
    yield f"{name}({', '.join(passed)});"
    shape = inputs[0][1]
    yield from _added_to_matrix(*shape, index) if is_matrix else _added_to_vector(*shape)
    yield "}}"


def in_lanes(kernel: Kernel) -> str:
    """Return a kernel for several cells at once; nothing if it cannot be written so."""
    try:
        function = _VectorWriter(kernel).function()
    except LookupError:
        return ""
    used = (_by_lane(name) for name in FUNCTIONS.values() if f"each_{name}(" in function)
    return "\n".join([_HEAD, *used, function])


def loop_in_lanes(
    name: str, shapes: Sequence[tuple[int, int] | None], index: str, is_matrix: bool
) -> str:
    """Return the C function `loop`, which assembles over cells with a kernel of `in_lanes`.

    It takes the cells of a subset, or null. Its last argument starts with the address of
    `MatSetValuesBlockedLocal`.

    Args:
        name: The kernel's.
        shapes: For each argument, its nodes in a cell and its components; None for a constant.
            The first is the sum. `loop` takes two addresses for each: its values and its map.
        index: The C type of the maps.
        is_matrix: Whether the sum is a square matrix, whose PETSc handle stands for its values.
    """
    return "\n".join(["", *_loop(name, shapes, index, is_matrix), ""])
