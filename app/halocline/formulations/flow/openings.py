"""Which openings are inlets, and at which the fluid that enters is backflow.

Backflow must bring no energy, or it feeds itself. But the term that sees to that would also change
a developed flow that enters a duct, so an inlet goes without it.
"""

import firedrake as fd
import numpy as np
import ufl

from halocline.host.parallel import total, value_range
from halocline.mesh.domain import Domain, least_at_nodes
from halocline.mesh.facet_test import FacetTest
from halocline.model.model import Model
from halocline.physics.calculus import Expr

SQUARE = 0.05
"""Normals whose cosine is within this of 1, or of 0, are parallel or at right angles."""


def _is_end_of_duct(domain: Domain, patch: int, openings: list[int]) -> bool:
    """Tell whether an opening is flat, and meets nothing but walls that are square to it."""
    facets, comm = domain.facets([patch]), domain.comm
    normal = total(comm, facets.sizes @ facets.normals)
    if np.linalg.norm(normal) <= (1 - SQUARE) * total(comm, facets.sizes.sum()):
        return False
    normal /= np.linalg.norm(normal)
    vertices = fd.FunctionSpace(domain.mesh, "CG", 1)
    nodes, marks = vertices.cell_node_map().values, np.ones(domain.cell_vertices.shape)
    cells, sides = domain.sides([patch])
    marks[cells[:, None], domain.shape.sides[sides]] = 0
    is_on_it = least_at_nodes(vertices, marks) == 0
    misfits = [np.zeros(1)]
    for other in domain.parts.boundaries.all_patches():
        cells, sides = domain.sides([other])
        touches = is_on_it[nodes[cells[:, None], domain.shape.sides[sides]]].any(axis=1)
        cosines = abs(domain.facets([other]).normals[touches] @ normal)
        misfits.append(1 - cosines if other in openings else cosines)
    return value_range(comm, np.concatenate(misfits))[1] < SQUARE


def _can_be_drained(model: Model, openings: list[int]) -> bool:
    """Tell whether fluid that enters by one opening has another way out."""
    sampler, everywhere = model.sampler, model.domain.parts.boundaries.all_patches()
    outflows = (sampler.given_outflow(everywhere, {"t": time}) for time in sampler.times)
    return (
        len(openings) > 1
        or model.has_wells
        or any(sampler.total(speeds > 0) for speeds in outflows)
    )


class Openings:
    """The share of the backflow term that each opening gets.

    It is 1, but for an opening that can be an inlet: the end of a duct, or any opening in a flow
    that a difference of pressure drives. There it falls to 0 as inflow becomes twice the outflow.
    """

    def __init__(self, model: Model, velocity: Expr) -> None:
        domain, self._comm = model.domain, model.domain.comm
        conditions = (given for given in model.assignment.openings if not given.is_exact)
        patches = sorted(p for c in conditions for p in c.patches) * model.has_inertia
        inlets = [
            patch
            for patch in (patches if patches and _can_be_drained(model, patches) else ())
            if model.scales.head or _is_end_of_duct(domain, patch, patches)
        ]
        self._inlets = [(domain.own_facets(patch), fd.Constant(0.0)) for patch in inlets]
        self.shares: list[tuple[list[int], Expr]] = [
            ([patch], share) for patch, (_, share) in zip(inlets, self._inlets, strict=True)
        ]
        """Groups of patches, each with its share."""
        if others := sorted(set(patches) - set(inlets)):
            self.shares.append((others, 1))
        if inlets:
            speed = ufl.dot(velocity, model.normal)
            self._facets = FacetTest(domain, 2)
            form = ufl.dot(
                ufl.as_vector([abs(speed) + speed, abs(speed) - speed]), self._facets.test
            )
            self._flows = model.forms.cached(form * domain.ds(inlets), model.degree + 2)

    def update(self) -> None:
        """Set the inlets' shares from the velocity that the functions hold."""
        if not (self._inlets and self._flows.update()):
            return
        by_facet = self._facets.rows(self._flows.tensor)
        flows = total(self._comm, np.array([by_facet[f].sum(axis=0) for f, _ in self._inlets]))
        for (outflow, inflow), (_, share) in zip(flows, self._inlets, strict=True):
            value = np.clip(2 * outflow / inflow - 1, 0, 1) if inflow > 0 else 1.0
            share.dat.data_wo[:] = value
