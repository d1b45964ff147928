"""The surfaces round the fluid, and the balance of grey, diffuse radiation between them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from halocline.expressions.pointwise import sample
from halocline.host.parallel import total
from halocline.mesh.cell_faces import facing
from halocline.mesh.facets import Facets
from halocline.mesh.side_points import SidePoints
from halocline.mesh.view_factors import MIRROR, Walls, exchange_areas
from halocline.model.assignment import patches_of, patches_under
from halocline.model.model import Model
from halocline.model.no_slip import wall_patches
from halocline.physics.terms.radiation import Radiation


class Enclosure:
    """This rank's sides of the fluid's cells that radiate, and what all ranks' sides exchange."""

    def __init__(self, model: Model) -> None:
        self._model, domain, assignment = model, model.domain, model.assignment
        is_fluid = ~domain.is_in(assignment.solid)
        kinds, self._laws = np.zeros(domain.cell_vertices.shape, dtype=int), [0.0]
        """By cell and side, 0, `MIRROR`, or the place of its emissivity among the laws."""
        for is_chosen, law in self._emissivities():
            kinds[is_chosen & is_fluid[:, None]] = MIRROR if law is None else len(self._laws)
            self._laws.append(law)
        self.cells, self.sides = np.nonzero(kinds > 0)
        self._kinds = kinds[self.cells, self.sides]
        self.ambient = Radiation(model.case).ambient
        self.is_open = self._on(self._openings)[self.cells, self.sides]
        self.points = SidePoints(domain, self.cells, self.sides, 2 * model.degree + 2)
        self.centres = self.points.positions.mean(axis=1)
        if (key := ("enclosure", repr(self._laws))) not in domain.shared:
            domain.shared[key] = self._exchange(kinds)
        self.groups, self._exchanged = domain.shared[key]
        self._areas = self._exchanged.sum(axis=1)
        self._factors: Any = None
        self.emissivity = np.full(len(self.cells), -1.0)
        self.follow_parameters()

    def _on(self, patches: list[int]) -> np.ndarray:
        is_on = np.zeros(self._model.domain.cell_vertices.shape, dtype=bool)
        is_on[self._model.domain.sides(patches)] = True
        return is_on

    def on(self, patches: list[int]) -> np.ndarray:
        """Tell for each of its sides whether it lies on some patches."""
        return np.asarray(self._on(patches)[self.cells, self.sides])

    def _facing(self, patches: list[int]) -> np.ndarray:
        return facing(self._model.domain, patches, self._model.assignment.solid)

    def of_solid(self, patches: list[int]) -> np.ndarray:
        """Tell for each of its sides whether it is a face of some solid regions."""
        return np.asarray(self._facing(patches)[self.cells, self.sides])

    @cached_property
    def _openings(self) -> list[int]:
        model, assignment = self._model, self._model.assignment
        walls = wall_patches(model.case, model.domain, assignment)
        inlets = [patch for patch in patches_under(assignment.velocities) if patch not in walls]
        return [*patches_under(assignment.openings), *inlets]

    def _emissivities(self) -> list[tuple[np.ndarray, Any]]:
        """Return sets of sides, each with its emissivity or None for a mirror. A later one wins."""
        model, parts = self._model, self._model.domain.parts
        spec, assignment = model.spec, model.assignment
        assert spec.radiation
        usual, off_axis = spec.radiation.emissivity, {*parts.boundaries.all_patches()}
        off_axis -= {*parts.axis_patches}
        found = [(self._on(patches), usual) for patches in parts.boundaries.patches.values()]
        for patches, region in (entry for entry in assignment.regions if entry[1].solid):
            law = usual if region.emissivity is None else region.emissivity
            found.append((self._facing(patches), law))
        sealed = (c for c in assignment.scalars["T"] if model.case.is_zero(c.given_flux))
        mirrors = {*patches_under(assignment.slips)} & {*patches_under(sealed)} & off_axis
        found.append((self._on(sorted(mirrors)), None))
        # A named part of a boundary takes its facets from the whole.
        for key in sorted(spec.boundary, key=lambda key: key in spec.mesh.boundaries):
            if (law := spec.boundary[key].emissivity) is not None:
                patches = (
                    parts.interface_named(key)
                    if key in parts.faces
                    else patches_of(model.case, parts.boundaries, "boundary", key)
                )
                if {*patches} <= {*self._openings}:
                    cause = "has no meaning here: an inlet or an opening is black"
                    raise model.case.error(f"boundary.{key}.emissivity", cause)
                found.append((self._on(patches), law))
        found.append((self._on(self._openings), 1.0))
        on_axis = self._on(parts.axis_patches)
        return [(is_chosen & ~on_axis, law) for is_chosen, law in found]

    def _exchange(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        domain, (cells, sides) = self._model.domain, np.nonzero(kinds)
        corners = domain.vertices[domain.cell_vertices[cells]]
        on_side = corners[np.arange(len(cells))[:, None], domain.shape.sides[sides]]
        facets = Facets(on_side, corners.mean(axis=1), cells, domain.parts.is_revolved)
        areas, is_seen = np.zeros(len(cells)), kinds[cells, sides] > 0
        areas[is_seen] = self.points.areas
        local = on_side, -facets.normals, kinds[cells, sides], areas
        corners, normals, labels, areas = (np.concatenate(domain.comm.allgather(a)) for a in local)
        if (labels == MIRROR).all():
            raise self._model.case.error("radiation", "every wall is a mirror, so nothing radiates")
        walls = Walls(corners, normals, labels, areas, domain.parts.is_revolved)
        groups, exchanged = exchange_areas(walls, domain.comm)
        first = sum(domain.comm.allgather(len(cells))[: domain.comm.rank])
        return groups[first : first + len(cells)][is_seen], exchanged

    def follow_parameters(self) -> None:
        """Take the emissivities at the parameters' present values."""
        model, emissivity = self._model, np.zeros(len(self.cells))
        for kind in np.unique(self._kinds):
            is_so = self._kinds == kind
            emissivity[is_so] = sample(self._laws[kind], self.centres[is_so], model.symbols.values)
        if not model.sampler.total(emissivity != self.emissivity):
            return
        low, high = model.sampler.extremes(emissivity)
        if not 0 <= low <= high <= 1:
            cause = (
                f"every emissivity must lie between 0 and 1, but they run from {low:g} to {high:g}"
            )
            raise model.case.error("radiation", cause)
        self.emissivity = emissivity
        # With no absorber at all, the irradiation would have no level.
        reflected = np.minimum(1 - self.group_means(emissivity), 1 - 1e-12)
        self._factors = lu_factor(np.diag(self._areas) - self._exchanged * reflected)

    def group_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over each group's area of a value on each side."""
        sums = np.bincount(self.groups, values * self.points.areas, len(self._areas))
        return np.asarray(total(self._model.domain.comm, sums.astype(float)) / self._areas)

    def irradiation(self, emitted: np.ndarray) -> np.ndarray:
        """Return what falls on each group, per area, after all reflections of what each emits."""
        return np.asarray(lu_solve(self._factors, self._exchanged @ emitted, check_finite=False))
