"""Integrals over the faces between two sets of simplices, seen from one of them.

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


class CellFaces:
    """The faces that the cells of the other regions have towards some regions.

    Args:
        domain: The mesh.
        outside: The patches of all the regions that are left out.
        degree: That of the rule.
    """

    def __init__(self, domain: Domain, outside: list[int], degree: int) -> None:
        self._domain, self._is_inside = domain, ~domain.is_in(outside)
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
        label = _FIRST_LABEL + zlib.crc32(repr(sorted(outside)).encode()) % _FIRST_LABEL
        is_marked = self._facing(outside).max(axis=1)
        is_marked[:1] = True  # Firedrake refuses a label that no cell has.
        mesh.mark_entities(domain.by_cell(is_marked), label)
        settings = {"quadrature_degree": degree, "quadrature_rule": _on_all_facets(d, degree)}
        self._dx = ufl.dx(label, domain=mesh, metadata=settings)
        self.ds = self.towards(outside)

    def _facing(self, patches: list[int]) -> np.ndarray:
        """Tell for each side of each of this rank's cells whether it faces some regions."""
        space = self._domain.facet_space
        is_clear = least_at_nodes(space, 1.0 - self._domain.is_in(patches)[:, None])
        return np.asarray((is_clear[space.cell_node_map().values] == 0) & self._is_inside[:, None])

    def towards(self, patches: list[int]) -> Any:
        """Return the measure of the faces of some of the regions that are left out."""
        d = self._domain.dimension
        marks = fd.Function(fd.VectorFunctionSpace(self._domain.mesh, "DG", 0, dim=d + 1))
        marks.dat.data_wo[marks.cell_node_map().values[:, 0]] = self._facing(patches)
        is_face = ufl.dot(marks, ufl.as_vector(self._is_on))
        return weighted(self._dx, d * self.inverse_height * is_face)
