"""The volume that enters by an opening whose pressure follows it."""

import firedrake as fd
import ufl

from halocline.formulations.base import lagged_copy
from halocline.formulations.flow.base import FlowFormulation
from halocline.host.parallel import total
from halocline.mesh.facet_test import FacetTest
from halocline.physics.conditions.flow_primitives import Traction


class Inflow:
    """Gives an opening its entry in `Data.inflows`."""

    def __init__(self, flow: FlowFormulation, opening: Traction) -> None:
        model, self._rate = flow.model, fd.Constant(0.0)
        self._comm, ds = model.domain.comm, model.domain.ds(opening.patches)
        entering = -ufl.dot(flow.u, flow.n) * FacetTest(model.domain).test * ds
        self._form = model.forms.cached(entering, flow.quadrature_degree)
        area = model.sampler.total(model.domain.facets(opening.patches).sizes)
        # A step in pseudo-time has only the assembled Jacobian, so each point stands for all.
        change = ufl.dot(flow.field(lagged_copy(flow.velocity)) - flow.u, flow.n)
        stand_in = (1 - model.timed_share) * fd.Constant(area) * change
        flow.data.inflows[opening.key] = self._rate + stand_in

    def update(self) -> None:
        """Find it from the velocity that the functions hold."""
        if self._form.update():
            self._rate.dat.data_wo[:] = total(self._comm, self._form.tensor.dat.data_ro.sum())
