"""Cases in words, for the log and for `halocline check`."""

from collections.abc import Iterator
from typing import Any

from halocline.case.case import Case, leaves
from halocline.files.storage import flatten
from halocline.mesh.labels import Parts
from halocline.model.assignment import Condition, assign, listed_boundaries


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())


def _sum(terms: dict[str, Any]) -> str:
    """Return the terms whose coefficient is not zero."""
    return (
        " + ".join(text for text, coefficient in terms.items() if any(leaves(coefficient))) or "0"
    )


def describe_equations(case: Case) -> Iterator[str]:
    """Yield the equations with the terms that the case has, and their coefficients."""
    spec, flow = case.written, case.written.flow
    change = "du/dt" if flow.capacity == 1 else "capacity du/dt"
    strain = "2 viscosity sym(grad u)" if flow.viscous_term == "symmetric" else "viscosity grad u"
    left = {
        change: bool(spec.time) and flow.capacity,
        "2 rotation x u": flow.rotation,
        "drag u": flow.drag,
        "forchheimer |u| u": flow.forchheimer,
    }
    wells = "the wells' flow" if any(source.flow for source in spec.sources.values()) else "0"
    left |= {"div(u x u)": flow.inertia, "grad p": True}
    yield f"{_sum(left)} - div({strain}) = {_sum({'force': flow.force})},  div u = {wells}"
    if case.has_swirl:
        kind = "the swirl round the axis" if spec.mesh.axisymmetric else "out of the plane"
        yield f"    The velocity has a third component, u_z, which is {kind}."
    shown = ["capacity"] * (flow.capacity != 1) + ["beavers_joseph"] * (flow.beavers_joseph != 1)
    yield from _coefficients(flow, "viscosity", "force", "rotation", "drag", "forchheimer", *shown)
    for c, scalar in spec.scalars.items():
        storage = "capacity " * (scalar.capacity != 1) + f"d{c}/dt"
        left = {storage: bool(spec.time), f"advection u.grad {c}": scalar.advection}
        left |= {"div(settling)": scalar.settling, f"reaction {c}": scalar.reaction}
        crossing = "".join(
            f" + ({_shown(k)}) grad {b}" for b, k in scalar.cross_diffusivity.items()
        )
        spreading = "(diffusivity + dispersion)" if scalar.dispersivity else "diffusivity"
        source = _sum({"source": scalar.source})
        yield f"{_sum(left)} - div({spreading} grad {c}{crossing}) = {source}"
        yield from _coefficients(
            scalar,
            "diffusivity",
            "dispersivity",
            "advection",
            "settling",
            "reaction",
            "source",
            "bounds",
        )
        yield from _coefficients(scalar, *["capacity"] * (scalar.capacity != 1))
    yield from describe_closure(case)
    for name, text in spec.definitions.items():
        yield f"{name} stands for {_shown(text)}."
    yield from describe_sources(case)
    if spec.exact:
        yield "Each equation also has the source that makes [exact] its solution."


def describe_closure(case: Case) -> Iterator[str]:
    """Yield what a turbulence closure adds to the equations, with the settings that it takes."""
    if not ((settings := case.spec.turbulence) and (closure := case.closure)):
        return
    carried = f", from {' and '.join(closure.scalars)}" * bool(closure.scalars)
    yield f"The closure {closure.name} adds an eddy viscosity{carried}."
    for name in case.spec.scalars:
        number = _shown(settings.prandtl_of(name))
        yield f"    The turbulent Prandtl or Schmidt number of {name} is {number}."
    if closure.has_wall_law:
        yield "    No-slip walls take the law of the wall, for friction and for each scalar."
    tables = case.spec.boundary.values()
    if closure.scalars and any(
        t.has_flow_condition and not isinstance(t.velocity, str) for t in tables
    ):
        length = _shown(settings.length or "0.07 of the inlet's width")
        intensity = _shown(settings.intensity)
        yield f"    Fluid that enters has the intensity {intensity} and the length {length}."


