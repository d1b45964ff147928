"""Which condition holds on each boundary patch, and which overrides in each region.

This needs the names of the mesh's parts, but no Firedrake.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from halocline.case.case import Case
from halocline.case.schema import Boundary, Region, ScalarCondition
from halocline.expressions.parsing import SWIRL
from halocline.mesh.labels import Labels, Parts


@dataclass
class Condition:
    """One condition on some patches.

    The kinds are velocity, slip and traction for the flow, and value, flux, transfer, inflow and
    outflow for a scalar. `data` is as in the case file; None for a velocity means at rest.
    A scalar's default where the velocity is given is `open`, with that velocity as its data:
    outflow where the fluid leaves, and zero flux elsewhere.
    """

    kind: str
    data: Any
    patches: list[int]
    key: str = ""
    """Where the case gives it; empty for a default."""
    transfer: Any = None
    is_pressure: bool = False
    """Whether a traction's `data` is the pressure of an opening."""
    shear: Any = None
    """The traction along a slip wall."""
    wall: "Condition | None" = None
    """Where a closure's law of the wall holds, the flow's condition there."""
    is_wall: bool | None = None
    """Whether the case calls a boundary with a given velocity a wall, if it says."""
    is_membrane: bool = False


@dataclass
class Assignment:
    """The conditions on every patch of the boundary, and the tables of the regions."""

    flow: list[Condition]
    scalars: dict[str, list[Condition]]
    regions: list[tuple[list[int], Region]]
    solid: list[int] = field(default_factory=list)
    absent: dict[str, list[int]] = field(default_factory=dict)
    """The patches of the solid cells, and of those that each scalar keeps out of."""
    faces: dict[str, dict[str, Condition]] = field(default_factory=dict)
    """For each scalar, its fluxes and transfers on solids' faces, by the faces' keys."""

    @property
    def is_closed(self) -> bool:
        """Tell whether no boundary is open, so that pressure has no fixed level."""
        return all(condition.kind != "traction" for condition in self.flow)


def listed_boundaries(case: Case, parts: Parts) -> dict[str, Boundary]:
    """Return the tables of `[boundary]`, but for those of a solid's face, which is no boundary."""
    return {key: table for key, table in case.spec.boundary.items() if key not in parts.faces}


def patches_of(case: Case, labels: Labels, table: str, key: str) -> list[int]:
    """Return the patches that a key of `[boundary]` or `[region]` names."""
    try:
        return labels.patches[labels.canonical(key)]
    except LookupError as error:
        raise case.error(f"{table}.{key}", str(error)) from None


def _scalar_condition(given: ScalarCondition, patches: list[int], key: str) -> Condition:
    if given.transfer is not None:
        return Condition("transfer", given.ambient, patches, key, given.transfer)
    if given.inflow is not None:
        return Condition("inflow", given.inflow, patches, key)
    if given.value is not None:
        return Condition("value", given.value, patches, key)
    kind = "outflow" if given.outflow else "flux"
    return Condition(kind, given.flux, patches, key, is_membrane=bool(given.membrane))


def _complete(case: Case, given: list[Condition], defaults: list[Condition]) -> list[Condition]:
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
    return repr(replace(condition, patches=[], key=""))


def assign(case: Case, parts: Parts) -> Assignment:
    """Give every patch its conditions, with the defaults filled in."""
    spec, everywhere = case.spec, parts.boundaries.all_patches()
    flow: list[Condition] = []
    scalars: dict[str, list[Condition]] = {name: [] for name in spec.scalars}
    for label, boundary in listed_boundaries(case, parts).items():
        patches, key = patches_of(case, parts.boundaries, "boundary", label), f"boundary.{label}"
        if boundary.traction is not None:
            flow.append(Condition("traction", boundary.traction, patches, f"{key}.traction"))
        elif boundary.pressure is not None:
            opening = Condition("traction", boundary.pressure, patches, f"{key}.pressure")
            flow.append(replace(opening, is_pressure=True))
        elif boundary.velocity == "slip":
            if set(patches) & set(parts.curved_patches):
                raise case.error(
                    f"{key}.velocity",
                    "this wall is curved, and slip on a polygon does not approach slip on a curve. "
                    "It needs curved cells: the divergence-free scheme, or spectral, with a .geo "
                    "file that has the curve, or a second-order .msh",
                )
            flow.append(Condition("slip", None, patches, f"{key}.velocity", shear=boundary.shear))
        elif boundary.velocity is not None:
            at_rest = boundary.velocity == "no-slip" or not any(boundary.velocity)
            data = None if at_rest else boundary.velocity
            flow.append(
                Condition("velocity", data, patches, f"{key}.velocity", is_wall=boundary.wall)
            )
        for name, given in boundary.scalars.items():
            scalars[name].append(_scalar_condition(given, patches, f"{key}.{name}"))
    at_rest = Condition("velocity", "exact" if spec.exact else None, everywhere)
    flow = _complete(case, _settled(case, parts, flow, Condition("slip", None, [])), [at_rest])
    defaults = {name: [_scalar_default(case, name, c) for c in flow] for name in scalars}
    assignment = Assignment(
        flow,
        {
            name: _complete(
                case, _settled(case, parts, given, Condition("flux", 0.0, [])), defaults[name]
            )
            for name, given in scalars.items()
        },
        [
            (patches_of(case, parts.regions, "region", key), table)
            for key, table in spec.region.items()
        ],
    )
    _find_solids(case, assignment)
    for name in spec.scalars:
        given_on = {key: spec.boundary[key].scalars.get(name) for key in parts.faces}
        assignment.faces[name] = {
            key: _scalar_condition(law, parts.interface_named(key), f"boundary.{key}.{name}")
            for key, law in given_on.items()
            if law and not case.is_zero(law.flux)
        }
    if not spec.time:
        _refuse_blank_scalars(case, assignment)
    return assignment


def _scalar_default(case: Case, name: str, flow: Condition) -> Condition:
    is_swirl = case.has_swirl and name == SWIRL
    if is_swirl and flow.kind == "velocity" and flow.data != "exact":
        return Condition("value", 0.0, flow.patches, "flow.no-slip")
    if case.spec.exact:
        return Condition("value", "exact", flow.patches)
    if flow.kind == "traction":
        return Condition("outflow", None, flow.patches)
    return (
        Condition("open", flow.data, flow.patches)
        if flow.data
        else Condition("flux", 0.0, flow.patches)
    )


def _refuse_blank_scalars(case: Case, assignment: Assignment) -> None:
    """Refuse a steady scalar of which nothing at all is said.

    `model.levels` deals with the subtler cases.
    """
    regions = case.spec.region.values()
    for name, conditions in assignment.scalars.items():
        scalar = case.spec.scalars[name]
        tables = [scalar, *(region.scalars[name] for region in regions if name in region.scalars)]
        is_driven = any(table.reaction or table.source or table.settling for table in tables)
        is_driven |= bool(assignment.faces[name])
        is_driven |= name in case.terms or (case.has_swirl and name == SWIRL)
        is_sealed = all(condition.kind == "flux" and not condition.data for condition in conditions)
        if is_sealed and not is_driven and scalar.initial is None:
            raise case.error(
                f"scalars.{name}",
                "has only flux conditions, so its steady level is not determined. Give it a value "
                "or a transfer on some boundary, a reaction or an initial value, or add a "
                "[time] table",
            )
