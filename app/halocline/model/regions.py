"""Coefficients that differ from region to region, as UFL."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import ufl

from halocline.case.schema import Document
from halocline.mesh.domain import Domain
from halocline.model.assignment import Assignment
from halocline.physics.calculus import Expr, is_zero


class Regions:
    """The tables of a case's regions, and the cells in which each holds."""

    def __init__(self, spec: Document, domain: Domain, assignment: Assignment) -> None:
        self._spec, self._domain = spec, domain
        self._regions = [region for _, region in assignment.regions]
        self._indicators = [self._indicator(patches) for patches, _ in assignment.regions]

    def _indicator(self, patches: list[int]) -> fd.Function:
        indicator = fd.Function(fd.FunctionSpace(self._domain.mesh, "DG", 0))
        nodes = indicator.cell_node_map().values_with_halo[self._domain.cells_in(patches), 0]
        indicator.dat.data_wo_with_halos[nodes] = 1
        return indicator

    def outside(self, patches: list[int]) -> Expr:
        """Return what is 0 in some regions, and 1 elsewhere."""
        return self._domain.by_cell(~self._domain.is_in(patches)) if patches else 1

    def tables(self, scalar: str | None) -> list[Any]:
        """Return a scalar's table, or with None the flow's, and then each region's or None."""
        if scalar is None:
            return [self._spec.flow, *(region.flow for region in self._regions)]
        return [self._spec.scalars[scalar], *(r.scalars.get(scalar) for r in self._regions)]

    def piecewise(self, sources: list[Any], build: Callable[[str, Any], Expr]) -> Expr:
        """Return the first source, overridden region by region; a later region wins."""
        value = build("", sources[0])
        for number, (source, inside) in enumerate(zip(sources[1:], self._indicators, strict=True)):
            if source is not None:
                value = _either(inside, build(f"{number}.", source), value)
        return value


def _either(indicator: Expr, inside: Expr, outside: Expr) -> Expr:
    if inside.ufl_shape != outside.ufl_shape:
        identity = ufl.Identity((inside.ufl_shape or outside.ufl_shape)[0])
        inside, outside = (
            value if value.ufl_shape else value * identity for value in (inside, outside)
        )
    return ufl.conditional(indicator > 0.5, inside, outside)


def within(indicator: Expr, value: Expr, otherwise: Expr = None) -> Expr:
    """Return a coefficient inside an indicator only. One that is zero stays so."""
    if isinstance(indicator, int) or is_zero(value):
        return value
    return _either(indicator, value, 0 * value if otherwise is None else otherwise)
