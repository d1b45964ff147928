"""A scalar's coefficient of transfer across the gap to the true wall, facet by facet."""

import numpy as np
import ufl

from halocline.mesh.domain import weighted
from halocline.mesh.facet_test import FacetTest
from halocline.model.model import Model
from halocline.physics.states import States


class WallTransfers:
    """Its mean on each facet of the boundary that takes a closure's law of the wall."""

    def __init__(self, model: Model, states: States, name: str) -> None:
        self._domain, test = model.domain, FacetTest(model.domain, 2).test
        form = sum(
            ufl.dot(ufl.as_vector([states.turbulence.wall_transfer(name, given.wall), 1]), test)
            * weighted(model.domain.ds(given.patches), model.fluid)
            for given in model.assignment.flow
            if given.wall
        )
        self._form = model.forms.cached(form, 2 * model.degree + 2) if form else None

    def update(self) -> bool:
        """Find them for the state that the functions hold, and tell whether that had changed."""
        return bool(self._form and self._form.update())

    def at(self, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return them on some sides of cells; 0 where the law does not hold."""
        if not self._form:
            return np.zeros(len(cells))
        rows = self._domain.facet_space.cell_node_map().values[cells, sides]
        integrals, areas = self._form.tensor.dat.data_ro_with_halos[rows].T
        return np.asarray(integrals / (areas + 1e-300))
