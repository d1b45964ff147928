"""Jumps of a continuous scalar across contacts.

The solids are sorted to two sides, so that each contact lies between the two. The jump is one more
continuous unknown, which is zero off the contacts, and is added to the scalar on the far side.
"""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyop2 import op2

from halocline.algebra.forms import CachedInterpolation
from halocline.algebra.unknown import Unknown
from halocline.mesh.cell_faces import CellFaces
from halocline.mesh.domain import Domain, least_at_nodes
from halocline.mesh.interfaces import FLUID, far_side
from halocline.model.model import Model
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.conditions.scalar_primitives import Joint
from halocline.physics.states import States


def contacts_of(model: Model, scalar: str) -> list[Joint]:
    """Return the contacts across which a scalar jumps."""
    return [c for c in model.assignment.joints if c.scalar == scalar and not c.is_added]


def _across(domain: Domain, by_cell: np.ndarray) -> list[np.ndarray]:
    """Return for each side of each cell the lesser and the greater value of its facet's cells."""
    space = domain.facet_space
    rows = space.cell_node_map().values
    return [sign * least_at_nodes(space, sign * by_cell[:, None])[rows] for sign in (1.0, -1.0)]


class Contacts:
    """A scalar's contacts, and the unknown that holds its jumps.

    Args:
        model: The case on its mesh.
        scalar: The scalar's own unknown, which has its value on the near side.
        jump: An unknown of the same space.
        degree: That of the quadrature.
    """

    def __init__(self, model: Model, scalar: Unknown, jump: Unknown, degree: int) -> None:
        self._model, self._scalar, self.jump, domain = model, scalar, jump, model.domain
        bodies = np.full(domain.mesh.cell_set.size, FLUID)
        for patch in model.assignment.solid:
            bodies[domain.is_in([patch])] = patch
        low, high = _across(domain, bodies)
        conducts = _across(domain, domain.is_in(model.assignment.absent[scalar.name]))[1] == 0
        contacts, chosen = contacts_of(model, scalar.name), []
        for contact in contacts:
            chosen.append(is_on := np.zeros(low.shape, dtype=bool))
            is_on[domain.sides(contact.patches)] = True
            is_on &= conducts
        is_on = np.any(chosen, axis=0)
        pairs = np.unique(np.c_[low[is_on], high[is_on]].astype(int), axis=0)
        if (far := far_side(np.concatenate(domain.comm.allgather(pairs)))) is None:
            cause = (
                "stabilised needs the parts to fall into two groups, with every contact between "
                'the two. Set scheme.name = "divergence-free"'
            )
            raise model.error(contacts[0].key, cause)
        is_far = np.isin(bodies, far)
        self.is_far = domain.by_cell(is_far)
        self._measures = [
            (contact, CellFaces(domain, sides, degree, contact.key).weighted(sides))
            for contact, sides in zip(
                contacts, (on & is_far[:, None] for on in chosen), strict=True
            )
        ]
        jump.held = self._nodes_off(is_on)
        size = jump.space.node_set.size
        is_only_far = least_at_nodes(jump.space, 1.0 * is_far[:, None])[:size] > 0
        self._beyond = jump.held[is_only_far[jump.held]]
        self._broken: CachedInterpolation | None = None

    def _nodes_off(self, is_on: np.ndarray) -> np.ndarray:
        space = self.jump.space
        closures = space.finat_element.entity_closure_dofs()[self._model.dimension - 1]
        is_off = np.ones(space.cell_node_map().values.shape)
        for side, nodes in closures.items():
            is_off[np.ix_(is_on[:, side], nodes)] = 0
        return np.flatnonzero(least_at_nodes(space, is_off)[: space.node_set.size])

    def conduction(self, scalars: States) -> Any:
        """Return <contact jump, test>, with the mean of the conductances on its two sides."""
        model, name, form = self._model, self._scalar.name, 0
        near = scalars.with_value(name, self._scalar.function)
        for contact, ds in self._measures:
            law, key = contact.laws["contact"], f"{contact.key}.contact"
            twice = sum(model.symbols(law, key, states) for states in (near, scalars))
            if not is_zero(twice):
                form += twice / 2 * self.jump.function * self.jump.test * ds
        return form

    def broken(self) -> fd.Function:
        """Return the scalar with its jumps, as a discontinuous function."""
        if self._broken is None:
            degree = self.jump.space.ufl_element().degree()
            space = fd.FunctionSpace(self._model.mesh, "DG", degree, variant="equispaced")
            whole = self._scalar.function + self.is_far * self.jump.function
            self._broken = CachedInterpolation(whole, space)
        self._broken.values()
        return self._broken.function

    def fill(self, field: Expr) -> None:
        """Give the two unknowns a field's mean at each node, on each side."""
        space = fd.VectorFunctionSpace(
            self._model.mesh, "CG", self.jump.space.ufl_element().degree(), dim=4
        )
        far, near = self.is_far, 1 - self.is_far
        parts = ufl.as_vector([near * field, far * field, near, far])
        added = CachedInterpolation(parts, space, op2.INC, from_inside=True)
        sums, counts = np.split(added.values(), 2, axis=1)
        means = sums / counts.clip(min=1)
        values, jumps = means[:, 0].copy(), means[:, 1] - means[:, 0]
        held = self.jump.held
        values[held], jumps[held] = (sums.sum(axis=1) / counts.sum(axis=1))[held], 0
        self._scalar.set_values(values)
        self.jump.set_values(jumps)

    def gather(self, values: np.ndarray, jumps: np.ndarray) -> None:
        """Move into the scalar what an interpolation has left of the jumps off the contacts."""
        values[self._beyond] += jumps[self._beyond]
        jumps[self.jump.held] = 0
