"""Quadrature on some sides of cells, in NumPy, which needs no compiled kernel."""

import math
from typing import Any

import numpy as np
from FIAT import create_quadrature, ufc_simplex

from halocline.mesh.domain import Domain
from halocline.mesh.elements import tabulate
from halocline.mesh.shapes import CellShape, gauss_rule, lattice


def _rule(shape: CellShape, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights on the reference side."""
    d = shape.dimension - 1
    if shape.is_tensor:
        points, weights = gauss_rule(degree // 2 + 1)
        return lattice(points, d), lattice(weights, d).prod(axis=1)
    rule = create_quadrature(ufc_simplex(d), degree)
    return rule.get_points(), rule.get_weights()


class SidePoints:
    """The points of a rule on one side of each of some cells. All ranks must make and use it."""

    def __init__(self, domain: Domain, cells: np.ndarray, sides: np.ndarray, degree: int) -> None:
        shape, self.cells, self.sides = domain.shape, cells, sides
        points, weights = _rule(shape, degree)
        corners = shape.corners[shape.sides]
        spans = (corners[:, 1:] - corners[:, :1])[:, : shape.dimension - 1]
        self._places = corners[:, :1] + points @ spans
        self._bases: dict[Any, np.ndarray] = {}
        coordinates, axes = domain.mesh.coordinates, np.eye(shape.dimension, dtype=int)
        slopes = np.stack([self.values(coordinates, tuple(axis)) for axis in axes], axis=2)
        tangents = np.einsum("fta,fpax->tfpx", spans[sides], slopes)
        across = np.cross(*tangents) if shape.dimension == 3 else tangents[0][..., ::-1] * [1, -1]
        outward = (corners.mean(axis=1) - shape.corners.mean(axis=0))[sides]
        sense = np.sign(np.einsum("fa,fpax,fpx->fp", outward, slopes, across))
        self.positions, sizes = self.values(coordinates), np.linalg.norm(across, axis=2)
        self.normals, self.weights = across * (sense / sizes)[..., None], weights * sizes
        if domain.parts.is_revolved:
            self.weights *= 2 * math.pi * self.positions[..., 0]
        self.areas = self.weights.sum(axis=1)

    def values(self, function: Any, derivative: tuple[int, ...] = ()) -> np.ndarray:
        """Return a Lagrange function, or a derivative in the reference cell, by side and point."""
        space, places = function.function_space(), self._places
        if (key := (space.ufl_element(), derivative)) not in self._bases:
            basis = tabulate(space, places.reshape(-1, places.shape[2]), derivative)
            self._bases[key] = basis.reshape(-1, *places.shape[:2]).transpose(1, 2, 0)
        nodal = function.dat.data_ro_with_halos[function.cell_node_map().values[self.cells]]
        found = np.empty((len(nodal), places.shape[1], *nodal.shape[2:]))
        for side, basis in enumerate(self._bases[key]):
            is_so = self.sides == side
            found[is_so] = np.einsum("pn,fn...->fp...", basis, nodal[is_so])
        return found

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean on each side of values at the points; 0 on the axis."""
        return np.asarray((self.weights * values).sum(axis=1) / (self.areas + 1e-300))
