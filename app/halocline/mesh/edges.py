"""Putting a box's lines on the edges of its named parts, and on the jumps of its coefficients."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from halocline.case.case import Case
from halocline.expressions.intervals import bounds
from halocline.expressions.parsing import COMPARISONS, Call, names, parse, walk
from halocline.expressions.pointwise import evaluate
from halocline.keys.entries import Scope, entries, leaves

SAME = 1e-6
"""Two places that differ by a smaller share of the box's side are one."""
MOST_EDGES = 2000
_PIECES, _ROUNDS = 256, 6


def _tests(case: Case, axis: str) -> Iterator[tuple[Call, bool]]:
    """Yield each comparison in one coordinate, and whether it may only be picking a whole side."""
    spec = case.spec
    loose = {
        f"mesh.boundaries.{n}.where" for n, part in spec.mesh.boundaries.items() if not part.on
    }
    for entry in () if spec.exact else entries(spec):
        counts = entry.meaning.scope in (Scope.PLACE, Scope.COEFFICIENT) or entry.key.endswith(
            ".velocity"
        )
        # On simplices these keep their integrals wherever their edges lie.
        is_load = entry.key.endswith((".source", ".flux")) and not spec.scheme.has_tensor_cells
        for value in leaves(entry.value) if counts and not is_load else ():
            for node in walk(parse(value)):
                is_test = isinstance(node, Call) and node.function in (*COMPARISONS, "sign")
                if is_test and names(node) - {"pi", *spec.parameters} == {axis}:
                    assert isinstance(node, Call)
                    yield node, entry.key in loose


@lru_cache(maxsize=8192)
def _switches(test: Call, axis: str, low: float, high: float, values: Any) -> np.ndarray:
    """Return the places at which a test changes. None are found if it does so all the time."""
    known, starts, width = {"pi": np.pi, **dict(values)}, np.array([low]), high - low
    for _ in range(_ROUNDS):
        width /= _PIECES
        starts = (starts[:, None] + width * np.arange(_PIECES)).ravel()
        least, most = bounds(test, known, {axis: (starts - width / 8, starts + width)})
        if len(starts := starts[least < most]) > MOST_EDGES:
            return np.empty(0)
    # Bounds may be too wide.
    near = SAME * (high - low) / 4
    before, after = (evaluate(test, known | {axis: starts + side}) for side in (-near, near))
    return np.asarray(starts[before != after] + width / 2)


def _edges(case: Case, axis: str, lines: np.ndarray) -> np.ndarray:
    low, width, found = lines[0], lines[-1] - lines[0], [np.empty(0)]
    for test, is_loose in dict.fromkeys(_tests(case, axis)):
        values = tuple((name, case.parameters[name]) for name in sorted(names(test) - {"pi", axis}))
        with np.errstate(all="ignore"):
            places = _switches(test, axis, low, lines[-1], values)
        margins = np.diff(lines)[[0, -1]] / 2 if is_loose else [SAME * width] * 2
        found.append(places[(low + margins[0] < places) & (places < lines[-1] - margins[1])])
    edges = np.sort(np.concatenate(found))
    return np.asarray(edges[np.diff(edges, prepend=-np.inf) > SAME * width])


def lines_on_edges(case: Case, axis: str, lines: np.ndarray) -> np.ndarray:
    """Return as many lines with one on each edge, or the same ones if they are too few."""
    edges, count = _edges(case, axis, lines), len(lines) - 1
    places = np.interp(edges, lines, np.arange(count + 1))
    nearest = np.rint(places).astype(int)
    if len(edges) >= count or (abs(edges - lines[nearest]) <= SAME * np.ptp(lines)).all():
        return lines
    # Each edge gets an inner line of its own, in order.
    order = np.arange(len(edges))
    chosen = order + np.maximum.accumulate((nearest - order).clip(1, count - len(edges)))
    moved = np.interp(np.arange(count + 1), [0, *chosen, count], [0, *places, count])
    return np.asarray(np.interp(moved, np.arange(count + 1), lines))
