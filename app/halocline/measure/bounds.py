"""The range that a maximum principle gives a scalar, where one holds."""

import math
from collections.abc import Mapping

from halocline.host.parallel import value_range
from halocline.keys.entries import leaves
from halocline.model.model import Model
from halocline.physics.conditions.scalar_primitives import ANY_VALUE, Range, pushed_by


def joined(*ranges: Range) -> Range:
    """Return the least range that holds some others; with none, one that holds nothing."""
    lows, highs = zip((math.inf, -math.inf), *ranges, strict=True)
    return min(lows), max(highs)


def data_range(
    model: Model, name: str, time: float, parameters: Mapping[str, float] | None = None
) -> Range:
    """Return the range that boundaries and sources allow at one time."""
    sampler, comm = model.sampler, model.domain.comm
    state = model.scales.typical | model.symbols.values | {"t": time, **(parameters or {})}

    laws = [source for key in ("source", "reaction") for _, source, _ in sampler.pieces(name, key)]
    faces = model.assignment.faces[name].values()
    laws += [face.given_flux for face in faces]
    settles = any(any(leaves(source)) for _, source, _ in sampler.pieces(name, "settling"))
    is_crossed = model.cross_diffusivities(name, model.typical_scalars)
    if (
        model.spec.exact
        or name in model.user_terms
        or any(term.lifts_bounds(model, name) for term in model.physics)
        or settles
        or is_crossed
        or any(face.given_flux is None for face in faces)
        or model.case.follows_state(laws)
    ):
        return ANY_VALUE

    found = [pushed_by(value_range(comm, sampler.mean_sources(name, state)))]
    least, most = value_range(comm, sampler.in_cells(name, "reaction", state))
    if least or most:
        found.append(ANY_VALUE if least < 0 else (0.0, 0.0))
    found += [(level, level) for term in model.physics for level in term.levels(sampler, name)]
    for given in model.assignment.scalars[name]:
        found += given.allowed_ranges(sampler, state)
    return joined(*found)
