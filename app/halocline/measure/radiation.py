"""The net radiation that each boundary and solid takes in."""

from functools import cached_property

import numpy as np
from typing_extensions import override

from halocline.host.parallel import total
from halocline.measure.quantity import Quantity


class NetRadiation(Quantity):
    """With `[radiation]`, the net radiation that each boundary, face and solid takes in."""

    key, always, before_limiting = "radiation", False, True

    @cached_property
    def _sides(self) -> dict[str, np.ndarray]:
        problem, parts = self.problem, self.problem.domain.parts
        enclosure = problem.distant.radiation.enclosure
        named = parts.boundaries.patches | parts.interfaces
        found = {name: enclosure.on(patches) for name, patches in named.items()}
        regions = zip(problem.case.spec.region, problem.model.assignment.regions, strict=True)
        for key, (patches, region) in regions:
            if region.solid:
                found.setdefault(parts.regions.canonical(key), enclosure.of_solid(patches))
        return found

    @override
    def measure(self) -> dict[str, float]:
        if not (radiation := self.problem.distant.radiation):
            return {}
        absorbed = radiation.absorbed * radiation.enclosure.points.areas
        sums = total(
            self.problem.comm, np.array([absorbed[on].sum() for on in self._sides.values()])
        )
        return dict(zip(self._sides, sums.tolist(), strict=True))
