"""A given traction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Table, vector_or
from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.flow_primitives import Traction
from halocline.physics.states import States

if TYPE_CHECKING:
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler


class GivenTraction(Traction):
    """The `traction` of a boundary."""

    class Keys(Table):
        traction: Annotated[
            Annotated[Any, vector_or("exact")] | None,
            Key("M L^2/T^2+", Scope.COEFFICIENT, of_flow=True, may_be_exact=True),
        ] = None
        """The vector `(viscous stress - p I) n`; `[0, 0]` is an open boundary."""

    @override
    def stress(self, data: Data, states: States) -> Expr:
        if data.exact and self.is_exact:
            return ufl.dot(data.exact.stress, data.model.normal)
        return data.model.symbols(self.given.traction, self.key, states)

    @override
    def loads(self, sampler: Sampler, time: float) -> tuple[np.ndarray, float]:
        facets = sampler.domain.facets(self.patches)
        given = sampler.at(self.given.traction, facets.centres, {"t": time})
        normal = (given * facets.normals).sum(axis=1)
        return -normal, sampler.largest(given - normal[:, None] * facets.normals)
