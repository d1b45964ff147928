"""Which cells an error comes from."""

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.algebra.unknown import Unknown
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.physics.calculus import Expr

_AT_REST = 1e-8
"""A field with less than this share of its typical energy is round-off."""


class Indicators:
    """Error indicators, each of which gives a number for each of this rank's cells."""

    def __init__(self, problem: Problem) -> None:
        self._problem, length = problem, problem.model.length
        self._fields = {
            u: fd.Function(u.space) for u in problem.unknowns.values() if not u.subspace
        }
        space = fd.VectorFunctionSpace(problem.domain.mesh, "DG", 0, dim=len(self._fields))
        self._cells = space.cell_node_map().values[:, 0]
        densities = ufl.as_vector([self._density(*pair) for pair in self._fields.items()])
        form = ufl.dot(densities, fd.TestFunction(space)) * problem.model.dx
        self._squares = problem.cached(form, 2 * problem.flow.degree + 2)
        typical = {
            unknown: part.energy() / problem.model.mean(stiffness)
            for part in problem.parts
            for unknown, stiffness in part.stiffnesses(length).items()
        }
        self._least = (
            _AT_REST * problem.domain.parts.volume * np.array([typical[u] for u in self._fields])
        )

    def _density(self, unknown: Unknown, field: fd.Function) -> Expr:
        length = self._problem.model.length
        if unknown in self._problem.evolving:
            return length**2 * ufl.inner(ufl.grad(field), ufl.grad(field))
        spreading = length**2 * ufl.div(field) ** 2 if unknown.is_piola_mapped else 0
        return ufl.inner(field, field) + spreading

    def _load(self, vector: PETSc.Vec) -> None:
        for unknown, field in self._fields.items():
            unknown.set_values(vector.array_r[self._problem.system.slices[unknown]], field)

    def _by_unknown(self, vector: PETSc.Vec) -> np.ndarray:
        self._load(vector)
        self._squares.update()
        return np.array(
            self._squares.tensor.dat.data_ro.reshape(-1, len(self._fields))[self._cells]
        )

    def of_fields(self, change: PETSc.Vec, state: PETSc.Vec) -> np.ndarray:
        """Return the squared change of each unknown in its own norm, over its squared size."""
        sizes = total(self._problem.comm, self._by_unknown(state).sum(axis=0)) + self._least
        return np.asarray(self._by_unknown(change) @ (1 / sizes))

    def of_goal(self, residual: PETSc.Vec, weights: PETSc.Vec) -> np.ndarray:
        """Return the residual, weighted with what the coarser spaces miss of the adjoint state."""
        self._load(residual * weights)
        by_cell = (
            field.dat.data_ro_with_halos[field.cell_node_map().values].reshape(len(self._cells), -1)
            for field in self._fields.values()
        )
        return np.asarray(sum(np.abs(entries.sum(axis=1)) for entries in by_cell))
