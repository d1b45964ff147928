"""Cases in words, for the log and for `halocline check`."""

from collections.abc import Iterable, Iterator
from typing import Any

from halocline.case.case import Case
from halocline.files.storage import flatten
from halocline.keys.entries import leaves, meanings, shown
from halocline.mesh.labels import Parts
from halocline.model.assignment import assign, listed_boundaries
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flow_primitives import FlowCondition
from halocline.physics.terms.base import Words
from halocline.physics.terms.wells import Wells


def _equation(table: Any, parts: Iterable[Words], beside: str = "") -> Iterator[str]:
    """Yield an equation with the terms that a table has, and then its coefficients."""
    words = [text for part in parts for text, value in part.items() if any(leaves(value))]
    left = " + ".join(text for text in words if text[0] != "=").replace("+ - ", "- ")
    right = " + ".join(text[2:] for text in words if text[0] == "=")
    yield (equation := f"{left} = {right or 0}{beside}")
    for name in (name for name in meanings(table) if name != "initial"):
        value = getattr(table, name)
        is_set = name in equation or value != type(table).model_fields[name].default
        if is_set and any(leaves(value)) and not isinstance(value, dict):
            yield f"    {name} = {shown(value)}"


def describe_equations(case: Case) -> Iterator[str]:
    """Yield the equations with the terms that the case has, and their coefficients."""
    spec, terms = case.written, case.physics
    if spec.fluid:
        scalars = {name: case.spec.scalars[name] for name in spec.scalars}
        spec = spec.model_copy(update={"flow": case.spec.flow, "scalars": scalars})
    balance = "div u" if spec.flow.density is None else "d(density)/dt + div(density u)"
    continuity = f",  {balance} = " + ("the wells' flow" if Wells(case).flows else "0")
    yield from _equation(spec.flow, (term.in_momentum(spec.flow) for term in terms), continuity)
    for name, scalar in spec.scalars.items():
        yield from _equation(scalar, (term.in_scalar(name, scalar) for term in terms))
    yield from describe_closure(case)
    for name, text in spec.definitions.items():
        yield f"{name} stands for {shown(text)}."
    yield from describe_terms(case)
    if spec.exact:
        yield "Each equation also has the source that makes [exact] its solution."


def describe_closure(case: Case) -> Iterator[str]:
    """Yield what a turbulence closure adds to the equations, with the settings that it takes."""
    if not ((settings := case.spec.turbulence) and (closure := case.closure)):
        return
    carried = f", from {' and '.join(closure.scalars)}" * bool(closure.scalars)
    yield f"The closure {closure.name} adds an eddy viscosity{carried}."
    for name in case.spec.scalars:
        number = shown(settings.prandtl_of(name))
        yield f"    The turbulent Prandtl or Schmidt number of {name} is {number}."
    if closure.has_wall_law:
        yield "    No-slip walls take the law of the wall, for friction and for each scalar."
    flows: list[FlowCondition] = among(case.spec.conditions(), FlowCondition)
    if closure.scalars and any(flow.is_open or flow.velocity for flow in flows):
        length = shown(settings.length or "0.07 of the inlet's width")
        intensity = shown(settings.intensity)
        yield f"    Fluid that enters has the intensity {intensity} and the length {length}."


def describe_terms(case: Case) -> Iterator[str]:
    """Yield what the terms say beside the equations."""
    for term in case.physics:
        yield from term.describe()


_OUTSIDE = {"hold": "keeps its end values", "extend": "goes on straight", "repeat": "repeats"}


def describe_tables(case: Case) -> Iterator[str]:
    """Yield a sentence for each table."""
    for name, table in case.spec.tables.items():
        if table.axes and table.values:
            spans = " by ".join(f"{len(a)} from {a[0]:g} to {a[-1]:g}" for a in table.axes)
            yield (
                f"The table {name} is a grid of {spans}, with values from {min(table.values):g} to "
                f"{max(table.values):g}. Outside that it keeps its edge values."
            )
            continue
        variable, values = zip(*table.rows or (), strict=True)
        yield (
            f"The table {name} has {len(values):,} rows from {variable[0]:g} to {variable[-1]:g}, "
            f"with values from {min(values):g} to {max(values):g}. "
            f"Outside that it {_OUTSIDE[table.outside or 'hold']}."
        )


