"""Finite volumes on the nodes of spectral elements, as their preconditioner (Orszag, 1980).

The matrix has five or seven entries in a row, and its distance from the real operator hardly grows
with the degree.
"""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from scipy.sparse import bsr_matrix, identity, kron

from halocline.algebra.forms import CachedForm
from halocline.algebra.helmholtz import Helmholtz, at_nodes
from halocline.algebra.sparse import from_rows, local_rows
from halocline.algebra.unknown import Unknown
from halocline.mesh.domain import boundary_nodes
from halocline.mesh.elements import nodes_along_axis, on_lattice
from halocline.solvers.plugin import Plugin, solve


class NodalVolumes:
    """The control volume of each node of a space, and the faces between neighbours."""

    def __init__(self, space: Any) -> None:
        mesh, line = space.mesh(), nodes_along_axis(space)
        d, order = mesh.geometric_dimension, np.argsort(line)
        self._space = fd.FunctionSpace(mesh, "CG", len(line) - 1)
        shape = (-1, *[len(line)] * d)
        self._nodes = space.cell_node_map().values.reshape(shape)[:, *np.ix_(*[order] * d)]
        places = on_lattice(mesh.coordinates, slice(None), line[order]).reshape(*shape, d)
        self._edges, widths = [np.diff(places, axis=1 + axis) for axis in range(d)], []
        for axis, edges in enumerate(self._edges):
            halves, width = np.linalg.norm(edges, axis=-1) / 2, np.zeros(self._nodes.shape)
            for end in _ends_along(axis):
                width[end] += halves
            widths.append(width)
        self._volumes = np.prod(widths, axis=0)
        self._areas = [
            sum((self._volumes / width)[end] for end in _ends_along(axis)) / 2
            for axis, width in enumerate(widths)
        ]

    def matrix(self, coefficients: np.ndarray) -> PETSc.Mat:
        """Return upwind finite volumes, from each node's diffusivity, rate and carrier velocity."""
        local, numbers = coefficients[self._nodes], self._space.dof_dset.lgmap.indices[self._nodes]
        diagonal, rows, columns, values = local[..., 1] * self._volumes, [], [], []
        for axis, (edges, areas) in enumerate(zip(self._edges, self._areas, strict=True)):
            low, high = _ends_along(axis)
            mean, lengths = (local[low] + local[high]) / 2, np.linalg.norm(edges, axis=-1)
            flow = (mean[..., 2:] * edges).sum(axis=-1)
            for here, there, arriving in ((low, high, -flow), (high, low, flow)):
                conductance = areas / lengths * (mean[..., 0] + np.maximum(arriving, 0))
                diagonal[here] += conductance
                rows.append(numbers[here])
                columns.append(numbers[there])
                values.append(-conductance)
        size = self._space.node_set.size, None
        matrix = PETSc.Mat().create(self._space.mesh().comm)
        matrix.setSizes((size, size))
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(*(_joined([numbers, *more]) for more in (rows, columns)))
        matrix.setValuesCOO(_joined([diagonal, *values]))
        return matrix


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])


def _ends_along(axis: int) -> list[tuple[slice, ...]]:
    return [(*[slice(None)] * (1 + axis), end) for end in (slice(None, -1), slice(1, None))]


class _Coefficients:
    """A diffusivity, a rate and a carrier velocity, at the nodes of a space."""

    def __init__(self, space: Any, terms: Helmholtz) -> None:
        self._interpolation = at_nodes(space, terms.diffusivity, terms.rate, *terms.carrier)

    def values(self) -> np.ndarray:
        self._interpolation.values()
        return np.array(self._interpolation.function.dat.data_ro_with_halos)


def with_given_values(matrix: PETSc.Mat, nodes: np.ndarray) -> PETSc.Mat:
    """Part some nodes from the rest, and make a matrix regular though it leaves a level open."""
    diagonal, mask = matrix.getDiagonal(), matrix.createVecLeft()
    mask.set(1)
    mask.array[nodes] = 0
    matrix.diagonalScale(mask, mask)
    matrix.setDiagonal(diagonal * (1 + 1e-10))
    return matrix


def on_boundary(unknown: Unknown) -> CachedForm | None:
    """Return the form of a block's lumped terms on the boundary, if it has any."""
    assert unknown.helmholtz
    form, degree = unknown.helmholtz.on_boundary, 2 * unknown.space.ufl_element().degree()
    return CachedForm(form, degree) if isinstance(form, ufl.Form) else None


def opened_nodes(pressure: Unknown, terms: Helmholtz) -> np.ndarray:
    """Return this rank's nodes of the pressure that lie on an opening."""
    opened = boundary_nodes(pressure.space, terms.openings)
    return np.asarray(opened[opened < pressure.local_size])


def lumped_mass(pressure: Unknown) -> np.ndarray:
    """Return the integral of each of the pressure's basis functions."""
    sizes = CachedForm(pressure.test * ufl.dx, 2 * pressure.space.ufl_element().degree() + 3)
    sizes.update()
    return np.asarray(abs(sizes.tensor.dat.data_ro))


