"""Bounds of an expression over ranges of its variables, by interval arithmetic (Moore, 1966).

Samples can miss a narrow peak or a switch. These bounds cannot, though they may be too wide.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from halocline.expressions.curves import Curve
from halocline.expressions.parsing import Call, Node, names
from halocline.expressions.pointwise import evaluate

Interval = tuple[Any, Any]
"""The lower and the upper ends, as numbers or as arrays of one shape."""

_UNBOUNDED = (-np.inf, np.inf)
_MONOTONE = {
    *("neg", "exp", "log", "ln", "log10", "sqrt", "asin", "acos", "atan"),
    *("sinh", "tanh", "erf", "sign"),
}


def _hull(*values: Any) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values), dtype=float)
    return np.fmin.reduce(stacked), np.fmax.reduce(stacked)


def _where(condition: Any, when_true: Interval, when_false: Interval) -> Interval:
    low, high = (np.where(condition, a, b) for a, b in zip(when_true, when_false, strict=True))
    return low, high


def _apply(function: str, *arguments: Any) -> Any:
    keys = tuple(map(str, range(len(arguments))))
    return evaluate(Call(function, keys), dict(zip(keys, arguments, strict=True)))


def _corners(function: str, left: Interval, right: Interval) -> Interval:
    """Bound a function that is monotone in each of its two arguments."""
    return _hull(*(_apply(function, a, b) for a in left for b in right))


def _holds_zero(interval: Interval) -> Any:
    return (interval[0] <= 0) & (interval[1] >= 0)


def _absolute(interval: Interval) -> Interval:
    low, high = _hull(abs(interval[0]), abs(interval[1]))
    return np.where(_holds_zero(interval), 0.0, low), high


def _power(base: Interval, exponent: Interval) -> Interval:
    nearest_zero = np.clip(0.0, *base)
    low, high = _hull(*(_apply("^", a, b) for a in (*base, nearest_zero) for b in exponent))
    return _where(_holds_zero(base) & (exponent[0] < 0), _UNBOUNDED, (low, high))


def _passes(angle: Interval, phase: float, period: float) -> Any:
    return np.floor((angle[1] - phase) / period) >= np.ceil((angle[0] - phase) / period)


def _wave(function: str, crest: float, angle: Interval) -> Interval:
    low, high = _hull(*(_apply(function, end) for end in angle))
    has_trough = _passes(angle, crest + math.pi, math.tau)
    return np.where(has_trough, -1.0, low), np.where(_passes(angle, crest, math.tau), 1.0, high)


def _tangent(angle: Interval) -> Interval:
    return _where(_passes(angle, math.pi / 2, math.pi), _UNBOUNDED, _hull(*map(np.tan, angle)))


def _angle(y: Interval, x: Interval) -> Interval:
    has_cut = _holds_zero(y) & (x[0] <= 0)
    return _where(has_cut, (-math.pi, math.pi), _corners("atan2", y, x))


def _choice(test: Interval, when_true: Interval, when_false: Interval) -> Interval:
    either = _hull(*when_true, *when_false)
    is_false = (test[0] == 0) & (test[1] == 0)
    return _where(is_false, when_false, _where(_holds_zero(test), either, when_true))


def _table(curve: Curve, place: Interval) -> Interval:
    """Bound a table by its values at the two ends and at the rows in between."""
    low, high = (np.ravel(end) for end in np.broadcast_arrays(*place))
    first, last = (np.nan_to_num(curve.rows_below(end)) for end in (low, high))
    rows = len(curve.knots) - (curve.outside == "repeat")
    values = np.tile(curve.values[:rows], 3)
    starts = (first % rows).astype(int)
    counts = np.minimum(last - first, rows).astype(int)
    spans = np.column_stack([starts, starts + counts]).ravel()
    inner = (
        np.where(counts > 0, pick.reduceat(values, spans)[::2], np.nan)
        for pick in (np.minimum, np.maximum)
    )
    least, most = _hull(curve(low), curve(high), *inner)
    shape = np.broadcast_shapes(*map(np.shape, place))
    return least.reshape(shape), most.reshape(shape)


_RULES: dict[str, Callable[..., Interval]] = {
    "/": lambda top, bottom: _where(_holds_zero(bottom), _UNBOUNDED, _corners("/", top, bottom)),
    "^": _power,
    "abs": _absolute,
    "cosh": lambda value: _hull(*map(np.cosh, _absolute(value))),
    "sin": lambda angle: _wave("sin", math.pi / 2, angle),
    "cos": lambda angle: _wave("cos", 0.0, angle),
    "tan": _tangent,
    "atan2": _angle,
    "if": _choice,
}


def _bounds(node: Node, values: Mapping[str, Any], ranges: Mapping[str, Interval]) -> Interval:
    if isinstance(node, str) and node in ranges:
        return ranges[node]
    if not isinstance(node, Call) or not names(node) & ranges.keys():
        value = evaluate(node, values)
        return value, value
    if node.function == "noise":
        return -1.0, 1.0
    arguments = [_bounds(argument, values, ranges) for argument in node.arguments]
    if node.curve:
        return _table(node.curve, arguments[0])
    if grid := node.grid:
        middle = grid(*((low + high) / 2 for low, high in arguments))
        reach = sum(
            s * (high - low) / 2 for s, (low, high) in zip(grid.steepest, arguments, strict=True)
        )
        return np.fmax(middle - reach, grid.values.min()), np.fmin(
            middle + reach, grid.values.max()
        )
    if node.function in _MONOTONE:
        ends = (*arguments[0], np.clip(0.0, *arguments[0]))
        return _hull(*(_apply(node.function, end) for end in ends))
    if node.function in _RULES:
        return _RULES[node.function](*arguments)
    return _corners(node.function, *arguments) if len(arguments) == 2 else _UNBOUNDED


def bounds(node: Node, values: Mapping[str, Any], ranges: Mapping[str, Interval]) -> Interval:
    """Return arrays that enclose an expression while each variable stays within its range.

    Args:
        node: The expression, which must use no gradient.
        values: The value of each name that does not vary.
        ranges: The lower and upper ends of each name that does.
    """
    shape = np.broadcast_shapes(*(np.shape(end) for ends in ranges.values() for end in ends))
    with np.errstate(all="ignore"):
        low, high = _bounds(node, {"pi": math.pi, **values}, ranges)
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def hidden_excess(enclosure: Interval, samples: np.ndarray) -> np.ndarray:
    """Return how far each piece's bounds reach beyond its samples, where that suggests a peak.

    Bounds of a smooth function exceed its samples by about as much as those differ, and there the
    result is zero. `samples` has a row for each piece.
    """
    least, most = samples.min(axis=-1), samples.max(axis=-1)
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(np.fmax(enclosure[1] - most, least - enclosure[0]), posinf=1e300)
        return np.where(excess > 4 * (most - least), excess, 0.0)


def resolving_edges(
    node: Node, values: Mapping[str, Any], variable: str, edges: np.ndarray
) -> np.ndarray:
    """Add edges to a partition of one variable's range until no piece hides a peak."""
    known = {"pi": math.pi, **values}
    starts, ends, added = edges[:-1], edges[1:], [edges]
    least, most = np.inf, -np.inf
    for _ in range(50):
        middles = (starts + ends) / 2
        with np.errstate(all="ignore"):
            places = np.column_stack([starts, middles, ends])
            samples = np.broadcast_to(evaluate(node, known | {variable: places}), places.shape)
        finite = samples[np.isfinite(samples)]
        least, most = finite.min(initial=least), finite.max(initial=most)
        excess = hidden_excess(bounds(node, values, {variable: (starts, ends)}), samples)
        is_split = excess > max(0.01 * (most - least), 1e-9 * max(abs(least), abs(most)))
        added.append(middles)
        if not 0 < is_split.sum() <= 4 * len(edges):
            break
        starts, ends, middles = starts[is_split], ends[is_split], middles[is_split]
        starts, ends = np.r_[starts, middles], np.r_[middles, ends]
    return np.unique(np.concatenate(added))