def describe_sources(case: Case) -> Iterator[str]:
    """Yield a sentence for each of `[sources]`."""
    for name, source in case.spec.sources.items():
        line = f"from {_shown(source.start)} to {_shown(source.end)}"
        effects = [f"supplies {_shown(rate)} of {c} per time" for c, rate in source.supply.items()]
        if source.flow:
            values = (
                f"{c} = {_shown(source.values[c])}" if c in source.values else f"{c} as it finds it"
                for c in case.written.scalars
            )
            brings = "".join(f", with {value}" for value in values)
            effects.insert(0, f"puts in a flow of {_shown(source.flow)}{brings}")
        place = f"at {_shown(source.at)}" if source.at else line
        yield f"The source {name} {place} {' and '.join(effects) or 'does nothing'}."


_OUTSIDE = {"hold": "keeps its end values", "extend": "goes on straight", "repeat": "repeats"}


def describe_tables(case: Case) -> Iterator[str]:
    """Yield a sentence for each table."""
    for name, table in case.spec.tables.items():
        variable, values = zip(*table.rows or (), strict=True)
        yield (
            f"The table {name} has {len(values):,} rows from {variable[0]:g} to {variable[-1]:g}, "
            f"with values from {min(values):g} to {max(values):g}. "
            f"Outside that it {_OUTSIDE[table.outside or 'hold']}."
        )


def _coefficients(table: Any, *names: str) -> Iterator[str]:
    for name in names:
        if any(leaves(getattr(table, name))):
            yield f"    {name} = {_shown(getattr(table, name))}"


def _condition(condition: Condition) -> str:
    if condition.kind == "velocity" and not condition.data:
        return "no-slip"
    if condition.shear:
        return f"slip with the shear {_shown(condition.shear)}"
    if condition.is_pressure:
        return f"pressure {_shown(condition.data)}"
    if condition.kind == "open":
        return "outflow where fluid leaves, else zero flux"
    if condition.kind == "transfer":
        return f"transfer {_shown(condition.transfer)} to {_shown(condition.data)}"
    if condition.kind == "flux" and not condition.data:
        return "zero flux"
    return condition.kind + ("" if condition.data is None else f" {_shown(condition.data)}")


_DEFAULTS = {
    "velocity": "is no-slip",
    "flux": "has zero flux",
    "outflow": "flows out",
    "open": "flows out where fluid leaves, and fluid that enters brings none (zero flux)",
}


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

    scalars = {name: assignment.scalars[name] for name in case.written.scalars}
    for field, conditions in {"the flow": assignment.flow, **scalars}.items():
        said = {
            patch
            for key, table in listed_boundaries(case, parts).items()
            if (field in table.scalars if field in spec.scalars else table.has_flow_condition)
            for patch in labels.patches[labels.canonical(key)]
        }
        places: dict[str, list[str]] = {}
        for condition in conditions:
            silent = set(condition.patches) & listed - said - set(parts.axis_patches)
            for name in (name for name, patches in labels.patches.items() if silent & set(patches)):
                default = "takes the exact values" if spec.exact else _DEFAULTS[condition.kind]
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


def describe_boundaries(case: Case, parts: Parts, only_defaults: bool = False) -> Iterator[str]:
    """Yield a line per boundary."""
    if only_defaults:
        yield from describe_defaults(case, parts)
        return
    assignment, labels = assign(case, parts), parts.boundaries
    listed = {
        p for key in listed_boundaries(case, parts) for p in labels.patches[labels.canonical(key)]
    }
    numbers = {name: number for number, name in labels.numbers.items() if number not in (name, "0")}
    for name, patches in labels.patches.items():
        conditions = [
            prefix + " / ".join(_condition(c) for c in candidates if set(c.patches) & set(patches))
            for prefix, candidates in (
                ("", assignment.flow),
                *((f"{n} ", c) for n, c in assignment.scalars.items()),
            )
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
            f"; {key} = {_shown(v)}" for key, v in changed.items()
        )
