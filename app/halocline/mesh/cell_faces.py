"""Integrals over some sides of simplices, each seen from its own cell.

An integral over interior facets would couple the cells on both sides, which widens the matrix and
needs other ranks' cells. This one is over cells, by a rule whose points lie on their facets.
"""

import zlib
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from FIAT import create_quadrature, ufc_simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

from halocline.mesh.domain import Domain, least_at_nodes, weighted

_FIRST_LABEL = 10**9
"""The cells at the faces get a label above any region's."""


def _on_all_facets(dimension: int, degree: int) -> QuadratureRule:
    """Return a rule with the points of each facet, whose weights add up to 1 on each."""
    cell, rule = ufc_simplex(dimension), create_quadrature(ufc_simplex(dimension - 1), degree)
    facets = range(dimension + 1)
    points = [cell.get_entity_transform(dimension - 1, f)(rule.get_points()) for f in facets]
    weights = rule.get_weights() / rule.get_weights().sum() * cell.volume()
    whole = QuadratureRule(PointSet(np.concatenate(points)), np.tile(weights, len(facets)))
    whole.ufl_signature = repr(whole)
    return whole


def facing(domain: Domain, patches: list[int], outside: list[int]) -> np.ndarray:
    """Tell for each side of each cell, but those `outside`, whether it faces some regions."""
    space, is_inside = domain.facet_space, ~domain.is_in(outside)
    is_clear = least_at_nodes(space, 1.0 - domain.is_in(patches)[:, None])
    return np.asarray((is_clear[space.cell_node_map().values] == 0) & is_inside[:, None])


def shares_of(domain: Domain, patches: list[int], outside: list[int]) -> np.ndarray:
    """Return each side's share of some faces: a half where two cells have it, none `outside`."""
    space, (marks, is_outer) = domain.facet_space, np.zeros((2, *domain.cell_vertices.shape))
    cells, sides = domain.sides(patches)
    marks[cells, sides] = ~domain.is_in(outside)[cells]
    is_outer[domain.sides(domain.parts.boundaries.all_patches())] = 1
    is_twice = (least_at_nodes(space, marks)[space.cell_node_map().values] > 0) & (is_outer == 0)
    return np.asarray(marks / (1 + is_twice))


class CellFaces:
    """Some sides of this rank's cells.

    Args:
        domain: The mesh.
        is_chosen: By cell and side.
        degree: That of the rule.
        name: Tells this choice from any other on the mesh.
    """

    def __init__(self, domain: Domain, is_chosen: np.ndarray, degree: int, name: str) -> None:
        self._domain = domain
        mesh, d = domain.mesh, domain.dimension
        reference, inverse = ufl.classes.CellCoordinate(mesh), ufl.JacobianInverse(mesh)
        rows = [inverse[i, :] for i in range(d)]
        heights = [1 - sum(reference[i] for i in range(d)), *(reference[i] for i in range(d))]
        self._is_on = [ufl.conditional(height < 1e-9, 1, 0) for height in heights]
        outward = sum(
            a * b for a, b in zip(self._is_on, [sum(rows), *(-r for r in rows)], strict=True)
        )
        self.inverse_height = ufl.sqrt(ufl.dot(outward, outward))
        self.n = outward / self.inverse_height
        label = _FIRST_LABEL + zlib.crc32(name.encode()) % _FIRST_LABEL
        is_marked = np.asarray(is_chosen.any(axis=1))
        is_marked[:1] = True  # Firedrake refuses a label that no cell has.
        mesh.mark_entities(domain.by_cell(is_marked), label)
        settings = {"quadrature_degree": degree, "quadrature_rule": _on_all_facets(d, degree)}
        self._dx = ufl.dx(label, domain=mesh, metadata=settings)

    def by_side(self) -> tuple[fd.Function, Any]:
        """Return a new function with a number for each side of each cell, and that on the sides."""
        d = self._domain.dimension
        numbers = fd.Function(fd.VectorFunctionSpace(self._domain.mesh, "DG", 0, dim=d + 1))
        return numbers, ufl.dot(numbers, ufl.as_vector(self._is_on))

    @property
    def ds(self) -> Any:
        """Return the measure of all sides of the cells that have a chosen one."""
        domain = self._domain
        return weighted(self._dx, domain.dimension * self.inverse_height * domain.circumference)

    def weighted(self, weights: np.ndarray) -> Any:
        """Return the measure of the chosen sides, with a weight by cell and side."""
        numbers, weight = self.by_side()
        numbers.dat.data_wo[numbers.cell_node_map().values[:, 0]] = weights
        return weighted(self._dx, self.ds.weight * weight)
