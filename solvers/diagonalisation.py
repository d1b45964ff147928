"""Solves on a box by fast diagonalisation (Lynch, Rice and Thomas, 1964).

A separable operator is diagonal in the products of the eigenvectors along each axis.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh

from halocline.algebra.unknown import Unknown
from halocline.host.parallel import on_root
from halocline.mesh.shapes import gauss_rule, lagrange_basis, lobatto_points
from halocline.solvers.box_grid import BoxGrid, kronecker, summed_along_axes, to_other_slabs

Ends = tuple[float | None, ...]
"""At each end of an axis, the Robin coefficient over the diffusivity; None for a given value."""


@dataclass(frozen=True)
class _Axis:
    """Spectral elements along one axis."""

    edges: tuple[float, ...]
    repeats: bool
    degree: int

    def integrals(self, test_degree: int, test_order: int, order: int) -> np.ndarray:
        """Return the matrix of the products of two bases, or of their slopes."""
        (points, weights), cells = gauss_rule(self.degree + 1), len(self.edges) - 1
        degrees = test_degree, self.degree
        test, trial = (
            lagrange_basis(lobatto_points(degree), points, derivative)
            for degree, derivative in zip(degrees, (test_order, order), strict=True)
        )
        matrix = np.zeros([cells * degree + (not self.repeats) for degree in degrees])
        rows, columns = (
            (degree * np.arange(cells)[:, None] + np.arange(degree + 1)) % count
            for degree, count in zip(degrees, matrix.shape, strict=True)
        )
        sizes = np.diff(self.edges)[:, None, None] ** (1 - test_order - order)
        np.add.at(matrix, (rows[:, :, None], columns[:, None]), sizes * (test.T * weights @ trial))
        return matrix


@dataclass(frozen=True)
class _Modes:
    values: np.ndarray
    vectors: np.ndarray
    """Orthonormal in the mass matrix, and zero where a value is given."""


def _modes(axis: _Axis, ends: Ends, comm: MPI.Comm) -> _Modes:
    # A double eigenvalue has no unique vectors, and unlike processors would choose unlike ones.
    return on_root(comm, _find_modes, axis, ends)


@lru_cache(maxsize=16)
def _find_modes(axis: _Axis, ends: Ends) -> _Modes:
    stiffness, mass = (axis.integrals(axis.degree, order, order) for order in (1, 0))
    for place, transfer in zip((0, -1), ends, strict=True):
        stiffness[place, place] += transfer or 0.0
    low, high = (int(transfer is None) for transfer in ends)
    free = slice(low, len(mass) - high)
    values, vectors = eigh(stiffness[free, free], mass[free, free])
    if ends == (0, 0):
        values[0] = 0
    return _Modes(values, np.pad(vectors, ((low, high), (0, 0))))


class FastHelmholtz:
    """The exact inverse of `rate mass + diffusivity stiffness`, for each component of a field."""

    def __init__(self, unknown: Unknown) -> None:
        assert unknown.helmholtz
        assert unknown.helmholtz.separable
        self._unknown, self._terms = unknown, unknown.helmholtz
        self._box, degree = unknown.helmholtz.separable, unknown.space.ufl_element().degree()
        self.grid = BoxGrid(unknown, self._box)
        self._modes_for: dict[tuple[Ends, ...], list[_Modes]] = {}
        self.axes = [
            _Axis(tuple(line - line[0]), repeats, degree)
            for line, repeats in zip(self._box.lines, self._box.repeats, strict=True)
        ]

    def update(self) -> None:
        """Take the coefficients' present values."""
        uniform = self._terms.inversion()
        self.rate, self.diffusivity = uniform.rate, uniform.diffusivity
        self.modes: list[list[_Modes]] = []
        self._inverses, known = [], {}
        for sides in self._box.transfers:
            ends = tuple(
                tuple(h if h is None else float(h) / self.diffusivity for h in pair)
                for pair in sides
            )
            if ends not in self._modes_for:
                pairs = zip(self.axes, ends, strict=True)
                self._modes_for[ends] = [_modes(*pair, self._unknown.comm) for pair in pairs]
            self.modes.append(self._modes_for[ends])
            if ends not in known:
                sums = summed_along_axes([m.values for m in self.modes[-1]], 1, self._unknown.comm)
                known[ends] = 1 / (self.rate + self.diffusivity * sums)
            self._inverses.append(known[ends])
        self._modes_for = {ends: self._modes_for[ends] for ends in known}

    def in_modes(self, slab: np.ndarray, component: int) -> np.ndarray:
        """Return the modes of the solution for one component's load, in slabs across axis 1."""
        forward = [modes.vectors.T for modes in self.modes[component]]
        forward[0] = forward[0] / self._unknown.weight_value
        found = kronecker(forward, slab, 0, self._unknown.comm)
        found *= self._inverses[component]
        return found

    def at_nodes(self, amplitudes: np.ndarray, component: int) -> np.ndarray:
        """Return one component on the grid, from its modes."""
        back = [modes.vectors for modes in self.modes[component]]
        return kronecker(back, amplitudes, 1, self._unknown.comm)

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write the solution for a load into `out`."""
        for component in range(self._unknown.width):
            modes = self.in_modes(self.grid.to_grid(load, component), component)
            self.grid.from_grid(self.at_nodes(modes, component), out, component)


class FastStokes:
    """A block factorisation of the unsteady Stokes operator, whose three solves are exact.

    They are the velocity's Helmholtz operator, and the two parts of the Schur complement of
    Cahouet and Chabard (1988). The velocity that it gives has exactly the divergence asked for.
    """

    def __init__(self, velocity: Unknown, pressure: Unknown) -> None:
        assert velocity.helmholtz
        assert velocity.helmholtz.separable
        self._pressure, self._box = pressure, velocity.helmholtz.separable
        self._helmholtz, self._grid = FastHelmholtz(velocity), BoxGrid(pressure, self._box)
        self._helmholtz.update()
        self._vectors, self._by_mass, values, of_value, of_slope = [], [], [], [], []
        for index, axis in enumerate(self._helmholtz.axes):
            along, across = (self._helmholtz.modes[c][index].vectors for c in (index, index - 1))
            slope = axis.integrals(axis.degree - 1, 0, 1) @ along
            value = axis.integrals(axis.degree - 1, 0, 0) @ across
            eigenvalues, vectors = on_root(pressure.comm, eigh, slope @ slope.T, value @ value.T)
            if axis.repeats or all(end is None for end in self._box.transfers[index][index]):
                eigenvalues[0] = 0
            self._vectors.append(vectors)
            mass = replace(axis, degree=axis.degree - 1).integrals(axis.degree - 1, 0, 0)
            self._by_mass.append(np.linalg.inv(vectors.T @ mass))
            values.append(eigenvalues)
            of_value.append(vectors.T @ value)
            of_slope.append(vectors.T @ slope)
        self._divergence = [
            [*of_value[:c], of_slope[c], *of_value[c + 1 :]] for c in range(len(values))
        ]
        sums = summed_along_axes(values, 0, pressure.comm)
        self._inverse_laplacian = 1 / np.where(sums > 0, sums, np.inf)

    def update(self) -> None:
        """Take the coefficients' present values."""
        self._helmholtz.update()

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write the velocity and then the pressure into `out`."""
        helmholtz, comm = self._helmholtz, self._pressure.comm
        count = len(load) - self._pressure.local_size
        grid, components = helmholtz.grid, range(len(self._divergence))
        velocity = [helmholtz.in_modes(grid.to_grid(load[:count], c), c) for c in components]
        wanted = self._grid.to_grid(load[count:]) / -self._pressure.weight_value
        misfit = self._turned(kronecker([v.T for v in self._vectors], wanted, 0, comm))
        for divergence, modes in zip(self._divergence, velocity, strict=True):
            misfit -= kronecker(divergence, modes, 1, comm)
        potential = misfit * self._inverse_laplacian
        for component in components:
            modes = velocity.pop(0)
            modes += kronecker([m.T for m in self._divergence[component]], potential, 0, comm)
            grid.from_grid(helmholtz.at_nodes(modes, component), out[:count], component)
        pressure = kronecker(self._vectors, helmholtz.rate * potential, 0, comm)
        # With the mass matrix that the modes are orthogonal in, long steps would be unstable.
        pressure += kronecker(self._by_mass, helmholtz.diffusivity * misfit, 0, comm)
        self._grid.from_grid(self._turned(pressure), out[count:])

    def _turned(self, pressure: np.ndarray) -> np.ndarray:
        return to_other_slabs(pressure, 1, len(self._vectors[1]), self._pressure.comm)
