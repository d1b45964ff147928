"""Many conditions of one kind, each with its own constant, as one condition.

Each condition is an integral of its own, and a thousand of those take minutes to build and compile.
"""

from dataclasses import replace

import firedrake as fd

from halocline.expressions import parameters
from halocline.expressions.parsing import names, parse
from halocline.model.assignment import Condition
from halocline.model.model import Model

MANY = 8


def _by_facet(model: Model, conditions: list[Condition], key: str) -> fd.Function:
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
                    values[part] = parameters.evaluate(parse(getattr(given, key)), symbols.values)

    fill()
    symbols.on_change.append(fill)
    return function


def joined_conditions(model: Model, conditions: list[Condition]) -> list[Condition]:
    """Return a scalar's conditions, with those of a kind as one if many are constants."""
    constants, found = {"pi", *model.spec.parameters}, list(conditions)
    for kind in () if model.domain.shape.is_tensor else ("value", "flux", "transfer", "inflow"):
        alike = [
            given
            for given in conditions
            if given.kind == kind and not given.wall
            if all(names(parse(law or 0.0)) <= constants for law in (given.data, given.transfer))
        ]
        if len(alike) > MANY:
            keys = ("data", "transfer") if kind == "transfer" else ("data",)
            patches = sorted(patch for given in alike for patch in given.patches)
            whole = replace(alike[0], key=kind, patches=patches)
            for key in keys:
                setattr(whole, key, _by_facet(model, alike, key))
            taken = set(map(id, alike))
            found = [*(given for given in found if id(given) not in taken), whole]
    return found
