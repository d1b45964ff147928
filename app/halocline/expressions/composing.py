"""Expressions that are made of others: a case's definitions, and our own formulas."""

import graphlib
from collections.abc import Callable, Mapping
from typing import Any

from halocline.expressions.curves import Curve, Grid
from halocline.expressions.parsing import (
    INTERNAL,
    Call,
    ExpressionError,
    Node,
    WithTables,
    call_of,
    check_gradients,
    names,
    parse,
    with_tables,
)

MAX_NODES = 20_000


class DefinitionError(ExpressionError):
    """A definition that cannot be used."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(cause)
        self.name = name


def substituted(tree: Node, replacements: Mapping[str, Node]) -> Node:
    """Return an expression with some of its names replaced by other expressions."""
    budget = MAX_NODES

    def copy(node: Node, may_replace: bool) -> Node:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise ExpressionError(f"with its definitions it has over {MAX_NODES:,} parts")
        if isinstance(node, Call):
            arguments = (copy(argument, may_replace) for argument in node.arguments)
            return call_of(node.function, *arguments, curve=node.curve, grid=node.grid)
        is_replaced = may_replace and isinstance(node, str) and node in replacements
        return copy(replacements[str(node)], False) if is_replaced else node

    found = copy(tree, True)
    check_gradients(found)
    return found


def with_tree(text: str, tree: Node) -> str:
    """Return a text that `parse` takes for this tree."""
    bound = WithTables(text)
    bound.tree = tree
    return bound


def resolve_definitions(
    texts: Mapping[str, Any],
    tables: Mapping[str, Curve | Grid],
    otherwise: Callable[[str, ExpressionError], str],
) -> dict[str, Node]:
    """Return each definition's tree, in which no other is named. What is no text is left out.

    `otherwise` gets a text that is no expression, with the reason, and may read it another way.
    """
    trees: dict[str, Node] = {}
    name = ""
    try:
        for name, text in texts.items():
            if isinstance(text, str):
                try:
                    trees[name] = parse(with_tables(text.strip(), tables))
                except ExpressionError as error:
                    trees[name] = parse(otherwise(text, error))
            elif isinstance(text, int | float) and abs(text) < 1e308:
                trees[name] = float(text)
        needs = {name: names(tree) & trees.keys() for name, tree in trees.items()}
        for name in graphlib.TopologicalSorter(needs).static_order():
            trees[name] = substituted(trees[name], trees)
    except graphlib.CycleError as error:
        chain = error.args[1][::-1]
        raise DefinitionError(chain[0], f"is circular: {' -> '.join(chain)}") from None
    except ExpressionError as error:
        raise DefinitionError(name, f"bad expression {texts[name]!r:.60}: {error}") from None
    return trees


def _without_zeros(node: Node) -> Node:
    if not isinstance(node, Call):
        return node
    first, *others = arguments = [_without_zeros(argument) for argument in node.arguments]
    if (node.function == "*" and 0.0 in arguments) or (
        node.function in ("/", "neg") and first == 0.0
    ):
        return 0.0
    if node.function in ("+", "-") and others == [0.0]:
        return first
    if node.function == "+" and first == 0.0:
        return others[0]
    return call_of(node.function, *arguments, curve=node.curve, grid=node.grid)


def formula(text: str, **parts: Any) -> Any:
    """Return one of our own formulas, as a case would hold it.

    Each keyword stands for an expression of the case's, or for 0 if it is None. Any other name is
    a built-in one, which no name of the user's can hide.
    """
    tree = parse(text)
    given = {name: parse(part or 0.0) for name, part in parts.items()}
    hidden = {name: INTERNAL + name for name in names(tree) - {"pi", *"xyzt", *given}}
    found = _without_zeros(substituted(tree, hidden | given))
    shown = ", ".join(f"{name} = {part}" for name, part in parts.items() if part)
    return found if isinstance(found, float) else with_tree(f"{text} with {shown}", found)
