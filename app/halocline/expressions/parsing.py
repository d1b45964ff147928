"""The expression language of case files, parsed into a tree. No text ever reaches Python."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from halocline.errors import suggest
from halocline.expressions.curves import Curve, Grid
from halocline.files.text import plain_numbers, plain_punctuation

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DEPTH = 150
MAX_EXPONENT = 1000

COORDINATES = ("x", "y", "z")
DERIVATIVES = ("dx", "dy", "dz")
COMPARISONS = ("<", ">", "<=", ">=")
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log ln log10 sqrt abs sign erf"
ARITY = (
    dict.fromkeys([*_UNARY.split(), *DERIVATIVES, "grad", "norm", "noise"], 1)
    | dict.fromkeys(["min", "max", "atan2", "pow", "dot"], 2)
    | {"if": 3}
)
BUILT_IN = frozenset([*COORDINATES, "t", "pi", *ARITY]) - {"noise"}
"""The names that a case cannot take for its own. It can take those below, and then keeps them."""
STRAIN_RATE, VELOCITIES, PRESSURE = "strain_rate", ("u_x", "u_y", "u_z"), "p"
SPEED, SWIRL = "speed", VELOCITIES[2]
WALL_DISTANCE, CELL_SIZE = "wall_distance", "cell_size"
OF_FLOW, OF_MESH = (STRAIN_RATE, SPEED, *VELOCITIES), (WALL_DISTANCE, CELL_SIZE)
OF_GAS = GAS_PRESSURE, GAS_PRESSURE_RATE = "thermodynamic_pressure", "thermodynamic_pressure_rate"
INTERNAL = "#"
"""Starts a name in one of our own formulas, which no case can take."""

NAME = re.compile(r"[^\W\d_]\w*")
_TOKEN = re.compile(
    rf"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|({NAME.pattern})|(\*\*|<=|>=|\S))"
)


class ExpressionError(ValueError):
    """An expression that cannot be parsed or evaluated."""


@dataclass(frozen=True)
class Call:
    """An operator or function with its arguments."""

    function: str
    arguments: tuple["Node", ...]
    depth: int = 1
    curve: Curve | None = None
    """That of the function `table`."""
    grid: Grid | None = None
    """That of the function `grid`, whose arguments are its indices."""


Node = float | str | Call
"""A number, a name or a call."""


class WithTables(str):
    """The text of an expression that uses tables or definitions, which its tree holds."""

    tree: Node


def call_of(
    function: str, *arguments: Node, curve: Curve | None = None, grid: Grid | None = None
) -> Call:
    """Return a call, unless it passes a limit."""
    depth = 1 + max((node.depth for node in arguments if isinstance(node, Call)), default=0)
    if depth > MAX_DEPTH:
        raise ExpressionError(f"it chains more than {MAX_DEPTH} operations")
    if function == "^" and isinstance(arguments[1], float) and arguments[1] > MAX_EXPONENT:
        raise ExpressionError(f"an exponent is above the limit of {MAX_EXPONENT}")
    return Call(function, arguments, depth, curve, grid)


class _Parser:
    def __init__(self, text: str, tables: Mapping[str, Curve | Grid]) -> None:
        self.tables = tables
        self.tokens = [*_TOKEN.findall(text), ("", "", "")][::-1]
        self.nesting = 0

    def take(self, *symbols: str) -> str | None:
        if self.tokens[-1][2] in symbols:
            return str(self.tokens.pop()[2])
        return None

    def error(self, wanted: str) -> ExpressionError:
        found = "".join(self.tokens[-1])
        if found == ",":
            return ExpressionError("unexpected ','; write a decimal point, not a decimal comma")
        if not found:
            return ExpressionError(f"it ends where {wanted} should follow")
        return ExpressionError(f"found '{found}' where {wanted} should stand")

    def whole(self) -> Node:
        node = self.comparison()
        if len(self.tokens) > 1:
            raise self.error("an operator such as *")
        return node

    def comparison(self) -> Node:
        node = self.sum()
        operator = self.take(*COMPARISONS)
        return call_of(operator, node, self.sum()) if operator else node

    def sum(self) -> Node:
        node = self.product()
        while operator := self.take("+", "-"):
            node = call_of(operator, node, self.product())
        return node

    def product(self) -> Node:
        node = self.signed()
        while operator := self.take("*", "/"):
            node = call_of(operator, node, self.signed())
        return node

    def signed(self) -> Node:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ExpressionError(f"it is nested more than {MAX_NESTING} deep")
        if sign := self.take("+", "-"):
            node = call_of("neg", self.signed()) if sign == "-" else self.signed()
        else:
            node = self.atom()
            if self.take("^", "**"):
                node = call_of("^", node, self.signed())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        if self.take("("):
            return self.closed(self.comparison())
        number, name, _ = self.tokens[-1]
        if not number and not name:
            raise self.error("a number or a name")
        self.tokens.pop()
        if number:
            if math.isinf(float(number)):
                raise ExpressionError(f"{number} is too large")
            return float(number)
        return self.closed(self.function(name)) if self.take("(") else str(name)

    def function(self, name: str) -> Node:
        arity = ARITY | {
            n: len(t.axes) if isinstance(t, Grid) else 1 for n, t in self.tables.items()
        }
        if name not in arity:
            raise ExpressionError(f"unknown function '{name}'. {suggest(name, arity)}")
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        if len(arguments) != arity[name]:
            raise ExpressionError(f"{name} takes {arity[name]} argument(s), not {len(arguments)}")
        if isinstance(table := self.tables.get(name), Grid):
            pairs = zip(arguments, table.axes, strict=True)
            return call_of("grid", *(call_of("table", a, curve=c) for a, c in pairs), grid=table)
        if table:
            return call_of("table", *arguments, curve=table)
        if name == "noise":
            # So that whatever asks for its names sees that it varies in space.
            arguments.append("x")
        return call_of("^" if name == "pow" else name, *arguments)

    def closed(self, node: Node) -> Node:
        if not self.take(")"):
            raise self.error("')'")
        return node


def check_gradients(node: Node, vector_allowed: bool = False) -> None:
    """Refuse a gradient outside norm, abs or dot, since every expression is a scalar."""
    if not isinstance(node, Call):
        return
    if node.function in ("grad", *DERIVATIVES) and not isinstance(node.arguments[0], str):
        raise ExpressionError(f"{node.function} takes the name of a scalar")
    if node.function == "grad" and not vector_allowed:
        raise ExpressionError(
            "grad(c) is a vector; use norm(grad(c)), dot(grad(a), grad(b)), dx(c)"
        )
    if node.function in ("norm", "dot") and not all(map(is_gradient, node.arguments)):
        raise ExpressionError(f"{node.function} takes gradients, as in norm(grad(c))")
    for argument in node.arguments:
        check_gradients(argument, node.function in ("norm", "abs", "dot"))


def is_gradient(node: Node) -> bool:
    """Tell whether a node is a call of `grad`."""
    return isinstance(node, Call) and node.function == "grad"


def _tree(text: str, tables: Mapping[str, Curve | Grid]) -> Node:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    node = _Parser(plain_numbers(plain_punctuation(text)), tables).whole()
    check_gradients(node)
    return node


@lru_cache(maxsize=4096)
def _plain_tree(text: str) -> Node:
    return _tree(text, {})


def parse(source: float | str) -> Node:
    """Return the tree of a number or an expression."""
    if isinstance(source, WithTables):
        return source.tree
    return _plain_tree(source) if isinstance(source, str) else float(source)


def with_tables(text: str, tables: Mapping[str, Curve | Grid]) -> str:
    """Return a text that `parse` understands though it calls these tables."""
    if not tables:
        return str(text)
    bound = WithTables(text)
    bound.tree = _tree(text, tables)
    return bound


def walk(node: Node) -> Iterator[Node]:
    """Yield the node and all nodes below it."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(node.arguments)


def names(node: Node) -> set[str]:
    """Return the names that an expression uses."""
    return {part for part in walk(node) if isinstance(part, str)}


def parts_in(node: Node, variables: set[str], constants: set[str]) -> list[Node]:
    """Return the largest subexpressions that use these variables, and otherwise only constants."""
    used = names(node)
    if not used & variables:
        return []
    if used <= variables | constants:
        return [node]
    assert isinstance(node, Call)
    return [part for child in node.arguments for part in parts_in(child, variables, constants)]


def differentiated(node: Node) -> set[str]:
    """Return the names whose gradient the expression uses."""
    calls = (part for part in walk(node) if isinstance(part, Call))
    return {str(call.arguments[0]) for call in calls if call.function in ("grad", *DERIVATIVES)}
