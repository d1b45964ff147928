"""The integral of a coefficient over its own scalar.

That of the capacity is what a step conserves.

A latent heat is a peak far narrower than a step's change, which no rule over that change would
find. So the scalar's range is cut into panels, on each of which Gauss's rule is good. They are
constants of the kernels, and are cut again when the range or a parameter changes.
"""

import math
from collections.abc import Callable, Mapping

import firedrake as fd
import numpy as np

from halocline.expressions.intervals import resolving_edges
from halocline.expressions.parsing import Call, Node, names
from halocline.expressions.pointwise import evaluate
from halocline.model.lookup import stepwise_of
from halocline.model.symbols import Symbols
from halocline.physics.calculus import Expr
from halocline.physics.states import ScalarState, States

ACCURACY = 1e-7
"""Of each panel, as a share of the integral from the middle of the range up to it."""
MARGIN = 4
"""The range reaches so many spreads to each side of the typical value."""
_FIRST_PIECES, _MOST_HALVINGS = 4096, 30
_PATH_PIECES = 4
_RULE = [
    (float(x + 1) / 2, float(w) / 2)
    for x, w in zip(*np.polynomial.legendre.leggauss(4), strict=True)
]

Law = Callable[[np.ndarray], np.ndarray]


def _gauss(law: Callable[[Expr], Expr], start: Expr, end: Expr) -> Expr:
    return (end - start) * sum(w * law(start + x * (end - start)) for x, w in _RULE)


