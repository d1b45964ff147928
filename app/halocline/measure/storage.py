"""The amount of each scalar that the domain holds, from the case's own capacities.

This is NumPy on the nodal values, and shares no table or kernel with the equations.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import firedrake as fd
import numpy as np

from halocline.expressions.intervals import resolving_edges
from halocline.expressions.parsing import COORDINATES, Node, differentiated, names, parse
from halocline.expressions.pointwise import evaluate
from halocline.formulations.base import Coupling
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.measure.fields import cell_integrals, mean_of
from halocline.mesh.elements import on_lattice, tabulate
from halocline.mesh.shapes import gauss_rule, lattice, lobatto_rule
from halocline.model.enthalpy import law_of
from halocline.model.subdivision import simplex_rule

_BATCH = 100_000
"""Nodes that are looked at together."""
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_PIECES_FROM_TYPICAL, _PIECES_IN_A_STEP = 400, 24


class CellPoints:
    """Some cells at the points of the rule that the equations are integrated with."""

    def __init__(self, problem: Problem, cells: np.ndarray) -> None:
        domain, self._cells = problem.domain, cells
        d, shape, self._line = domain.dimension, domain.mesh.coordinates, None
        if domain.shape.is_tensor:
            nodal = problem.model.forms.lumped.get(degree := problem.system.degree)
            self._line, along = lobatto_rule(nodal) if nodal else gauss_rule(degree // 2 + 1)
            weights = lattice(along, d).prod(axis=1)
        else:
            points, weights = simplex_rule(d, problem.system.degree)
            self._points, weights = points[:, 1:], weights / math.factorial(d)
        rows = [self.values(shape, tuple(axis)) for axis in np.eye(d, dtype=int)]
        volumes = _cross(*rows) if d == 2 else (np.cross(rows[0], rows[1]) * rows[2]).sum(axis=2)
        places = self.values(shape)
        self.position = dict(zip(COORDINATES, np.moveaxis(places, -1, 0), strict=False))
        self.weights = weights * abs(volumes)
        if domain.parts.is_revolved:
            self.weights *= 2 * math.pi * places[:, :, 0]

    def values(self, function: fd.Function, derivative: tuple[int, ...] = ()) -> np.ndarray:
        """Return a function, or a derivative in the reference cell, by cell and point."""
        if self._line is not None:
            found = on_lattice(function, self._cells, self._line, derivative)
            return found if function.ufl_shape else found[:, :, 0]
        basis = tabulate(function.function_space(), self._points, derivative)
        nodal = function.dat.data_ro_with_halos[function.cell_node_map().values[self._cells]]
        return np.asarray(np.moveaxis(np.tensordot(nodal, basis, axes=(1, 0)), -1, 1))


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _along_path(
    law: Node, name: str, known: Mapping[str, Any], start: Any, end: Any, pieces: int
) -> Any:
    """Return the integral of a law over one scalar, from a value at each point to another."""
    if name not in names(law):
        return evaluate(law, known) * (end - start)
    shares = (np.arange(pieces)[:, None] + (_PLACES + 1) / 2) / pieces
    with np.errstate(all="ignore"):
        mean = sum(
            weight * np.nan_to_num(evaluate(law, {**known, name: start + share * (end - start)}))
            for share, weight in zip(shares.ravel(), np.tile(_WEIGHTS, pieces), strict=True)
        )
    return mean / (2 * pieces) * (end - start)


def _from_origin(
    law: Node, name: str, known: Mapping[str, float], origin: float, values: np.ndarray
) -> np.ndarray:
    """Integrate a law of the scalar alone, with every peak found and resolved."""
    ends = np.r_[values.ravel(), origin]
    even = resolving_edges(law, known, name, np.linspace(ends.min(), ends.max(), 8193))
    edges = np.unique(np.r_[ends, even])
    places = edges[:-1, None] + np.diff(edges)[:, None] * (_PLACES + 1) / 2
    sums = np.r_[0, np.cumsum(np.diff(edges) * (law_of(law, name, known)(places) @ _WEIGHTS) / 2)]
    return np.asarray(sums[np.searchsorted(edges, values)] - sums[np.searchsorted(edges, origin)])


class Storage:
    """What one scalar's capacity has taken up."""

    def __init__(self, problem: Problem, name: str) -> None:
        self._problem, self._name = problem, name
        pieces = problem.model.sampler.pieces(name, "capacity")
        self._laws = [(parse(source), np.flatnonzero(cells)) for _, source, cells in pieces]
        others = {"t", *problem.transports} - {name}
        used = {name for law, _ in self._laws for name in names(law)}
        self._as_assembled = None
        # NumPy does not have the flow, the gradients or the mesh's own fields.
        known = {"pi", "t", *COORDINATES, *problem.transports, *problem.symbols.values}
        density = problem.model.density
        has_jumps = any(part.evolving_unknowns[1:] for part in problem.transports.values())
        is_beyond = used - known or (has_jumps and used & others) or density.varies
        if is_beyond or any(differentiated(law) for law, _ in self._laws):
            rate = problem.transports[name].storage(
                Coupling(problem.flow.u, problem.scalars, problem.ddt)
            )
            carried = problem.model.carried(name, problem.transports[name].c, problem.scalars)
            rate += density.change / density.of(problem.scalars) * carried
            self._as_assembled = cell_integrals(problem, rate, problem.system.degree)
        self.depends_on_path = bool(used & others or self._as_assembled)
        """Whether time or another field changes the capacity, so that only a rate is defined."""
        self._kept: list[tuple[Node, CellPoints]] = []

    def _batches(self) -> Iterator[tuple[Node, CellPoints]]:
        space = self._problem.transports[self._name].scalar.space
        batch = 1 + _BATCH // space.cell_node_map().arity
        for law, cells in self._laws:
            for first in range(0, len(cells), batch):
                yield law, CellPoints(self._problem, cells[first : first + batch])

    def amount(self) -> float:
        """Return the integral of the capacity from the scalar's typical value up to the state."""
        problem, name, amount = self._problem, self._name, 0.0
        origin, known = (
            problem.model.scales.typical[name],
            {"pi": math.pi, **problem.symbols.values},
        )
        function = problem.transports[name].function()
        for law, cells in () if self.depends_on_path else self._batches():
            values = cells.values(function)
            if name in names(law) and not names(law) & set(COORDINATES):
                density = _from_origin(law, name, known, origin, values)
            else:
                place = known | cells.position
                density = _along_path(law, name, place, origin, values, _PIECES_FROM_TYPICAL)
            amount += (density * cells.weights).sum()
        return float(total(problem.comm, amount))

    def rate(self) -> float:
        """Return the rate of storing in the present time step, if `amount` cannot tell it."""
        if not self.depends_on_path:
            return 0.0
        problem, name, rate = self._problem, self._name, 0.0
        if self._as_assembled:
            return mean_of(problem, self._as_assembled) * problem.domain.parts.volume
        unknown, ddt, symbols = problem.transports[name].scalar, problem.ddt, problem.symbols
        self._kept = self._kept or list(self._batches())
        for law, cells in self._kept:
            known = {"pi": math.pi, "t": float(symbols.time), **symbols.values, **cells.position}
            for other in (names(law) | {name}) & problem.transports.keys():
                known[other] = cells.values(problem.transports[other].c)
            if name in names(law):
                density = -sum(
                    float(weight)
                    * _along_path(
                        law, name, known, cells.values(old), known[name], _PIECES_IN_A_STEP
                    )
                    for weight, old in ddt.behind[unknown]
                )
            else:
                change = float(ddt.rate) * known[name] + cells.values(ddt.past[unknown])
                density = evaluate(law, known) * change
            rate += (density * cells.weights).sum()
        return float(total(problem.comm, rate))
