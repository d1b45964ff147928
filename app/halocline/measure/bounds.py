"""The range that a maximum principle gives a scalar, where one holds."""

import math
from collections.abc import Mapping

import numpy as np

from halocline.case.case import leaves
from halocline.host.parallel import value_range
from halocline.model.model import Model

Range = tuple[float, float]
_ANY = (-math.inf, math.inf)


def joined(*ranges: Range) -> Range:
    """Return the least range that holds some others; with none, one that holds nothing."""
    lows, highs = zip((math.inf, -math.inf), *ranges, strict=True)
    return min(lows), max(highs)


def _pushed_by(supply: Range) -> Range:
    return (-math.inf if supply[0] < 0 else math.inf, math.inf if supply[1] > 0 else -math.inf)


def data_range(
    model: Model, name: str, time: float, parameters: Mapping[str, float] | None = None
) -> Range:
    """Return the range that boundaries and sources allow at one time."""
    sampler, comm = model.sampler, model.domain.comm
    state = model.scales.typical | model.symbols.values | {"t": time, **(parameters or {})}
    conditions = model.assignment.scalars[name]
    laws = [source for key in ("source", "reaction") for _, source, _ in sampler.pieces(name, key)]
    faces = model.assignment.faces[name].values()
    laws += [given.data for given in (*conditions, *faces) if given.kind == "flux"]
    settles = any(any(leaves(source)) for _, source, _ in sampler.pieces(name, "settling"))
    is_crossed = model.cross_diffusivities(name, model.typical_scalars)
    if (
        model.spec.exact
        or name in model.user_terms
        or settles
        or is_crossed
        or any(face.kind == "transfer" for face in faces)
        or model.case.follows_state([*laws, *(c.data for c in sampler.with_values(name))])
    ):
        return _ANY

    found = [_pushed_by(value_range(comm, sampler.mean_sources(name, state)))]
    least, most = value_range(comm, sampler.in_cells(name, "reaction", state))
    if least or most:
        found.append(_ANY if least < 0 else (0.0, 0.0))
    for given in conditions:
        if given.kind in ("flux", "open"):
            enters, can_leave = sampler.crossing(given.patches, state)
            found += [(0.0, 0.0)] * enters + [_ANY] * (can_leave and given.kind == "flux")
        if given.kind in ("value", "transfer", "flux", "inflow"):
            facets = model.domain.facets(given.patches)
            points = np.vstack([facets.centres, *facets.corners.transpose(1, 0, 2)])
            values = sampler.at(given.data, points, state)
            if given.kind == "flux":
                values = np.r_[values, sampler.mean_fluxes(given, state)]
            low, high = value_range(comm, values)
            found.append(_pushed_by((-high, -low)) if given.kind == "flux" else (low, high))
    return joined(*found)
