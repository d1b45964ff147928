"""Whether a scheme can express a case, and which one can if the case names none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from halocline.case.case import Case
from halocline.case.entries import entries
from halocline.case.schema import Scheme
from halocline.case.schemes import (
    ABSENCE,
    BOUNDS,
    COARSE_MESHES,
    EDDY_VISCOSITY,
    MEAN_FLOW,
    NO_DIFFUSION,
    REVOLUTION,
    SCHEMES,
    SOLIDS,
    VISCOUS_TERMS,
    WEAK_VALUES,
    WELLS,
)
from halocline.expressions.parsing import names, parse

FLOW, TRANSPORT = 0, 1
_LEAN = {"flow": "taylor-hood", "transport": "primal"}
"""In 3D these have a fifth of the unknowns of `divergence-free`, the other choice for adapting."""


@dataclass(frozen=True)
class Requirement:
    """Something that a case needs of its flow or its transport formulation."""

    part: int
    ability: str
    key: str
    what: str
    is_optional: bool = False
    """Whether a scheme that lacks it may run all the same."""

    def is_met_by(self, scheme: Scheme) -> bool:
        """Tell whether a scheme has the ability."""
        return self.ability in scheme.declarations[self.part].can


def why_viscous_term_matters(case: Case) -> str:
    """Return what makes the two viscous terms differ in a case; empty if nothing does.

    They agree for a uniform viscosity, flat walls and no traction boundary.
    """
    spec = case.spec
    regional = (region.flow.viscosity for region in spec.region.values())
    if names(parse(spec.flow.viscosity)) - {"pi", "t", *spec.parameters} or any(
        viscosity not in (None, spec.flow.viscosity) for viscosity in regional
    ):
        return "a viscosity that varies"
    has_traction = any(boundary.traction is not None for boundary in spec.boundary.values())
    return "a traction boundary" if has_traction else ""


def _needs(case: Case) -> Iterator[Requirement]:
    if closure := case.closure:
        ability = MEAN_FLOW if closure.has_wall_law or closure.scalars else EDDY_VISCOSITY
        for part in (FLOW, TRANSPORT):
            yield Requirement(part, ability, "turbulence.model", f"the closure {closure.name}")
    for part in (FLOW, TRANSPORT) if case.spec.mesh.axisymmetric else ():
        yield Requirement(part, REVOLUTION, "mesh.axisymmetric", "an axisymmetric domain")
    for label, region in case.spec.region.items():
        if region.solid:
            yield Requirement(FLOW, SOLIDS, f"region.{label}.solid", "a solid")
        for name in (name for name in region.scalars if case.lacks(region, name)):
            key = f"region.{label}.scalars.{name}"
            yield Requirement(TRANSPORT, ABSENCE, key, "a scalar that is absent from a solid")
    for label in (label for label, source in case.spec.sources.items() if source.flow):
        yield Requirement(FLOW, WELLS, f"sources.{label}.flow", "a well")
    for label, boundary in case.spec.boundary.items():
        for name, condition in boundary.scalars.items():
            if condition.value not in (None, "exact") and case.follows_state(condition.value):
                key = f"boundary.{label}.{name}.value"
                yield Requirement(TRANSPORT, WEAK_VALUES, key, "a value that follows the fields")
    for entry in entries(case.spec):
        table, *_, name = entry.key.split(".")
        if table not in ("flow", "scalars", "region") or entry.is_named:
            continue
        if name == "bounds":
            yield Requirement(TRANSPORT, BOUNDS, entry.key, "bounds on a scalar", is_optional=True)
        if name not in ("viscosity", "diffusivity") or isinstance(entry.value, list):
            continue
        if case.is_zero(entry.value):
            part = FLOW if name == "viscosity" else TRANSPORT
            yield Requirement(part, NO_DIFFUSION, entry.key, f"a {name} of 0")
    if case.spec.adapt:
        yield Requirement(
            FLOW,
            COARSE_MESHES,
            "adapt",
            "a flow on the few cells that adapting starts from",
            is_optional=True,
        )
    if reason := why_viscous_term_matters(case):
        wanted = case.spec.flow.viscous_term
        yield Requirement(
            FLOW, wanted, "flow.viscous_term", f"the {wanted} viscous term with {reason}"
        )


def is_free_to_choose(case: Case) -> bool:
    """Tell whether a case leaves its scheme to us."""
    return not (case.names_scheme or case.spec.scheme.flow or case.spec.scheme.transport)


def with_scheme(case: Case, name: str, what: str) -> Case:
    """Return the case with another scheme, and a note of what the default lacked."""
    spec = case.spec.model_copy(
        update={"scheme": case.spec.scheme.model_copy(update={"name": name})}
    )
    note = f"{case.spec.scheme.name} cannot express {what}, so the scheme is {name}."
    return replace(case, spec=spec, scheme_note=note)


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
    unmet = [need for need in needs if not need.is_met_by(scheme)]
    musts = needs if is_free_to_choose(case) else [need for need in needs if not need.is_optional]
    able = [name for name in SCHEMES if all(need.is_met_by(Scheme(name=name)) for need in musts)]
    if case.spec.adapt and is_free_to_choose(case) and len(case.spec.mesh.box or ()) == 3:
        lean = scheme.model_copy(update=_LEAN)
        if all(need.is_met_by(lean) for need in needs):
            note = "To adapt in a 3D box, the flow is taylor-hood and the transport primal."
            return replace(
                case, spec=case.spec.model_copy(update={"scheme": lean}), scheme_note=note
            )
    if unmet and is_free_to_choose(case):
        # The list ends with the scheme that can do most.
        return with_scheme(case, able[-1], unmet[0].what)
    for need in (need for need in unmet if not need.is_optional):
        name = (scheme.flow_formulation, scheme.transport_formulation)[need.part]
        cause = f"the {name} formulation cannot express {need.what}. "
        cause += f"Schemes that can: {', '.join(able)}"
        if need.ability == NO_DIFFUSION:
            raise case.error(need.key, f"must be positive here: {cause}")
        if need.key != "flow.viscous_term":
            raise case.error(need.key, cause)
        raise case.error(need.key, f'{cause}. Or set flow.viscous_term = "{VISCOUS_TERMS[name]}"')
    return case