def law_of(node: Node, name: str, values: Mapping[str, float]) -> Law:
    """Return an expression as a function of one scalar, which is 0 where it has no value."""

    def law(places: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = evaluate(node, {"pi": math.pi, **values, name: places})
        return np.broadcast_to(np.nan_to_num(found, posinf=0, neginf=0), np.shape(places))

    return law


def _amounts(law: Law, edges: np.ndarray, origin: float) -> np.ndarray:
    """Return the integral from near `origin` to each edge. Sums run outwards, and keep digits."""
    parts, middle = _gauss(law, edges[:-1], edges[1:]), int(abs(edges - origin).argmin())
    return np.r_[-np.cumsum(parts[:middle][::-1])[::-1], 0, np.cumsum(parts[middle:])]


def panels(
    law: Law, low: float, high: float, first: np.ndarray | None = None, accuracy: float = ACCURACY
) -> np.ndarray:
    """Return the edges of the panels, refined and merged from those of `first` or even ones."""
    edges = np.linspace(low, high, _FIRST_PIECES + 1) if first is None else first
    middle, near = (low + high) / 2, (high - low) / (4 * MARGIN)

    def allowance(edges: np.ndarray) -> np.ndarray:
        sizes = _amounts(lambda places: abs(law(places)), edges, middle)
        least = np.ptp(np.interp([middle - near, middle + near], edges, sizes))
        return np.asarray(accuracy * np.maximum(abs(sizes), least or np.ptp(sizes)))

    for _ in range(_MOST_HALVINGS):
        starts, ends = edges[:-1], edges[1:]
        # Simpson's rule sees a jump near an end, which Gauss's does not.
        simpson = (law(starts) + 4 * law((starts + ends) / 2) + law(ends)) * (ends - starts) / 6
        is_rough = abs(simpson - _gauss(law, starts, ends)) > allowance(edges)[1:] / 100
        if not is_rough.any() or len(edges) > 50 * _FIRST_PIECES:
            break
        edges = np.unique(np.r_[edges, (starts + ends)[is_rough] / 2])
    amounts, allowed, kept = _amounts(law, edges, middle), allowance(edges), [0]
    while (start := kept[-1]) < len(edges) - 1:
        later = slice(start + 1, None)
        misses = _gauss(law, edges[start], edges[later]) - (amounts[later] - amounts[start])
        kept.append(start + max(int(np.argmax(np.r_[abs(misses) > allowed[later], True])), 1))
    return np.asarray(edges[kept])


class _Table:
    """The panels of one law, and its integral up to each, as constants of a fixed length."""

    def __init__(self, node: Node, name: str, symbols: Symbols, ends: tuple[float, float]) -> None:
        self._node, self._name, self._symbols = node, name, symbols
        self._parameters = sorted(names(node) & symbols.values.keys())
        self._inputs: tuple[object, ...] = ()
        middle, reach = sum(ends) / 2, 30 * (ends[1] - ends[0])
        # There is room for the features that the scalar may reach later.
        wider = min(len(self._panels((middle - reach, middle + reach), ACCURACY)), 64)
        length = 8 * math.ceil(1.25 * max(len(self._panels(ends, ACCURACY)), wider) / 8)
        self._edges, self._amounts = (fd.Constant(np.zeros(length)) for _ in range(2))
        self.update(ends)

    def _panels(self, ends: tuple[float, float], accuracy: float) -> np.ndarray:
        values, even = self._symbols.values, np.linspace(*ends, _FIRST_PIECES + 1)
        first = resolving_edges(self._node, values, self._name, even)
        return panels(law_of(self._node, self._name, values), *ends, first, accuracy)

    def update(self, ends: tuple[float, float]) -> None:
        inputs = (*ends, *(self._symbols.values[name] for name in self._parameters))
        if inputs == self._inputs:
            return
        self._inputs, length, accuracy = inputs, self._edges.ufl_shape[0], ACCURACY
        while len(edges := self._panels(ends, accuracy)) > length:
            accuracy *= 4
        law = law_of(self._node, self._name, self._symbols.values)
        for constant, values in (
            (self._edges, edges),
            (self._amounts, _amounts(law, edges, sum(ends) / 2)),
        ):
            constant.assign(np.pad(values, (0, length - len(values)), mode="edge"))

    def integral(self, law: Callable[[Expr], Expr], value: Expr) -> Expr:
        edges, amounts = list(self._edges), list(self._amounts)
        start = stepwise_of(value, edges[1:], edges)
        return stepwise_of(value, edges[1:], amounts) + _gauss(law, start, value)


class Enthalpy:
    """The integrals over one scalar of laws that depend on it."""

    def __init__(self, symbols: Symbols, name: str, typical: float, spread: float) -> None:
        self._symbols, self._name, self._typical = symbols, name, typical
        self._tables: dict[Node, _Table] = {}
        self.cover(spread)
        symbols.on_change.append(self._update)

    def cover(self, spread: float) -> None:
        """Make the tables fit a scalar with this spread."""
        self.range = self._typical - MARGIN * spread, self._typical + MARGIN * spread
        self._update()

    def _update(self) -> None:
        for table in self._tables.values():
            table.update(self.range)

    def from_zero(self, law: Node, scalars: States, value: Expr) -> Expr:
        """Return a law's integral from 0 to a value.

        Up to the typical value it is an offset, which cancels wherever as much fluid leaves as
        enters.
        """
        typical = fd.Constant(self._typical)
        return self._along_path(law, scalars, 0 * typical, typical) + self.gain(
            law, scalars, typical, value
        )

    def _law(self, node: Node, scalars: States) -> Callable[[Expr], Expr]:
        return lambda value: self._symbols.of_tree(node, scalars.with_value(self._name, value))

    def _along_path(self, node: Node, scalars: States, start: Expr, end: Expr) -> Expr:
        marks = [start + (end - start) * (i / _PATH_PIECES) for i in range(_PATH_PIECES + 1)]
        law = self._law(node, scalars)
        return sum(_gauss(law, *marks[i : i + 2]) for i in range(_PATH_PIECES))

    def gain(self, capacity: Node, scalars: States, start: Expr, end: Expr) -> Expr:
        """Return a law's integral from one value of the scalar to another, with all else fixed."""
        name, symbols, law = self._name, self._symbols, self._law(capacity, scalars)
        if name not in names(capacity):
            return law(end) * (end - start)
        if names(capacity) <= {name, "pi", *symbols.values}:
            if capacity not in self._tables:
                self._tables[capacity] = _Table(capacity, name, symbols, self.range)
            table = self._tables[capacity]
            return table.integral(law, end) - table.integral(law, start)
        if isinstance(capacity, Call) and (parted := self._by_parts(capacity, scalars, start, end)):
            return parted[0]
        return self._along_path(capacity, scalars, start, end)

    def _by_parts(self, call: Call, scalars: States, start: Expr, end: Expr) -> list[Expr]:
        """Return the gain, if the call is linear in those of its arguments that hold the scalar."""
        is_free = [self._name not in names(argument) for argument in call.arguments]
        kept = {"+": [], "-": [], "neg": [], "/": [1], "if": [0], "*": [int(not is_free[0])]}
        places = kept.get(call.function)
        if places is None or not all(is_free[place] for place in places):
            return []
        parts = {
            f"#{place}": self._symbols.of_tree(argument, scalars)
            if place in places
            else self.gain(argument, scalars, start, end)
            for place, argument in enumerate(call.arguments)
        }
        states = States({key: ScalarState(part) for key, part in parts.items()})
        return [self._symbols.of_tree(Call(call.function, tuple(parts)), states)]
