"""Radiation in the equation of the temperature.

Each surface's net emission is found in NumPy, from its mean temperature. The equation gets that,
and its linear change about the mean, which gives the Jacobian the part that is near.
"""

from typing import Any

import firedrake as fd
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from halocline.formulations.transport.base import Transport
from halocline.formulations.wall_transfers import WallTransfers
from halocline.host.parallel import on_any_rank
from halocline.mesh.cell_faces import CellFaces
from halocline.mesh.domain import least_at_nodes
from halocline.mesh.side_points import SidePoints
from halocline.model.enclosure import Enclosure
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import Dirichlet, FluxLaw
from halocline.physics.states import States
from halocline.physics.terms.radiation import STEFAN_BOLTZMANN

MOST_STEPS, SETTLED = 40, 1e-11


class RadiatingSurfaces:
    """The enclosure of a problem, at the temperature that its functions hold."""

    def __init__(self, transport: Transport, states: States) -> None:
        self._transport, self._model = transport, transport.model
        model, domain, degree = self._model, self._model.domain, 2 * transport.degree + 2
        self.enclosure = enclosure = Enclosure(model)
        self._valued = [
            (c, enclosure.on(c.patches)) for c in among(transport.conditions, Dirichlet)
        ]
        self._laws = [(c, enclosure.on(c.patches)) for c in among(transport.conditions, FluxLaw)]
        self._is_free = ~np.any([enclosure.is_open, *(on for _, on in self._valued)], axis=0)
        """Whether a side's temperature is the solution's."""
        is_outer = enclosure.on(domain.parts.boundaries.all_patches())
        self._walls = WallTransfers(model, states, "T") if model.has_wall_law else None
        # A solid's face has the solid's temperature, which a broken scalar keeps apart.
        is_solid = domain.is_in(model.assignment.solid) & ~domain.is_in(
            model.assignment.absent["T"]
        )
        is_solid &= transport.shows_jumps
        is_host = self._across(np.ones(len(is_outer))) > 0
        is_host &= is_solid[:, None]
        self._is_borrowed = ~is_outer & (self._from(is_host, np.ones(is_host.sum())) > 0)
        cells, sides = np.nonzero(is_host)
        self._in_solids = SidePoints(domain, cells, sides, degree)
        self._is_host = is_host
        is_chosen = is_host.copy()
        is_chosen[enclosure.cells, enclosure.sides] = True
        faces = CellFaces(domain, is_chosen, degree, f"radiation {transport.shows_jumps}")
        (self._levels, level), (self._slopes, slope) = faces.by_side(), faces.by_side()
        self.form = (level + slope * transport.c) * transport.psi * faces.ds
        """What leaves the fluid and the solids by radiation, tested."""
        self._seen: Any = None
        self.absorbed = self.leaving = self.temperatures = np.zeros(len(is_outer))
        """For each side: the net radiation that it takes in, and what then leaves the domain."""

    def _spread(self, places: Any, values: np.ndarray) -> np.ndarray:
        """Return values on some sides of cells, by cell and side, on both sides of each facet."""
        domain = self._model.domain
        given = np.full(domain.cell_vertices.shape, np.inf)
        given[places] = values
        found = least_at_nodes(domain.facet_space, given)[domain.facet_space.cell_node_map().values]
        return np.where(np.isinf(found), 0, found)

    def _across(self, values: np.ndarray) -> np.ndarray:
        return self._spread((self.enclosure.cells, self.enclosure.sides), values)

    def _from(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._spread(places, values)[self.enclosure.cells, self.enclosure.sides])

    def _state(self, temperatures: Any) -> dict[str, Any]:
        symbols = self._model.symbols
        return {**symbols.values, "t": float(symbols.time), "T": temperatures}

    def _on_mesh(self) -> np.ndarray:
        """Return each side's mean temperature."""
        c, points = self._transport.function(), self.enclosure.points
        means = points.means(points.values(c))
        if self._transport.shows_jumps and self._model.assignment.solid:
            solid = self._from(self._is_host, self._in_solids.means(self._in_solids.values(c)))
            means = np.where(self._is_borrowed, solid, means)
        return means

    def _with_given(self, means: np.ndarray) -> np.ndarray:
        sampler, found, centres = self._model.sampler, means.copy(), self.enclosure.centres
        given = [(condition.level, on) for condition, on in self._valued]
        for law, on in [*given, (self.enclosure.ambient, self.enclosure.is_open)]:
            found[on] = sampler.at(law, centres[on], self._state(means[on]))
        return found

    def _outward(self, temperatures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the walls' own conditions take at some temperatures, and its slope."""
        found, centres = np.zeros((2, len(temperatures))), self.enclosure.centres
        for condition, on in self._laws:
            for row, shift in enumerate((0.0, 1e-3)):
                state = self._state(temperatures[on] + shift)
                found[row, on] = condition.law_at(self._model.sampler, centres[on], state)
        return found[0], np.maximum(found[1] - found[0], 0) / 1e-3

    def _true_walls(
        self, means: np.ndarray, start: np.ndarray, transfers: np.ndarray, emissivity: np.ndarray
    ) -> np.ndarray:
        """Return the temperatures of the walls that a closure's law puts beyond the mesh.

        Newton's method balances what crosses the gap with the wall's condition and its radiation.
        """
        enclosure, walls = self.enclosure, start.copy()
        radiates = on_any_rank(self._model.domain.comm, bool(emissivity.any()))
        for _ in range(MOST_STEPS):
            emitted, (outward, slope) = (
                emissivity * STEFAN_BOLTZMANN * walls**4,
                self._outward(walls),
            )
            rising = 4 * emitted / walls
            yielding = (transfers > 0) / (transfers + slope + rising + 1e-300)
            misfit, falling = transfers * (means - walls) - outward - emitted, 0.0
            if radiates:
                returned = enclosure.group_means(rising * yielding * emissivity)
                first = enclosure.irradiation(
                    enclosure.group_means(emitted + rising * yielding * misfit)
                )
                operator = LinearOperator(
                    (len(first),) * 2,
                    lambda h, returned=returned: h - enclosure.irradiation(returned * h),
                    dtype=float,
                )
                falling = gmres(operator, first, rtol=1e-14, restart=60, maxiter=2)[0][
                    enclosure.groups
                ]
            steps = yielding * (misfit + emissivity * falling)
            walls += np.maximum(steps, -walls / 2)
            if not on_any_rank(self._model.domain.comm, bool((abs(steps) > SETTLED * walls).any())):
                break
        return walls

    def _versions(self) -> list[int]:
        return [unknown.function.dat.dat_version for unknown in self._transport.evolving_unknowns]

    def update(self) -> None:
        """Bring the radiation up to date with the state."""
        model, enclosure = self._model, self.enclosure
        has_new_walls = bool(self._walls and self._walls.update())
        now = (
            self._versions(),
            float(model.symbols.time),
            dict(model.symbols.values),
        )
        if not on_any_rank(model.domain.comm, has_new_walls or now != self._seen):
            return
        if self._seen and now[2] != self._seen[2]:
            enclosure.follow_parameters()
        means, emissivity = self._on_mesh(), enclosure.emissivity
        walls, diverted, share = self._with_given(means), 0 * means, np.ones_like(means)
        if self._walls:
            transfers = self._walls.at(enclosure.cells, enclosure.sides) * self._is_free
            unlit = self._true_walls(means, walls, transfers, 0 * emissivity)
            walls = self._true_walls(means, walls, transfers, emissivity)
            (outward, slope), rising = self._outward(walls), 4 * STEFAN_BOLTZMANN * walls**3
            diverted = (transfers > 0) * (outward - self._outward(unlit)[0])
            share = np.where(
                transfers > 0, transfers / (transfers + slope + emissivity * rising + 1e-300), 1
            )
        emitted = emissivity * STEFAN_BOLTZMANN * walls**4
        falling = enclosure.irradiation(enclosure.group_means(emitted))[enclosure.groups]
        self.absorbed, self.temperatures = emissivity * falling - emitted, walls
        taken = self._is_free * (diverted - self.absorbed)
        self.leaving = taken + self.absorbed
        slopes = self._is_free * share * 4 * emitted / walls
        for function, values in ((self._levels, taken - slopes * means), (self._slopes, slopes)):
            self._fill(function, values)
        self._seen = self._versions(), *now[1:]

    def _fill(self, function: fd.Function, values: np.ndarray) -> None:
        found = np.zeros(self._is_host.shape)
        if self._transport.shows_jumps and self._model.assignment.solid:
            found = self._across(values) * self._is_host
        found[self.enclosure.cells, self.enclosure.sides] = values * ~self._is_borrowed
        function.dat.data_wo[function.cell_node_map().values[:, 0]] = found
