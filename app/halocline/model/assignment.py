"""Which condition holds on each boundary patch, and which overrides in each region.

This needs the names of the mesh's parts, but no Firedrake.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from halocline.case.boundary_schema import Boundary
from halocline.case.case import Case
from halocline.case.schema import Region
from halocline.expressions.parsing import SWIRL
from halocline.mesh.labels import Labels, Parts
from halocline.physics.conditions.base import Condition, among
from halocline.physics.conditions.flow_primitives import (
    FlowCondition,
    NormalVelocity,
    Traction,
    Velocity,
)
from halocline.physics.conditions.flux import Flux
from halocline.physics.conditions.outflow import OneWay, Outflow
from halocline.physics.conditions.scalar_primitives import FluxLaw, Joint, ScalarCondition
from halocline.physics.conditions.slip import Slip
from halocline.physics.conditions.value import Value
from halocline.physics.conditions.velocity import GivenVelocity
from halocline.physics.terms.base import tables_of


@dataclass
class Assignment:
    """The conditions on every patch of the boundary, and the tables of the regions."""

    flow: list[FlowCondition]
    scalars: dict[str, list[ScalarCondition]]
    regions: list[tuple[list[int], Region]]
    solid: list[int] = field(default_factory=list)
    absent: dict[str, list[int]] = field(default_factory=dict)
    """The patches of the solid cells, and of those that each scalar keeps out of."""
    faces: dict[str, dict[str, FluxLaw]] = field(default_factory=dict)
    """For each scalar, its fluxes and transfers on solids' faces, by the faces' keys."""
    joints: list[Joint] = field(default_factory=list)
    """The contacts and the sheets, on boundaries and on solids' faces."""

    def conditions(self) -> Iterator[Condition]:
        """Yield every condition of the flow and of the scalars, those on solids' faces too."""
        yield from self.flow
        for name, conditions in self.scalars.items():
            yield from (*conditions, *self.faces[name].values())

    @property
    def velocities(self) -> list[Velocity]:
        """Return the conditions that give the whole velocity."""
        return among(self.flow, Velocity)

    @property
    def slips(self) -> list[NormalVelocity]:
        """Return those that give only its normal part."""
        return among(self.flow, NormalVelocity)

    @property
    def openings(self) -> list[Traction]:
        """Return those that give the traction."""
        return among(self.flow, Traction)

    @property
    def is_driven(self) -> bool:
        """Tell whether some boundary has a given velocity other than zero."""
        return any(condition.velocity for condition in self.flow)

    @property
    def is_stirred(self) -> bool:
        """Tell whether some boundary can keep the fluid moving."""
        return any(condition.stirs for condition in self.flow)


def patches_under(conditions: Iterable[Condition]) -> list[int]:
    """Return the patches of some conditions."""
    return [patch for condition in conditions for patch in condition.patches]


def listed_boundaries(case: Case, parts: Parts) -> dict[str, Boundary]:
    """Return the tables of `[boundary]`, but for those of a solid's face, which is no boundary."""
    return {key: table for key, table in case.spec.boundary.items() if key not in parts.faces}


def patches_of(case: Case, labels: Labels, table: str, key: str) -> list[int]:
    """Return the patches that a key of `[boundary]` or `[region]` names."""
    try:
        return labels.patches[labels.canonical(key)]
    except LookupError as error:
        raise case.error(f"{table}.{key}", str(error)) from None


def _complete(case: Case, given: list[Condition], defaults: list[Any]) -> list[Any]:
    """Merge equal conditions, so that each is compiled once, and fill in the defaults."""
    by_patch: dict[int, Condition] = {}
    for condition in given:
        for patch in condition.patches:
            other = by_patch.setdefault(patch, condition)
            if _content(other) != _content(condition):
                cause = f"conflicts with {other.key}: the two boundaries share facets"
                raise case.error(condition.key, cause)
    merged: dict[str, Condition] = {}
    default_at = {patch: default for default in defaults for patch in default.patches}
    for patch in sorted(default_at):
        found = by_patch.get(patch, default_at[patch])
        merged.setdefault(_content(found), replace(found, patches=[])).patches.append(patch)
    return list(merged.values())


