"""A kernel of TSFC's as C text.

TSFC hands over assignments in their order, inside loops of fixed length. Loopy would search for a
schedule and prove its bounds, which takes longer than all the rest of compiling. Any kernel that is
not of this plain kind is left to it.
"""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_TYPES = {"float64": "double", "int32": "int32_t", "uint32": "uint32_t", "int64": "int64_t"}
_JOINED = {"Sum": " + ", "Product": " * ", "LogicalAnd": " && ", "LogicalOr": " || "}
_SAME_NAME = "sqrt exp log pow erf sin cos tan asin acos atan atan2 sinh cosh tanh"
FUNCTIONS = {name: name for name in _SAME_NAME.split()}
FUNCTIONS |= {"abs": "fabs", "min": "fmin", "max": "fmax"}


def _number(value: Any) -> str:
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise LookupError(value)
    return repr(float(value))


@dataclass(frozen=True)
class Kernel:
    """What TSFC hands to loopy. The first argument is the one that is written."""

    name: str
    arguments: Sequence[Any]
    temporaries: Sequence[Any]
    steps: Sequence[Any]
    lengths: Mapping[str, int]
    """Of the loops, in the order in which TSFC opened them."""


class Writer:
    """Prints a kernel, and raises LookupError at anything that it does not know."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._arrays = {array.name: array for array in (*kernel.arguments, *kernel.temporaries)}
        # The compiler is much slower on arrays of one entry than on plain variables.
        self._scalars = {
            t.name for t in kernel.temporaries if not t.shape and t.initializer is None
        }

    def text(self, node: Any) -> str:
        """Return an expression."""
        kind, text = type(node).__name__, self.text
        if isinstance(node, numbers.Number):
            return f"({_number(node)})"
        if kind == "Variable":
            return self.entry(node.name, ()) if node.name in self._arrays else str(node.name)
        if kind == "Subscript":
            return self.entry(node.aggregate.name, node.index_tuple)
        if kind in _JOINED:
            return f"({_JOINED[kind].join(map(text, node.children))})"
        if kind == "Quotient":
            return f"((double) {text(node.numerator)} / {text(node.denominator)})"
        if kind == "Power":
            return f"pow({text(node.base)}, {text(node.exponent)})"
        if kind == "Comparison":
            return f"({text(node.left)} {node.operator} {text(node.right)})"
        if kind == "If":
            return f"({text(node.condition)} ? {text(node.then)} : {text(node.else_)})"
        if kind == "Call":
            function = getattr(node.function, "function", node.function)
            return f"{FUNCTIONS[function.name]}({', '.join(map(text, node.parameters))})"
        raise LookupError(kind)

    def entry(self, name: str, indices: Sequence[Any]) -> str:
        """Return an entry of an array, whose last index runs fastest."""
        if name in self._scalars:
            return name
        shape = self._arrays[name].shape
        terms = (f"{math.prod(shape[n:])} * {self.text(i)}" for n, i in enumerate(indices, 1))
        return f"{name}[{' + '.join(terms) or 0}]"

    def sized(self, name: str) -> str:
        """Return the name of a temporary, with its size if it is an array."""
        return name if name in self._scalars else f"{name}[{math.prod(self._arrays[name].shape)}]"

    def type_of(self, argument: Any) -> str:
        """Return the type of the entries of an array."""
        return _TYPES[argument.dtype.numpy_dtype.name]

    def declaration(self, name: str, variable: Any) -> str:
        """Return the declaration of a temporary array."""
        array = f"{_TYPES[variable.dtype.numpy_dtype.name]} {self.sized(name)}"
        if variable.initializer is None:
            return f"{array};"
        values = ", ".join(map(_number, np.ravel(variable.initializer).tolist()))
        return f"{'static const ' * variable.read_only}{array} = {{{values}}};"

    def assignment(self, step: Any) -> str:
        """Return a statement."""
        return f"{self.text(step.assignee)} = {self.text(step.expression)};"

    def _statements(self) -> Iterator[str]:
        # TSFC ends with an empty piece of C, which keeps unused arguments alive.
        steps = [step for step in self._kernel.steps if getattr(step, "code", None) != ""]
        lengths = self._kernel.lengths
        last = {name: index for index, step in enumerate(steps) for name in step.within_inames}
        order = {name: (-last.get(name, 0), place) for place, name in enumerate(lengths)}
        opened: list[str] = []
        for index, step in enumerate(steps):
            if type(step).__name__ != "Assignment" or step.predicates:
                raise LookupError(step)
            while not step.within_inames.issuperset(opened):
                if last[opened.pop()] >= index:
                    raise LookupError("loops that do not nest")
                yield "}"
            for name in sorted(step.within_inames.difference(opened), key=order.__getitem__):
                opened.append(name)
                yield f"for (int32_t {name} = 0; {name} < {lengths[name]}; ++{name}) {{"
            yield self.assignment(step)
        yield "}" * len(opened)

    def function(self) -> str:
        """Return the whole kernel."""
        arguments = (
            f"{self.type_of(given)} {'const ' * bool(place)}*__restrict__ {given.name}"
            for place, given in enumerate(self._kernel.arguments)
        )
        head = f"static void {self._kernel.name}({', '.join(arguments)})"
        arrays = (self.declaration(array.name, array) for array in self._kernel.temporaries)
        return "\n".join([head, "{", *arrays, *self._statements(), "}"])


def _lengths(domains: Sequence[Any]) -> dict[str, int]:
    lengths = {}
    for domain in domains:
        for name, (_, axis) in domain.get_var_dict().items():
            box = domain.to_set() if hasattr(domain, "to_set") else domain
            if not box.is_box() or box.dim_min_val(axis).to_python():
                raise LookupError(domain)
            lengths[name] = box.dim_max_val(axis).to_python() + 1
    return lengths


def plain_c(program: Any) -> str | None:
    """Return a loopy program as C, or None if it is not one of TSFC's interpolations."""
    found = [e.subkernel for e in program.callables_table.values() if hasattr(e, "subkernel")]
    if len(found) != 1 or not (only := found[0]).name.startswith("expression_kernel"):
        return None
    try:
        arrays = only.args, list(only.temporary_variables.values())
        kernel = Kernel(only.name, *arrays, only.instructions, _lengths(only.domains))
        return Writer(kernel).function()
    except LookupError:
        return None
