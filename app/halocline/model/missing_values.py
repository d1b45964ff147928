"""A value that a case leaves out is zero only where zero lies within the scalar's own data."""

from halocline.expressions.parsing import SWIRL
from halocline.model.assignment import listed_boundaries, patches_under
from halocline.model.levels import implied_value
from halocline.model.model import Model
from halocline.physics.conditions.base import Condition, among
from halocline.physics.conditions.flow_primitives import Traction
from halocline.physics.conditions.outflow import Outflow


def _given_range(model: Model, name: str) -> tuple[float, float] | None:
    """Return the range of the values that a case gives a scalar, if that does not hold zero."""
    sampler, scalar = model.sampler, model.spec.scalars[name]
    values, initial = sampler.given_values(name)
    values += initial * (scalar.initial is not None)
    conditions = [*model.assignment.scalars[name], *model.assignment.faces[name].values()]
    has_law = any(c.level is None and c.follows_scalar for c in conditions)
    if not values and has_law:
        # A law such as that of radiation pulls towards a value of its own.
        values += filter(None, [implied_value(sampler, name, model.scales.typical)])
    if not (values := values or model.case.numbers(scalar.given_bounds)):
        return None
    low, high = min(values), max(values)
    # Values are sampled at nodes and centres, and so may just miss zero.
    margin = 0.02 * (high - low)
    return None if low - margin <= 0 <= high + margin else (low, high)


def _crossed_boundary(model: Model, given: Condition, leaves: bool) -> str | None:
    """Return the name of a boundary with this condition by which fluid leaves, or else enters."""
    sampler, is_given = model.sampler, {*given.patches}
    flows = (flow for flow in model.assignment.flow if flow.velocity or (leaves and flow.is_open))
    patches = sorted(is_given & {*patches_under(flows)})
    for patch in patches:
        if any(sampler.crossing([patch], {"t": time})[leaves] for time in sampler.times):
            named = model.domain.parts.boundaries.patches
            holders = [name for name, members in named.items() if patch in members]
            return next((name for name in holders if name in model.spec.boundary), holders[0])
    return None


def _unfed_opening(model: Model, name: str) -> str | None:
    """Return an opening with no condition, if fluid enters only by openings with no value."""
    case, parts = model.case, model.domain.parts
    openings = {*patches_under(model.assignment.openings)}
    conditions = model.assignment.scalars[name]
    is_fed = bool(openings - {*patches_under(among(conditions, Outflow))})
    is_fed |= any(source.flow for source in model.spec.sources.values())
    if not openings or is_fed or any(_crossed_boundary(model, c, False) for c in conditions):
        return None
    unstated = (
        label
        for label, table in listed_boundaries(case, parts).items()
        if name not in table.scalars and isinstance(table.flow_condition, Traction)
    )
    return next(unstated, None)


def refuse_missing_values(model: Model, is_seeded: bool = False) -> None:
    """Refuse a scalar that would start or enter at a zero which is not meant, or not leave."""
    case, spec = model.case, model.spec
    for name in () if spec.exact else spec.scalars:
        if case.has_swirl and name == SWIRL:
            continue
        ends = _given_range(model, name)
        typical = f"{(ends[0] + ends[1]) / 2:.6g}" if ends else ""
        shown = " to ".join(dict.fromkeys(f"{end:g}" for end in ends or ()))
        if ends and spec.time and spec.scalars[name].initial is None and not is_seeded:
            raise case.error(
                f"scalars.{name}.initial",
                f"is missing, and 0 lies outside the values that the case gives {name} ({shown}). "
                f"Under [scalars.{name}], add initial = {typical}, or whatever it starts from",
            )
        if not model.scales.scalars[name].advection:
            continue
        if ends and (opening := _unfed_opening(model, name)):
            raise case.error(
                f"boundary.{opening}.{name}",
                f"fluid can enter only by openings, and none gives it a value of {name}. Under "
                f"[boundary.{opening}], write {name} = {{ inflow = {typical} }}, or whatever "
                f'enters; or for a developed flow, {name} = "outflow"',
            )
        for given in model.assignment.scalars[name]:
            may_enter = ends and given.brings_none(case)
            if may_enter and (inlet := _crossed_boundary(model, given, leaves=False)):
                raise case.error(
                    f"boundary.{inlet}.{name}",
                    f"fluid enters here with no value of {name}, and 0 lies outside those that the "
                    f"case gives ({shown}). Under [boundary.{inlet}], write {name} = "
                    f"{{ value = {typical} }}, or whatever enters",
                )
            if given.holds_back(case) and (outlet := _crossed_boundary(model, given, leaves=True)):
                raise case.error(
                    f"boundary.{outlet}.{name}",
                    f"flux = 0 would hold back all {name} where fluid can leave. For an outlet, "
                    f'write {name} = "outflow"; for an opening, {{ inflow = VALUE }}; for a '
                    "membrane, { flux = 0, membrane = true }",
                )
