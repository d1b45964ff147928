"""Numbers from parameters and constant expressions."""

import graphlib
import math
import operator
from collections.abc import Callable, Mapping

from halocline.expressions.parsing import Call, ExpressionError, Node, names, parse

_FUNCTIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "neg": operator.neg,
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda value: (value > 0) - (value < 0),
}


def evaluate(node: Node, values: Mapping[str, float]) -> float:
    """Return the value of an expression in which every name has a value."""
    if isinstance(node, str):
        return math.pi if node == "pi" else values[node]
    if not isinstance(node, Call):
        return node
    if node.function == "if":
        condition, when_true, when_false = node.arguments
        return evaluate(when_true if evaluate(condition, values) else when_false, values)
    arguments = [evaluate(argument, values) for argument in node.arguments]
    function = (
        node.curve or node.grid or _FUNCTIONS.get(node.function) or getattr(math, node.function)
    )
    try:
        value = float(function(*arguments))
    except ZeroDivisionError:
        raise ExpressionError("it divides by zero") from None
    except OverflowError:
        value = math.inf
    except ValueError:
        shown = ", ".join(f"{argument:g}" for argument in arguments)
        raise ExpressionError(f"'{node.function}' is not defined for {shown}") from None
    if not math.isfinite(value):
        raise ExpressionError("its value is too large")
    return value


class ParameterError(ExpressionError):
    """A parameter that has no value."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(cause)
        self.name = name


def resolve(parameters: Mapping[str, float | str]) -> dict[str, float]:
    """Return the value of every parameter; they may refer to each other in any order."""
    trees = {name: parse(source) for name, source in parameters.items()}
    needs = {name: names(tree) & trees.keys() for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise ParameterError(cycle[0], f"parameters form a cycle: {' -> '.join(cycle)}") from None
    values: dict[str, float] = {}
    for name in order:
        try:
            values[name] = evaluate(trees[name], values)
        except ExpressionError as error:
            raise ParameterError(name, f"has no value: {error}") from None
    return {name: values[name] for name in parameters}


def constant_parts(node: Node, values: Mapping[str, float]) -> list[Node]:
    """Return the largest subexpressions that depend on nothing but parameters."""
    if names(node) <= {"pi", *values}:
        return [node]
    if not isinstance(node, Call):
        return []
    return [part for argument in node.arguments for part in constant_parts(argument, values)]