def _settled(
    case: Case, parts: Parts, given: list[Condition], on_axis: Condition
) -> list[Condition]:
    """Let a part of a boundary take its facets from the whole, and the axis from all."""
    named = tuple(f"boundary.{name}." for name in case.spec.mesh.boundaries)
    taken = {
        patch
        for condition in given
        if condition.key.startswith(named)
        for patch in condition.patches
    }
    axis, settled = parts.axis_patches, []
    for condition in given:
        if set(condition.patches) <= set(axis) and _content(condition) != _content(on_axis):
            raise case.error(condition.key, "this boundary is the axis, which takes no condition")
        lost = {*axis, *(() if condition.key.startswith(named) else taken)}
        settled.append(replace(condition, patches=[p for p in condition.patches if p not in lost]))
    return [*settled, replace(on_axis, patches=axis)]


def _find_solids(case: Case, assignment: Assignment) -> None:
    def patches(holds: Callable[[Region], bool]) -> list[int]:
        return sorted(
            {p for members, region in assignment.regions if holds(region) for p in members}
        )

    assignment.solid = patches(lambda region: region.solid)
    for name in case.spec.scalars:
        assignment.absent[name] = patches(partial(case.lacks, scalar=name))


def _content(condition: Condition) -> str:
    return repr(replace(condition, patches=[], key=condition.key * condition.is_total))


def assign(case: Case, parts: Parts) -> Assignment:
    """Give every patch its conditions, with the defaults filled in."""
    spec, everywhere = case.spec, parts.boundaries.all_patches()
    given: dict[str, list[Condition]] = {name: [] for name in ("", *spec.scalars)}
    joints: list[Any] = []
    for label, boundary in listed_boundaries(case, parts).items():
        patches = patches_of(case, parts.boundaries, "boundary", label)
        for condition in boundary.conditions(f"boundary.{label}"):
            placed = replace(condition, patches=patches)
            (joints if placed.is_added else given[condition.scalar]).append(placed)
            placed.check_place(case, parts)

    at_rest = replace(GivenVelocity.of(velocity=spec.exact and "exact"), patches=everywhere)
    flow = _complete(case, _settled(case, parts, given[""], Slip.of()), [at_rest])
    scalars = {}
    for name in spec.scalars:
        settled = _settled(case, parts, given[name], replace(Flux.of(flux=0.0), scalar=name))
        defaults = [
            replace(_scalar_default(case, name, c), scalar=name, patches=c.patches) for c in flow
        ]
        scalars[name] = _complete(case, settled, defaults)
    regions = [(patches_of(case, parts.regions, "region", n), r) for n, r in spec.region.items()]
    assignment = Assignment(flow, scalars, regions, faces={name: {} for name in scalars})
    assignment.joints = joints
    _find_solids(case, assignment)
    for label in parts.faces:
        for law in among(spec.boundary[label].conditions(f"boundary.{label}"), FluxLaw):
            on_face = replace(law, patches=parts.interface_named(label))
            if isinstance(on_face, Joint):
                joints.append(on_face)
            elif not case.is_zero(law.given_flux):
                assignment.faces[law.scalar][label] = on_face
    if not spec.time:
        _refuse_blank_scalars(case, assignment)
    return assignment


def _scalar_default(case: Case, name: str, flow: FlowCondition) -> ScalarCondition:
    if case.has_swirl and name == SWIRL and isinstance(flow, Velocity) and flow.velocity != "exact":
        return replace(Value.of(value=0.0), key="flow.no-slip")
    if case.spec.exact:
        return Value.of(value="exact")
    if flow.is_open:
        return Outflow.of(outflow=True)
    return OneWay.of(velocity=flow.velocity) if flow.velocity else Flux.of(flux=0.0)


def _refuse_blank_scalars(case: Case, assignment: Assignment) -> None:
    """Refuse a steady scalar of which nothing at all is said.

    `model.levels` deals with the subtler cases.
    """
    for name, conditions in assignment.scalars.items():
        scalar = case.spec.scalars[name]
        tables = tables_of(case.spec, name).values()
        is_driven = any(table.reaction or table.source or table.settling for table in tables)
        is_driven |= bool(assignment.faces[name])
        is_driven |= name in case.terms or (case.has_swirl and name == SWIRL)
        is_sealed = all(condition.given_flux == 0 for condition in conditions)
        if is_sealed and not is_driven and scalar.initial is None:
            raise case.error(
                f"scalars.{name}",
                "has only flux conditions, so its steady level is not determined. Give it a value "
                "or a transfer on some boundary, a reaction or an initial value, or add a "
                "[time] table",
            )
