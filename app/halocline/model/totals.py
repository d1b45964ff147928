"""The functions that spread a total over a region or a boundary."""

from typing import Any

import numpy as np

from halocline.case.case import Case
from halocline.host.parallel import total
from halocline.mesh.domain import Domain
from halocline.mesh.interfaces import FIRST_PATCH
from halocline.mesh.side_points import SidePoints
from halocline.mesh.topology import PointSearch
from halocline.model.assignment import Assignment, patches_of, patches_under


class Totals:
    """Makes functions that are constant in each cell. All ranks must call each method."""

    def __init__(self, case: Case, domain: Domain, assignment: Assignment) -> None:
        self._case, self._domain, self._assignment = case, domain, assignment

    def _sides(self, patches: list[int]) -> SidePoints:
        cells, sides = self._domain.sides(patches)
        return SidePoints(self._domain, cells, sides, 6)

    def _inverse(self, key: str, size: float) -> float:
        if not size > 0:
            raise self._case.error(key, "gives a total, but other conditions leave it no room")
        return 1 / size

    def uniform(self, value: float) -> Any:
        """Return a function with one value."""
        return self._domain.by_cell(np.full(len(self._domain.cell_vertices), value))

    def per_volume(self, region: str) -> Any:
        """Return a density that is uniform in a region, and has the integral 1."""
        domain = self._domain
        is_inside = domain.is_in(patches_of(self._case, domain.parts.regions, "region", region))
        return domain.by_cell(is_inside / domain.volume_of(is_inside))

    def per_area(self, key: str, patches: list[int]) -> Any:
        """Return one over the area of a boundary, or of a face inside the mesh."""
        area = total(self._domain.comm, self._sides(patches).areas.sum())
        return self.uniform(self._inverse(key, area / (1 + (min(patches) >= FIRST_PATCH))))

    def unit_inflow(self, key: str, axis: int) -> Any:
        """Return a component of the velocity by which a volume of 1 enters a condition's patches.

        Each cell takes the normal of the nearest facet, and none enters a solid.
        """
        domain, comm = self._domain, self._domain.comm
        on = self._sides(patches_under(c for c in self._assignment.flow if c.key == key))
        is_wet = ~domain.is_in(self._assignment.solid)[on.cells]
        inward = -np.einsum("fp,fpx->fx", on.weights, on.normals)[is_wet]
        units = inward / np.linalg.norm(inward, axis=1, keepdims=True)
        places, known = (
            np.concatenate(comm.allgather(part)) for part in (on.positions[is_wet].mean(1), units)
        )
        self._inverse(key, len(places))
        centres = domain.vertices[domain.cell_vertices].mean(axis=1)
        velocity = known[PointSearch(places).nearest(centres)[1]]
        # A cell in a corner has several of the facets, and then meets each at a unit speed.
        order = np.argsort(cells := on.cells[is_wet], kind="stable")
        velocity[cells] = units
        for same in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            if len(same) > 1:
                velocity[cells[same[0]]] = np.linalg.lstsq(units[same], np.ones(len(same)), 0.1)[0]
        flow = total(comm, (velocity[cells] * inward).sum())
        return domain.by_cell(np.pad(velocity, ((0, 0), (0, 1)))[:, axis] / flow)