def describe_defaults(case: Case, parts: Parts) -> Iterator[str]:
    """Yield a sentence for whatever the case leaves unsaid of its boundaries and start."""
    spec, labels, assignment = case.spec, parts.boundaries, assign(case, parts)
    listed = {
        p for key in listed_boundaries(case, parts) for p in labels.patches[labels.canonical(key)]
    }
    listed |= set(parts.axis_patches)
    if unlisted := [name for name, patches in labels.patches.items() if not set(patches) <= listed]:
        walls = "take the exact solution's values" if spec.exact else "are no-slip, zero-flux walls"
        yield f"Boundaries that are not listed {walls}: {', '.join(unlisted)}."

    scalars: dict[str, Any] = {name: assignment.scalars[name] for name in case.written.scalars}
    for field, conditions in {"the flow": assignment.flow, **scalars}.items():
        said = {
            patch
            for key, table in listed_boundaries(case, parts).items()
            if (field in table.scalars if field in spec.scalars else table.flow_condition)
            for patch in labels.patches[labels.canonical(key)]
        }
        places: dict[str, list[str]] = {}
        for condition in conditions:
            silent = set(condition.patches) & listed - said - set(parts.axis_patches)
            for name in (name for name, patches in labels.patches.items() if silent & set(patches)):
                default = "takes the exact values" if spec.exact else condition.as_default
                places.setdefault(default, []).append(name)
        for default, names in places.items():
            yield f"With no condition on {', '.join(dict.fromkeys(names))}, {field} {default}."
    for key in parts.faces:
        laws = [name for name, found in assignment.faces.items() if key in found]
        added = f" The flux of {', '.join(laws)} adds to that." * bool(laws)
        yield f"{key} is a face of a solid: it is no-slip, and scalars conduct through it.{added}"
    starts = {"the velocity": spec.flow.initial} | {n: spec.scalars[n].initial for n in scalars}
    if spec.time and (unset := [name for name, initial in starts.items() if initial is None]):
        start = "the exact solution" if spec.exact else "zero"
        yield f"With no initial value, these start from {start}: {', '.join(unset)}."


def describe_boundaries(case: Case, parts: Parts) -> Iterator[str]:
    """Yield a line per boundary."""
    assignment, labels = assign(case, parts), parts.boundaries
    listed = {
        p for key in listed_boundaries(case, parts) for p in labels.patches[labels.canonical(key)]
    }
    by_field: dict[str, Any] = {"": assignment.flow}
    by_field |= {f"{name} ": given for name, given in assignment.scalars.items()}
    numbers = {name: number for number, name in labels.numbers.items() if number not in (name, "0")}
    for name, patches in labels.patches.items():
        conditions = [
            prefix + " / ".join(c.describe() for c in given if set(c.patches) & set(patches))
            for prefix, given in by_field.items()
        ]
        number = f" ({numbers[name]})" if name in numbers else ""
        default = "" if set(patches) <= listed else "  (not listed)"
        if set(patches) <= set(parts.axis_patches):
            conditions, default = ["the axis"], ""
        yield f"{name}{number}: size {labels.sizes[name]:.6g}; {'; '.join(conditions)}{default}"
    for name, reason in labels.unusable.items():
        yield f"{name}: {reason}"


def describe_regions(case: Case, parts: Parts) -> Iterator[str]:
    """Yield a line for each region, with its size and its coefficients."""
    labels = parts.regions
    overrides = {labels.canonical(key): table for key, table in case.written.region.items()}
    for name, size in (labels.sizes or {"the whole domain": parts.volume}).items():
        changed = (
            flatten(overrides[name].model_dump(exclude_defaults=True)) if name in overrides else {}
        )
        yield f"{name}: size {size:.6g}" + "".join(
            f"; {key} = {shown(v)}" for key, v in changed.items()
        )
