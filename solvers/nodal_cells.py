"""The geometry of curved spectral elements at their nodes, and the loops of `nodal_cells.c`."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from pyop2 import op2

from halocline.mesh.elements import along_each_axis, nodes_along_axis, on_lattice
from halocline.mesh.shapes import lagrange_basis, lattice, lobatto_rule
from halocline.solvers.c_source import compiled

LANES, BLOCKS_AT_ONCE = 8, 16


def _by_lane(values: np.ndarray) -> np.ndarray:
    """Return an array by cell as one by block of cells, with the block's cells last."""
    widths = [(0, -len(values) % LANES), *[(0, 0)] * (values.ndim - 1)]
    blocks = np.pad(values, widths).reshape(-(-len(values) // LANES), LANES, *values.shape[1:])
    kind = np.float32 if values.dtype.kind == "f" else values.dtype
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), dtype=kind)


class _Halo:
    """The nodes of a space that this rank's cells touch."""

    def __init__(self, space: Any) -> None:
        self._dat, self.is_shared = fd.Function(space).dat, space.mesh().comm.size > 1

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return this rank's entries, followed by its neighbours'."""
        if not self.is_shared:
            return np.ascontiguousarray(values)
        self._dat.data_wo.reshape(-1)[:] = values
        return np.asarray(self._dat.data_ro_with_halos)

    def summed(self, add: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Return this rank's entries of what all ranks add. They last until the next call."""
        (entries := self._dat.data_wo_with_halos)[:] = 0
        add(entries)
        if self.is_shared:
            self._dat.local_to_global_begin(op2.INC)
            self._dat.local_to_global_end(op2.INC)
        return np.asarray(self._dat.data).reshape(-1)


class NodalCells:
    """The operators of a space, and of a velocity's pressure. Their results are soon overwritten.

    Attributes:
        mass: The diagonal mass matrix, by node.
        diagonal: That of the stiffness matrix at unit diffusivity, but for its skew terms.
    """

    def __init__(self, space: Any, pressure: Any = None) -> None:
        line, mesh = nodes_along_axis(space), space.mesh()
        self._line, self._width = line, space.block_size
        self._nodes, self._slopes = space.cell_node_map().values, lagrange_basis(line, line, 1)
        size = LANES * BLOCKS_AT_ONCE
        parts = [
            self._geometry(mesh, slice(first, first + size), pressure is not None)
            for first in range(0, len(self._nodes) or 1, size)
        ]
        mass, diagonal, metric, cofactors = map(np.concatenate, zip(*parts, strict=True))
        scalars = _Halo(fd.FunctionSpace(mesh, "CG", len(line) - 1))
        self.mass, self.diagonal = (
            scalars.summed(lambda out, v=values: np.add.at(out, self._nodes, v)).copy()  # type: ignore[misc]
            for values in (mass, diagonal)
        )
        lower = space if pressure is None else pressure
        self._halo, self._pressure_halo = _Halo(space), _Halo(lower) if pressure else None
        matrices = self._slopes, lagrange_basis(nodes_along_axis(lower), line)
        self._arrays = [
            *(np.ascontiguousarray(matrix, dtype=np.float32) for matrix in matrices),
            *(_by_lane(each.cell_node_map().values) for each in (space, lower)),
            metric,
            cofactors,
        ]
        self._cells = np.array([len(metric), *(array.ctypes.data for array in self._arrays)])
        self._library = compiled(
            "nodal_cells.c", D=mesh.geometric_dimension, N=len(line), LANES=LANES
        )

    def _geometry(self, mesh: Any, cells: slice, has_pressure: bool) -> list[np.ndarray]:
        """Return some cells' mass and diagonal; and by lane, their metric and cofactors."""
        line, axes = self._line, np.eye(d := mesh.geometric_dimension, dtype=int)
        rows = [on_lattice(mesh.coordinates, cells, line, tuple(axis)) for axis in axes]
        jacobian, weights = np.stack(rows, axis=-1), lobatto_rule(len(line) - 1)[1]
        mass = abs(np.linalg.det(jacobian)) * lattice(weights[line.argsort().argsort()], d).prod(
            axis=1
        )
        inverse = np.linalg.inv(jacobian)
        cofactors = mass[..., None, None] * inverse
        metric, squares = cofactors @ inverse.swapaxes(2, 3), (self._slopes**2).T
        diagonal = sum(
            along_each_axis(
                [squares if on else np.eye(len(line)) for on in axis], metric[..., i, i, None]
            )
            for i, axis in enumerate(axes)
        )
        kept = cofactors.transpose(0, 3, 2, 1)[:, : d * has_pressure]
        return [
            mass,
            np.squeeze(diagonal, 2),
            _by_lane(metric[..., *np.tril_indices(d)]),
            _by_lane(kept),
        ]

    def _call(self, name: str, *arguments: Any) -> None:
        given = (self._cells, *arguments)
        getattr(self._library, name)(
            *(ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in given)
        )

    def set_diffusivity(self, values: np.ndarray) -> None:
        """Take one value, or one for each node."""
        by_cell = values[self._nodes] if len(values) > 1 else np.full(self._nodes.shape, values[0])
        self._diffusivity = _by_lane(by_cell)

    def stiffness(self, values: np.ndarray) -> np.ndarray:
        """Return (diffusivity grad u, grad v)."""
        given = self._halo.filled(values).copy() if self._halo.is_shared else values
        return self._halo.summed(
            partial(self._call, "stiffness", self._width, self._diffusivity, given)
        )

    def gradient(self, pressure: np.ndarray) -> np.ndarray:
        """Return (p, div v)."""
        assert self._pressure_halo
        return self._halo.summed(
            partial(self._call, "gradient", self._pressure_halo.filled(pressure))
        )

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        """Return (q, div u)."""
        assert self._pressure_halo
        return self._pressure_halo.summed(
            partial(self._call, "divergence", self._halo.filled(velocity))
        )
