"""The integral of a capacity over its own scalar, which is what a time step conserves.

A latent heat is a peak far narrower than a step's change, which no rule over that change would
find. So the scalar's range is cut once into panels, on each of which Gauss's rule is good.
"""

import math
from collections.abc import Callable

import numpy as np

from halocline.expressions.parsing import Call, Node, names
from halocline.expressions.sampling import evaluate
from halocline.model.lookup import stepwise
from halocline.model.symbols import Expr, Scalars, ScalarState, Symbols

ACCURACY = 1e-7
"""Of each panel, as a share of the integral over the range."""
MARGIN = 2
"""The range reaches so many spreads to each side of the typical value."""
_FIRST_PIECES, _MOST_HALVINGS = 4096, 30
_PATH_PIECES = 4
_RULE = [
    (float(x + 1) / 2, float(w) / 2)
    for x, w in zip(*np.polynomial.legendre.leggauss(4), strict=True)
]


def _gauss(law: Callable[[Expr], Expr], start: Expr, end: Expr) -> Expr:
    return (end - start) * sum(w * law(start + x * (end - start)) for x, w in _RULE)


def panels(law: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """Their edges."""
    edges = np.linspace(low, high, _FIRST_PIECES + 1)
    allowed = ACCURACY * np.abs(_gauss(law, edges[:-1], edges[1:])).sum()
    for _ in range(_MOST_HALVINGS):
        starts, ends = edges[:-1], edges[1:]
        # Simpson's rule sees a jump near an end, which Gauss's does not.
        simpson = (law(starts) + 4 * law((starts + ends) / 2) + law(ends)) * (ends - starts) / 6
        is_rough = abs(simpson - _gauss(law, starts, ends)) > allowed / 100
        if not is_rough.any() or len(edges) > 50 * _FIRST_PIECES:
            break
        edges = np.sort(np.r_[edges, (starts + ends)[is_rough] / 2])
    amounts, kept = np.r_[0, np.cumsum(_gauss(law, edges[:-1], edges[1:]))], [0]
    while (first := kept[-1]) < len(edges) - 1:
        misses = _gauss(law, edges[first], edges[first + 1 :]) - (
            amounts[first + 1 :] - amounts[first]
        )
        kept.append(first + max(int(np.argmax(np.r_[abs(misses) > allowed, True])), 1))
    return np.asarray(edges[kept])


class Enthalpy:
    def __init__(self, symbols: Symbols, name: str, typical: float, spread: float) -> None:
        self._symbols, self._name = symbols, name
        self._range = typical - MARGIN * spread, typical + MARGIN * spread
        self._tables: dict[Node, tuple[np.ndarray, np.ndarray]] = {}

    def gain(self, capacity: Node, scalars: Scalars, start: Expr, end: Expr) -> Expr:
        """From one value of the scalar to another, with all else as it is."""
        name, symbols = self._name, self._symbols

        def law(value: Expr) -> Expr:
            own = ScalarState(value, scalars[name].gradient)
            return symbols.of_tree(capacity, {**scalars, name: own})

        if name not in names(capacity):
            return law(end) * (end - start)
        if names(capacity) <= {name, "pi", *symbols.values}:
            edges, amounts = self._table(capacity)
            below, above = (
                stepwise(c, edges[1:], amounts) + _gauss(law, stepwise(c, edges[1:], edges), c)
                for c in (start, end)
            )
            return above - below
        if isinstance(capacity, Call) and (parted := self._by_parts(capacity, scalars, start, end)):
            return parted[0]
        marks = [start + (end - start) * (i / _PATH_PIECES) for i in range(_PATH_PIECES + 1)]
        return sum(_gauss(law, *marks[i : i + 2]) for i in range(_PATH_PIECES))

    def _by_parts(self, call: Call, scalars: Scalars, start: Expr, end: Expr) -> list[Expr]:
        """The gain, if the call is linear in those of its arguments that hold the scalar."""
        is_free = [self._name not in names(own) for own in call.arguments]
        kept = {"+": [], "-": [], "neg": [], "/": [1], "if": [0], "*": [int(not is_free[0])]}
        places = kept.get(call.function)
        if places is None or not all(is_free[place] for place in places):
            return []
        parts = {
            f"#{place}": self._symbols.of_tree(own, scalars)
            if place in places
            else self.gain(own, scalars, start, end)
            for place, own in enumerate(call.arguments)
        }
        states = {key: ScalarState(part, None) for key, part in parts.items()}
        return [self._symbols.of_tree(Call(call.function, tuple(parts)), states)]

    def _table(self, capacity: Node) -> tuple[np.ndarray, np.ndarray]:
        """The panels' edges, and the integral up to each."""
        known = {"pi": math.pi, **self._symbols.values}

        def law(values: np.ndarray) -> np.ndarray:
            # Far outside the data a law may have no value, and there it is never needed.
            with np.errstate(all="ignore"):
                found = evaluate(capacity, known | {self._name: values})
            return np.asarray(np.nan_to_num(found, posinf=0, neginf=0))

        if capacity not in self._tables:
            edges = panels(law, *self._range)
            amounts = np.r_[0, np.cumsum(_gauss(law, edges[:-1], edges[1:]))]
            self._tables[capacity] = edges, amounts - amounts[len(amounts) // 2]
        return self._tables[capacity]
