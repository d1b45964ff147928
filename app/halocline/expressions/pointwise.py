"""Expressions evaluated at points with NumPy, which needs no compiled kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import erf

from halocline.expressions.curves import noise
from halocline.expressions.parsing import COORDINATES, DERIVATIVES, Call, Node, parse

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.float_power,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "neg": np.negative,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": erf,
    "norm": np.abs,
    "dot": np.multiply,
    "if": np.where,
}


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """Return an expression's values, for arrays of its names' values.

    A gradient is 0, unless `values` has one under the scalar's name with a prime.
    """
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, Call):
        return node
    if node.function in ("grad", *DERIVATIVES):
        return values.get(f"{node.arguments[0]}'", 0.0)
    if node.function == "noise":
        points = np.column_stack([values[axis] for axis in COORDINATES if axis in values])
        return noise(evaluate(node.arguments[0], values), points)
    function = (
        node.curve or node.grid or _FUNCTIONS.get(node.function) or getattr(np, node.function)
    )
    return np.asarray(function(*(evaluate(argument, values) for argument in node.arguments)), float)


def sample(source: Any, points: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
    """Return a value, vector or matrix at each point, along the first axis."""
    if isinstance(source, list):
        return np.stack([sample(entry, points, values) for entry in source], axis=1)
    known = {"pi": np.pi, "t": 0.0, **dict(zip(COORDINATES, points.T, strict=False)), **values}
    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate(parse(source or 0.0), known), len(points))
