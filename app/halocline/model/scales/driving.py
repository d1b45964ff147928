"""The part of a force, and of the pressure at openings, that moves the fluid.

A gradient in the force is held by the pressure, and a level of the pressure does nothing.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from halocline.host.parallel import value_range
from halocline.model.sampler import Sampler

Field = Callable[[np.ndarray], np.ndarray]
"""Gives a vector at each point."""

_MOST_CELLS = 20_000
"""A rank's cells that are looked at; on a finer mesh a sample serves."""


def _line_integrals(field: Field, starts: np.ndarray, ends: np.ndarray, points: int) -> np.ndarray:
    places, weights = np.polynomial.legendre.leggauss(points)
    chords = ends - starts
    found = sum(
        weight / 2 * (field(starts + (place + 1) / 2 * chords) * chords).sum(axis=1)
        for place, weight in zip(places, weights, strict=True)
    )
    return np.nan_to_num(found, posinf=0, neginf=0)


def _force(sampler: Sampler, source: Any, scalars: Mapping[str, Any], time: float) -> Field:
    """Return the force as a function of position, for scalars that are expressions of it."""

    def field(points: np.ndarray) -> np.ndarray:
        state = {name: sampler.at(value, points, {}) for name, value in scalars.items()}
        return sampler.at(source or [0.0] * points.shape[1], points, state | {"t": time})

    return field


def rotational_force(sampler: Sampler, scalars: Mapping[str, Any], time: float = 0.0) -> float:
    """Return the size of the force that no pressure can hold, for scalars given as expressions.

    That is its mean curl times the domain's length, its mean along a period, or its jump between
    two regions, whichever is largest.
    """
    domain, volume = sampler.domain, sampler.total(sampler.volumes)
    stride = 1 + len(sampler.centres) // _MOST_CELLS
    pieces = list(sampler.pieces(None, "force"))
    base, curl, jump = _force(sampler, pieces[-1][1], scalars, time), 0.0, 0.0
    mean = np.zeros(domain.dimension)
    for _, source, cells in (piece for piece in pieces if piece[1] is not None or len(pieces) > 1):
        chosen, field = np.flatnonzero(cells)[::stride], _force(sampler, source, scalars, time)
        corners = domain.vertices[domain.cell_vertices[chosen]]
        volumes, spins = stride * sampler.volumes[chosen], []
        for face in itertools.combinations(domain.shape.simplices[0], 3):
            a, b, c = (corners[:, corner] for corner in face)
            circulation = sum(_line_integrals(field, *edge, 6) for edge in ((a, b), (b, c), (c, a)))
            sides = np.stack([b - a, c - a], axis=1)
            spins.append(2 * circulation / np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
        curl += sampler.total(volumes * np.abs(spins).max(axis=0)) / volume
        centres = sampler.centres[chosen]
        jump = max(jump, sampler.largest(field(centres) - base(centres)))
        for period in map(np.array, domain.parts.periods):
            along = _line_integrals(field, centres, centres + period, 16) / (period @ period)
            mean += sampler.total(volumes * along) / volume * period
    return max(curl * domain.length, jump, float(abs(mean).max()))


def opening_loads(sampler: Sampler, scalars: Mapping[str, Any], time: float) -> tuple[float, ...]:
    """Return the level of the openings' pressure, its head, their shear, and its range."""
    comm, points, pressures, shear = sampler.domain.comm, [], [], 0.0
    for opening in (given for given in sampler.assignment.openings if not given.is_exact):
        given, along = opening.loads(sampler, time)
        points.append(sampler.domain.facets(opening.patches).centres)
        pressures.append(np.nan_to_num(given))
        shear = max(shear, along)
    if not points:
        return 0.0, 0.0, 0.0, 0.0
    places, pressure = np.vstack(points), np.concatenate(pressures)
    origin = min(comm.allreduce([min(places.tolist())] if len(places) else []), default=None)
    if origin is None:
        return 0.0, 0.0, 0.0, 0.0
    force = _force(sampler, sampler.case.spec.flow.force, scalars, time)
    hydrostatic = _line_integrals(force, np.broadcast_to(origin, places.shape), places, 24)
    (low, high), (least, most) = (value_range(comm, p) for p in (pressure, pressure - hydrostatic))
    is_round_off = most - least < 1e-11 * max(-low, high, sampler.largest(hydrostatic))
    return (low + high) / 2, 0.0 if is_round_off else most - least, shear, high - low
