"""Whether a scheme can express a case, and which one can if the case names none."""

from collections.abc import Iterator
from dataclasses import replace

from halocline.case.case import Case
from halocline.case.scheme_schema import Scheme
from halocline.case.schemes import SCHEMES
from halocline.physics.needs import FLOW, TRANSPORT, Need

_LEAN = {"flow": "taylor-hood", "transport": "primal"}
"""In 3D these have a fifth of the unknowns of `divergence-free`, the other choice for adapting."""


def _needs(case: Case) -> Iterator[Need]:
    spec = case.spec
    for part in (FLOW, TRANSPORT):
        if closure := case.closure:
            primitive = "by_wall_law" if closure.has_wall_law or closure.scalars else "smoothed"
            yield Need(part, primitive, "turbulence.model", f"the closure {closure.name}")
        if spec.mesh.axisymmetric:
            yield Need(part, "takes_axis", "mesh.axisymmetric", "an axisymmetric domain")
    for condition in spec.conditions():
        yield from condition.needs(case)
    for name in (name for name, scalar in spec.scalars.items() if scalar.given_bounds):
        key = f"scalars.{name}.bounds"
        yield Need(TRANSPORT, "limit", key, "bounds on a scalar", is_optional=True)
    if spec.adapt:
        what = "a flow on the few cells that adapting starts from"
        yield Need(FLOW, "takes_coarse_meshes", "adapt", what, is_optional=True)
    for term in case.physics:
        yield from term.needs()


def _unmet(needs: list[Need], scheme: Scheme) -> list[Need]:
    return [need for need in needs if not scheme.has(need.part, need.primitive)]


def is_free_to_choose(case: Case) -> bool:
    """Tell whether a case leaves its scheme to us."""
    return not (case.names_scheme or case.spec.scheme.flow or case.spec.scheme.transport)


def can_express(case: Case, scheme: str) -> bool:
    """Tell whether a scheme has all that a case needs."""
    return not _unmet(list(_needs(case)), Scheme(name=scheme))


def renamed(case: Case, name: str, note: str) -> Case:
    """Return the case with another scheme, and the log's reason for that."""
    scheme = case.spec.scheme.model_copy(update={"name": name})
    return replace(case, spec=case.spec.model_copy(update={"scheme": scheme}), scheme_note=note)


def with_scheme(case: Case, name: str, what: str) -> Case:
    """Return the case with another scheme, and a note of what the default lacked."""
    note = f"{case.spec.scheme.name} cannot express {what}, so the scheme is {name}."
    return renamed(case, name, note)


def _with_papers_scheme(case: Case) -> Case:
    """Return a case that names no scheme with the papers' first, if its other keys point there."""
    spec, scheme = case.spec, case.spec.scheme
    has_kappa = any(value is not None for _, value in scheme.kappa)
    is_of_papers = has_kappa or spec.exact or spec.solver.nonlinear == "picard"
    if "name" in scheme.model_fields_set or not (is_of_papers or scheme.flow or scheme.transport):
        return case
    keys = dict(scheme) | {"name": "augmented-mixed"}
    unnamed = Scheme.model_construct(scheme.model_fields_set, **keys)
    return replace(case, spec=spec.model_copy(update={"scheme": unnamed}))


def with_able_scheme(case: Case) -> Case:
    """Return the case with a scheme that can express it, or refuse the one that it names."""
    case = _with_papers_scheme(case)
    scheme, needs = case.spec.scheme, list(_needs(case))
    if case.spec.adapt and is_free_to_choose(case) and len(case.spec.mesh.box or ()) == 3:
        lean = scheme.model_copy(update=_LEAN)
        if not _unmet(needs, lean):
            note = "To adapt in a 3D box, the flow is taylor-hood and the transport primal."
            return replace(
                case, spec=case.spec.model_copy(update={"scheme": lean}), scheme_note=note
            )
    musts = needs if is_free_to_choose(case) else [need for need in needs if not need.is_optional]
    for need in _unmet(musts, scheme):
        able = [name for name in SCHEMES if not _unmet(musts, Scheme(name=name))]
        if is_free_to_choose(case):
            # The list ends with the scheme that can do most.
            return with_scheme(case, able[-1], need.what)
        name = (scheme.flow_formulation, scheme.transport_formulation)[need.part]
        cause = f"the {name} formulation cannot express {need.what}. "
        cause += f"Schemes that can: {', '.join(able)}"
        raise case.error(need.key, need.refusal.format(cause=cause))
    return case
