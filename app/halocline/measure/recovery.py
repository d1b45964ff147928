"""A field's error in its energy norm, from two gradients that should agree.

They are the mean of the cells' gradients at each node, and the gradient of the field's own means
there (Zienkiewicz and Zhu, 1987).
"""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from pyop2 import op2

from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.mesh.domain import least_at_nodes
from halocline.mesh.elements import node_points, tabulate
from halocline.mesh.shapes import gauss_rule, lattice
from halocline.model.subdivision import simplex_rule

MATERIAL_JUMP = 1.5
"""Where cells' coefficients differ by this factor, the true gradient jumps too."""
_BATCH = 4_000_000


@dataclass(frozen=True)
class Energy:
    """A field's dissipation, and the estimate of that of its error."""

    whole: float
    of_error: float


class GradientRecovery:
    """Compares the gradients of the output fields of a problem."""

    def __init__(self, problem: Problem, fields: dict[str, fd.Function]) -> None:
        self._problem, self._fields, domain = problem, fields, problem.domain
        element, d = fields["pressure"].ufl_element(), domain.dimension
        space = fields["pressure"].function_space()
        self._is_broken = space.finat_element.is_dg()
        self._space = space
        if self._is_broken:
            self._space = fd.FunctionSpace(
                domain.mesh, "CG", element.degree(), variant="equispaced"
            )
        self._nodes, places = self._space.cell_node_map().values, node_points(self._space)
        self._from_fields = np.abs(tabulate(space, places)).argmax(axis=0)
        axes = [tuple(axis) for axis in np.eye(d, dtype=int)]
        self._slopes = np.array([tabulate(self._space, places, axis).T for axis in axes])
        geometry = domain.mesh.coordinates.function_space()
        self._stretch = np.array([tabulate(geometry, places, axis).T for axis in axes])
        if domain.shape.is_tensor:
            points, weights = (lattice(line, d) for line in gauss_rule(element.degree() + 1))
            weights = weights.prod(axis=1)
        else:
            points, weights = simplex_rule(d, 2 * element.degree())
            points = points[:, 1:]
        basis = tabulate(self._space, points)
        self._mass = basis * weights @ basis.T

    def _averaged(self, name: str, weights: np.ndarray) -> np.ndarray:
        """Return a field's weighted means over the cells, by shared node and component."""
        field = self._fields[name]
        values = field.dat.data_ro_with_halos
        values = values.reshape(len(values), -1)
        if not self._is_broken:
            return np.asarray(values)
        counts = weights > 0
        by_cell = values[field.cell_node_map().values[counts][:, self._from_fields]]
        space = fd.VectorFunctionSpace(
            self._problem.domain.mesh, self._space.ufl_element(), dim=values.shape[1] + 1
        )
        sums = fd.Function(space).dat
        with_count = np.pad(by_cell, [(0, 0), (0, 0), (0, 1)], constant_values=1)
        np.add.at(
            sums.data_with_halos, self._nodes[counts], with_count * weights[counts, None, None]
        )
        sums.local_to_global_begin(op2.INC)
        sums.local_to_global_end(op2.INC)
        sums.halo_valid = False
        found = sums.data_ro_with_halos
        return np.asarray(found[:, :-1] / np.maximum(found[:, -1:], np.finfo(float).tiny))

    def energy(
        self, name: str, coefficients: np.ndarray, materials: np.ndarray, is_regular: Any = True
    ) -> Energy:
        """Return a field's energies.

        Args:
            name: The field's.
            coefficients: Each cell's viscosity or diffusivity; 0 where the field is absent.
            materials: The part of that which is not an eddy's.
            is_regular: Whether each cell's error counts.
        """
        domain, sampler = self._problem.domain, self._problem.model.sampler
        counts = coefficients > 0
        least, most = (
            sign * least_at_nodes(self._space, np.where(counts, sign * materials, np.inf)[:, None])
            for sign in (1, -1)
        )
        is_smooth = most <= MATERIAL_JUMP * least
        # A good conductor sets the value on its face, where any change would count for much.
        shares = np.where(materials > 0, materials, coefficients) * counts
        values, gradients = (self._averaged(key, shares) for key in (name, f"{name}_gradient"))
        # A velocity's third component on a 2D mesh is a scalar, with a gradient of its own.
        values = values[:, : gradients.shape[1] // domain.dimension]
        positions, sums = domain.mesh.coordinates.cell_node_map().values, np.zeros(2)
        cells, size = np.flatnonzero(counts), self._nodes.shape[1] * gradients.shape[1]
        for batch in np.array_split(cells, 1 + len(cells) * size // _BATCH) if len(cells) else ():
            nodes = self._nodes[batch]
            # By cell, node, reference axis and component.
            jacobians, slopes = (
                np.einsum("anb,cbv->cnav", matrix, nodal, optimize=True)
                for matrix, nodal in (
                    (self._stretch, domain.vertices[positions[batch]]),
                    (self._slopes, values[nodes]),
                )
            )
            direct = np.linalg.solve(jacobians, slopes).swapaxes(2, 3).reshape(*nodes.shape, -1)
            gaps = (gradients[nodes] - direct) * is_smooth[nodes][:, :, None]
            gaps *= np.broadcast_to(is_regular, counts.shape)[batch, None, None]
            weights = (coefficients * sampler.volumes)[batch]
            sums += [
                ((self._mass @ part) * part).sum(axis=(1, 2)) @ weights for part in (direct, gaps)
            ]
        return Energy(*total(domain.comm, sums))
