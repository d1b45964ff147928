"""Reference cells: the simplex, and the square or cube of the spectral elements."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class CellShape:
    """A reference cell, with its corners and sides in Firedrake's order."""

    dimension: int
    is_tensor: bool = False
    """Whether it is a product of intervals: a quadrilateral or a hexahedron."""

    @cached_property
    def corners(self) -> np.ndarray:
        """Return the corners' reference coordinates. In a tensor cell the last runs fastest."""
        if self.is_tensor:
            return np.array(list(itertools.product((0.0, 1.0), repeat=self.dimension)))
        return np.eye(self.dimension + 1)[:, 1:]

    @cached_property
    def sides(self) -> np.ndarray:
        """Return the corners of each side. A simplex's side i lies opposite its corner i."""
        if self.is_tensor:
            return np.array([np.flatnonzero(x == end) for x in self.corners.T for end in (0, 1)])
        count = self.dimension + 1
        return np.asarray((np.arange(count)[:, None] + np.arange(1, count)) % count)

    @cached_property
    def simplices(self) -> np.ndarray:
        """Return the corners of equal simplices that fill it (Kuhn, 1960)."""
        if not self.is_tensor:
            return np.arange(self.dimension + 1)[None]
        strides = itertools.permutations(2**axis for axis in range(self.dimension))
        return np.array([np.cumsum([0, *path]) for path in strides])

    @property
    def ring(self) -> list[int]:
        """Return its corners in the order in which PETSc's DMPlex lists them."""
        if self.is_tensor:
            return [0, 2, 3, 1] if self.dimension == 2 else [0, 2, 6, 4, 1, 5, 7, 3]
        return list(range(self.dimension + 1))

    def multilinear(self, places: np.ndarray) -> np.ndarray:
        """Return the weight of each corner of a tensor cell at some reference points."""
        ends = places[:, None]
        return np.asarray(np.where(self.corners > 0, ends, 1 - ends).prod(axis=2))


def lobatto_points(degree: int) -> np.ndarray:
    """Return the Gauss-Lobatto-Legendre points of the unit interval, in order."""
    inner = np.polynomial.Legendre.basis(degree).deriv().roots()
    return np.asarray(np.r_[0, (np.sort(inner.real) + 1) / 2, 1])


def lobatto_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return those points, and the weights of their rule."""
    points, (places, weights) = lobatto_points(degree), gauss_rule(degree + 1)
    return points, weights @ lagrange_basis(points, places)


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of Gauss's rule on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lattice(points: np.ndarray, dimension: int) -> np.ndarray:
    """Return every combination of some points along the axes. The last runs fastest."""
    return np.array(list(itertools.product(points, repeat=dimension)))


def lagrange_basis(nodes: np.ndarray, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """Return the Lagrange polynomials of some nodes in the unit interval, by point and node."""
    legendre, degree = np.polynomial.legendre, len(nodes) - 1
    modes = legendre.legder(np.linalg.inv(legendre.legvander(2 * nodes - 1, degree)), derivative, 2)
    return np.asarray(legendre.legvander(2 * points - 1, len(modes) - 1) @ modes)
