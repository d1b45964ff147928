"""Tables of the scalars, which hold only over the range of their rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from halocline.expressions.curves import Curve
from halocline.expressions.parsing import (
    COORDINATES,
    Call,
    Node,
    differentiated,
    names,
    parse,
    walk,
)
from halocline.host.parallel import value_range
from halocline.keys.entries import Entry, Scope, entries, leaves
from halocline.model.assignment import listed_boundaries, patches_of
from halocline.model.model import Model
from halocline.model.subdivision import values_at

WELL_OUTSIDE = 0.1
"""As a share of a table's range."""


@dataclass(frozen=True)
class _Use:
    key: str
    curve: Curve
    argument: Node
    cells: np.ndarray


def _cells_of(model: Model, entry: Entry) -> np.ndarray:
    """Tell for each of this rank's cells whether an entry holds in it, or on its side."""
    sampler, parts = model.sampler, model.domain.parts
    for scalar in (None, *model.spec.scalars):
        table = model.spec.scalars[scalar] if scalar else model.spec.flow
        if hasattr(table, coefficient := entry.key.rpartition(".")[2]):
            for key, _, cells in sampler.pieces(scalar, coefficient):
                if key == entry.key:
                    return cells
    for label in listed_boundaries(model.case, parts):
        if entry.key.startswith(f"boundary.{label}."):
            cells, _ = model.domain.sides(
                patches_of(model.case, parts.boundaries, "boundary", label)
            )
            return np.isin(np.arange(len(sampler.centres)), cells)
    areas = (a for key, a in sampler.faces.areas.items() if entry.key.startswith(f"{key}."))
    return np.asarray(next(areas, np.ones(len(sampler.centres))) > 0)


class TableRanges:
    """The calls of tables with scalars, where the case does not say what holds outside them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._uses = list(self._find_uses())
        self.scalars = [
            s for s in model.spec.scalars if any(s in names(u.argument) for u in self._uses)
        ]
        """Those that some such call depends on."""

    def _find_uses(self) -> Iterator[_Use]:
        model, spec = self._model, self._model.spec
        plain = {"pi", "t", *COORDINATES, *spec.parameters, *spec.scalars}
        for entry in (entry for entry in entries(spec) if entry.meaning.scope is Scope.COEFFICIENT):
            nodes = dict.fromkeys(node for law in leaves(entry.value) for node in walk(parse(law)))
            for call in nodes:
                if (
                    isinstance(call, Call)
                    and call.curve
                    and not spec.tables[call.curve.name].outside
                ):
                    used = names(argument := call.arguments[0])
                    if (
                        used & spec.scalars.keys()
                        and used <= plain
                        and not differentiated(argument)
                    ):
                        yield _Use(entry.key, call.curve, argument, _cells_of(model, entry))

    def _reach(self, use: _Use, scalars: Mapping[str, np.ndarray]) -> tuple[float, float]:
        model, cells = self._model, use.cells.copy()
        for name in names(use.argument) & scalars.keys():
            cells &= ~model.domain.is_in(model.assignment.absent[name])
        known = {"t": float(model.symbols.time), **model.symbols.values}
        known |= {name: values[cells] for name, values in scalars.items()}
        places = values_at(use.argument, known, model.sampler.centres[cells])
        return value_range(model.domain.comm, places)

    def _refuse(self, use: _Use, low: float, high: float, is_wholly: bool) -> None:
        """Refuse a range that reaches, or lies wholly, well beyond an end that is not level."""
        first, last = use.curve.knots[[0, -1]]
        margin, slopes = WELL_OUTSIDE * (last - first), use.curve.slopes
        is_below = slopes[0] and (high if is_wholly else low) < first - margin
        is_above = slopes[-1] and (low if is_wholly else high) > last + margin
        if low <= high and (is_below or is_above):
            name = use.curve.name
            raise self._model.case.error(
                f"tables.{name}",
                f"runs from {first:g} to {last:g}, but {use.key} calls it with values from "
                f"{low:.6g} to {high:.6g}. Check its units, add rows, or give the table "
                'outside = "hold" or "extend"',
            )

    def check_data(self) -> None:
        """Refuse a table that all of the case's given values miss."""
        model, count = self._model, len(self._model.sampler.centres)
        given = {name: [*chain(*model.sampler.given_values(name))] for name in self.scalars}
        # A source may take a scalar anywhere, so a steady one is judged by its solution.
        for use in self._uses if all(given.values()) else ():
            ends = [
                end
                for pick in (min, max)
                for end in self._reach(use, {n: np.full(count, pick(v)) for n, v in given.items()})
            ]
            is_sourced = any(
                model.scales.scalars[name].spread > 1.01 * np.ptp(given[name])
                for name in self.scalars
            )
            if not is_sourced:
                self._refuse(use, min(ends), max(ends), is_wholly=True)

    def check_state(self, scalars: Mapping[str, Any]) -> None:
        """Refuse a state that is well outside a table, by its scalars' means in each cell."""
        means = {
            name: field.dat.data_ro_with_halos[field.cell_node_map().values].mean(axis=1)
            for name, field in scalars.items()
            if name in self.scalars
        }
        for use in self._uses:
            self._refuse(use, *self._reach(use, means), is_wholly=False)
