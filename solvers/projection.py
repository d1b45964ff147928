"""The solves of a time step on curved spectral elements, whose mass matrix is diagonal."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from halocline.algebra.unknown import Unknown
from halocline.host.parallel import on_any_rank, value_range
from halocline.solvers.low_order import (
    NodalVolumes,
    lumped_mass,
    on_boundary,
    opened_nodes,
    with_given_values,
)
from halocline.solvers.nodal_cells import NodalCells
from halocline.solvers.plugin import Plugin


class _Shell:
    """A symmetric operator on arrays, with its inner solver."""

    def __init__(
        self, unknown: Unknown, product: Callable[[np.ndarray, np.ndarray], None], ksp: PETSc.KSP
    ) -> None:
        self._product, self.ksp, sizes = product, ksp, (unknown.local_size, None)
        self.matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=unknown.comm)
        self.matrix.setUp()
        self._load, self._step = self.matrix.createVecs()
        self.diagonal = np.ones(0)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the product into `out`. PETSc calls this."""
        self._product(vector.array_r, out.array_w)

    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        """Write the diagonal into `out`. PETSc calls this."""
        out.array_w[:] = self.diagonal

    def solve(self, load: np.ndarray) -> np.ndarray:
        """Return the solution for a load, which is scaled for single precision meanwhile."""
        self._load.array_w[:] = load
        self._load.scale(1 / (size := self._load.norm(PETSc.NormType.INFINITY) or 1.0))
        self.ksp.solve(self._load, self._step)
        return np.asarray(size * self._step.array_r)


class JacobiHelmholtz:
    """Conjugate gradients (`helmholtz_`), which need few iterations where the mass rules."""

    def __init__(self, unknown: Unknown, plugin: Plugin, cells: NodalCells | None = None) -> None:
        assert unknown.helmholtz
        self._unknown, self._terms = unknown, unknown.helmholtz
        self._cells, self._on_boundary = cells or NodalCells(unknown.space), on_boundary(unknown)
        self.fixed = unknown.boundary_entries()
        ksp = plugin.inner_solver("helmholtz_", "Solver for the Helmholtz operator")
        self._shell = _Shell(unknown, self._product, ksp)
        ksp.setOperators(self._shell.matrix)

    def update(self) -> None:
        """Take the coefficients at the state that the functions hold."""
        cells, width, values = self._cells, self._unknown.width, self._terms.values()
        cells.set_diffusivity(values[:, 0])
        self.diffusivity, rate = values[: len(cells.mass)].T
        self.rate = abs(rate) + self._terms.least_rate * (rate <= 0)
        self._lumped = np.repeat(self.rate * cells.mass, width)
        if self._on_boundary:
            self._on_boundary.update()
            self._lumped += abs(self._on_boundary.tensor.dat.data_ro.ravel())
        self._shell.diagonal = self._lumped + np.repeat(self.diffusivity * cells.diagonal, width)
        self._shell.matrix.assemble()

    def _product(self, values: np.ndarray, out: np.ndarray) -> None:
        np.multiply(self._lumped, values, out=out)
        out += self._cells.stiffness(values)
        out[self.fixed] = 0

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write the solution for a load into `out`."""
        np.divide(load, self._unknown.weight_value, out=out)
        out[self.fixed] = 0
        out[:] = self._shell.solve(out)


class Projection:
    """A block factorisation of the unsteady Stokes operator: the velocity, and its projection.

    The pressure's operator (`pressure_`) is the divergence of the gradient through the diagonal
    mass, and finite volumes precondition it. The viscous part is Cahouet and Chabard's (1988).
    """

    def __init__(self, velocity: Unknown, pressure: Unknown, plugin: Plugin) -> None:
        assert velocity.helmholtz
        self._velocity, self._pressure = velocity, pressure
        self._cells = NodalCells(velocity.space, pressure.space)
        self._helmholtz = JacobiHelmholtz(velocity, plugin, self._cells)
        self._mass, opened = lumped_mass(pressure), opened_nodes(pressure, velocity.helmholtz)
        self._is_closed = not on_any_rank(pressure.comm, bool(len(opened)))
        ksp = plugin.inner_solver("pressure_", "Solver for the pressure")
        self._shell = _Shell(pressure, self._product, ksp)
        unit = np.zeros((pressure.space.node_set.total_size, 2 + velocity.width))
        unit[:, 0] = 1
        laplacian = with_given_values(NodalVolumes(pressure.space).matrix(unit), opened)
        ksp.setOperators(self._shell.matrix, laplacian)
        if self._is_closed:
            self._shell.matrix.setNullSpace(PETSc.NullSpace().create(True, comm=pressure.comm))

    def update(self) -> None:
        """Take the coefficients at the state that the functions hold."""
        helmholtz, comm = self._helmholtz, self._pressure.comm
        helmholtz.update()
        self._rate = value_range(comm, helmholtz.rate)[0]
        self._viscosity = value_range(comm, helmholtz.diffusivity)[0]
        mobility = self._rate / (helmholtz.rate * self._cells.mass)
        self._mobility = np.repeat(mobility, self._velocity.width)
        self._mobility[helmholtz.fixed] = 0

    def _pushed(self, potential: np.ndarray) -> np.ndarray:
        found = self._cells.gradient(potential)
        found *= self._mobility
        return found

    def _balanced(self, values: np.ndarray) -> np.ndarray:
        if self._is_closed:
            values -= self._pressure.comm.allreduce(values.sum()) / self._shell.matrix.size[0]
        return values

    def _product(self, potential: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._balanced(self._cells.divergence(self._pushed(potential)))

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write the velocity and then the pressure into `out`."""
        count = len(load) - len(self._mass)
        self._helmholtz.solve(load[:count], out[:count])
        wanted = load[count:] / -self._pressure.weight_value
        misfit = self._balanced(wanted - self._cells.divergence(out[:count]))
        potential = self._shell.solve(misfit)
        out[:count] += self._pushed(potential)
        out[count:] = self._rate * potential + self._viscosity * misfit / self._mass