class LowOrderHelmholtz:
    """One cycle on the finite volumes (`low_order_`), for each component of a field.

    Slip on a curve ties the components together, and then one cycle (`slip_`) takes them all.
    """

    def __init__(self, unknown: Unknown, plugin: Plugin) -> None:
        terms, self._on_boundary = unknown.helmholtz, on_boundary(unknown)
        assert terms
        self._unknown, self._volumes = unknown, NodalVolumes(unknown.space)
        self._coefficients = _Coefficients(unknown.space, terms)
        self._parts = parts = 1 if self._on_boundary else unknown.width
        fixed = unknown.boundary_entries()
        self._fixed = [fixed[fixed % parts == part] // parts for part in range(parts)]
        is_alike = all(np.array_equal(nodes, self._fixed[0]) for nodes in self._fixed)
        count = 1 if unknown.comm.allreduce(is_alike, min) else parts
        prefix = "low_order_" if parts == unknown.width else "slip_"
        self._solvers = [
            plugin.inner_solver(prefix, "Solver for the finite volumes") for _ in range(count)
        ]

    def _with_boundary(self, matrix: PETSc.Mat, form: CachedForm) -> PETSc.Mat:
        form.update()
        width, rows = self._unknown.width, local_rows(matrix)
        blocks = form.tensor.dat.data_ro.reshape(-1, width, width)
        blocks = blocks * np.sign(blocks.trace(axis1=1, axis2=2))[:, None, None]
        places = np.arange(*matrix.getOwnershipRange()), np.arange(len(blocks) + 1)
        lumped = bsr_matrix((blocks, *places), shape=np.multiply(rows.shape, width)).tocsr()
        whole = kron(rows, identity(width), format="csr") + lumped
        found = from_rows(whole, self._unknown.local_size, self._unknown.comm)
        found.setBlockSize(width)
        return found

    def update(self) -> None:
        """Take the coefficients at the state that the functions hold."""
        whole = self._volumes.matrix(self._coefficients.values())
        if self._on_boundary:
            whole = self._with_boundary(whole, self._on_boundary)
        self._load, self._step = whole.createVecs()
        for solver, fixed in zip(self._solvers, self._fixed, strict=False):
            solver.reset()
            solver.setFromOptions()
            solver.setOperators(with_given_values(whole.copy(), fixed))

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write an approximate solution for a load into `out`."""
        for part in range(self._parts):
            self._load.array_w[:] = load[part :: self._parts] / self._unknown.weight_value
            solve(self._solvers[part % len(self._solvers)], self._load, self._step)
            out[part :: self._parts] = self._step.array_r


class LowOrderStokes:
    """An upper block factorisation, with the Schur complement of Kay, Loghin and Wathen (2002).

    The pressure's Laplacian (`laplacian_`) and its advection are finite volumes too.
    """

    def __init__(self, velocity: Unknown, pressure: Unknown, plugin: Plugin) -> None:
        terms = velocity.helmholtz
        assert terms
        self._pressure, self._plugin = pressure, plugin
        self._helmholtz = LowOrderHelmholtz(velocity, plugin)
        self._volumes, self._least_rate = NodalVolumes(pressure.space), terms.least_rate
        self._coefficients = _Coefficients(pressure.space, terms)
        self._opened, self._mass = opened_nodes(pressure, terms), lumped_mass(pressure)
        self._laplacian = plugin.inner_solver("laplacian_", "Solver for the pressure's Laplacian")

    def update(self) -> None:
        """Take the coefficients at the state that the functions hold."""
        self._helmholtz.update()
        values = self._coefficients.values()
        self._viscosity = values[: len(self._mass), 0].copy()
        positive = abs(values[:, 1]) + self._least_rate
        self._scale = 1 / positive[: len(self._mass)]
        values[:, 0] = 0
        self._carried = self._volumes.matrix(values)
        values[:, 0], values[:, 1:] = 1 / positive, 0
        self._laplacian.reset()
        self._laplacian.setFromOptions()
        self._laplacian.setOperators(with_given_values(self._volumes.matrix(values), self._opened))
        self._gradient = self._plugin.matrix.getNestSubMatrix(0, 1)
        self._step, self._push = self._gradient.createVecs()

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Write the velocity and then the pressure into `out`."""
        count, comm = len(load) - len(self._mass), self._pressure.comm
        misfit, potential = load[count:] / -self._pressure.weight_value, self._step.duplicate()
        self._step.array_w[:] = misfit
        if comm.allreduce(len(self._opened)):
            self._step.array[self._opened] = 0
            solve(self._laplacian, self._step, potential)
        else:
            self._step.shift(-self._step.sum() / self._step.size)
            solve(self._laplacian, self._step, potential)
            potential.shift(-potential.sum() / potential.size)
        self._carried.mult(potential, self._step)
        potential.destroy()
        out[count:] = (self._viscosity * misfit + self._scale * self._step.array_r) / self._mass
        self._step.array_w[:] = out[count:]
        self._gradient.mult(self._step, self._push)
        self._helmholtz.solve(load[:count] - self._push.array_r, out[:count])
