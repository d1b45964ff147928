"""Many conditions of one kind, each with its own constant, as one condition.

Each condition is an integral of its own, and a thousand of those take minutes to build and compile.
"""

from dataclasses import replace

import firedrake as fd

from halocline.expressions import parameters
from halocline.expressions.parsing import parse
from halocline.model.assignment import patches_under
from halocline.model.model import Model
from halocline.physics.conditions.scalar_primitives import ScalarCondition

MANY = 8


def _by_facet(model: Model, conditions: list[ScalarCondition], key: str) -> fd.Function:
    """Return a function that has each condition's constant on its facets."""
    domain, symbols, filled_for = model.domain, model.symbols, dict[str, float]()
    function = fd.Function(domain.facet_space)
    facets = [[domain.own_facets(patch) for patch in given.patches] for given in conditions]

    def fill() -> None:
        if filled_for != (now := {"": 0.0, **symbols.values}):
            filled_for.update(now)
            values = function.dat.data_wo
            for given, parts in zip(conditions, facets, strict=True):
                for part in parts:
                    values[part] = parameters.evaluate(parse(given.laws[key]), symbols.values)

    fill()
    symbols.on_change.append(fill)
    return function


def joined_conditions(model: Model, conditions: list[ScalarCondition]) -> list[ScalarCondition]:
    """Return a scalar's conditions, with those of a kind as one if many are constants."""
    kinds: dict[type, list[ScalarCondition]] = {}
    for given in () if model.domain.shape.is_tensor else conditions:
        if given.laws and not given.wall and model.case.is_constant([*given.laws.values()]):
            kinds.setdefault(type(given), []).append(given)
    found = list(conditions)
    for alike in (alike for alike in kinds.values() if len(alike) > MANY):
        first, taken = alike[0], set(map(id, alike))
        keys = first.given.model_copy(update={k: _by_facet(model, alike, k) for k in first.laws})
        whole = replace(first, given=keys, key=first.name(), patches=sorted(patches_under(alike)))
        found = [*(given for given in found if id(given) not in taken), whole]
    return found
