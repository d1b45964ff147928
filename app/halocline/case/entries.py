"""Every expression in a case, with the shape it must have and the names it may use."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

from halocline.case.schema import Document, FlowCoefficients, ScalarCoefficients


class Scope(Enum):
    """What an expression may depend on, as messages put it."""

    CONSTANT = "parameters"
    FIELD = "parameters, position and time"
    COEFFICIENT = DIFFUSIVITY = VISCOSITY = "parameters, position, time, the scalars and the flow"
    PLACE = "parameters and position"
    RESULT = "parameters, position, time and the fields"


@dataclass(frozen=True)
class Entry:
    """One key's expression, with the names that it may use."""

    key: str
    value: Any
    scope: Scope
    per_axis: bool = True
    may_be_exact: bool = False
    is_named: bool = False
    """Whether the key ends in a name of the user's, which says nothing of its meaning."""


def _coefficients(key: str, table: FlowCoefficients | ScalarCoefficients) -> Iterator[Entry]:
    kind = FlowCoefficients if isinstance(table, FlowCoefficients) else ScalarCoefficients
    for name in kind.model_fields:
        value = getattr(table, name)
        if isinstance(value, dict):
            for other, law in value.items():
                yield Entry(f"{key}.{name}.{other}", law, Scope.COEFFICIENT, is_named=True)
        else:
            yield Entry(f"{key}.{name}", value, Scope.COEFFICIENT, name != "dispersivity")


def _physics(spec: Document) -> Iterator[Entry]:
    yield from _coefficients("flow", spec.flow)
    yield Entry("flow.initial", spec.flow.initial, Scope.FIELD)
    yield Entry("flow.rotation", spec.flow.rotation, Scope.COEFFICIENT, per_axis=False)
    for label, source in spec.sources.items():
        key = f"sources.{label}"
        for name in ("at", "start", "end"):
            yield Entry(f"{key}.{name}", getattr(source, name), Scope.CONSTANT)
        yield Entry(f"{key}.flow", source.flow, Scope.FIELD)
        for table in ("values", "supply"):
            for name, value in getattr(source, table).items():
                yield Entry(f"{key}.{table}.{name}", value, Scope.COEFFICIENT, is_named=True)
    yield Entry("flow.beavers_joseph", spec.flow.beavers_joseph, Scope.FIELD)
    for name, scalar in spec.scalars.items():
        yield from _coefficients(f"scalars.{name}", scalar)
        yield Entry(f"scalars.{name}.initial", scalar.initial, Scope.FIELD)
        yield Entry(f"scalars.{name}.reference", scalar.reference, Scope.CONSTANT)
        yield Entry(f"scalars.{name}.bounds", scalar.given_bounds, Scope.CONSTANT, per_axis=False)
    for label, region in spec.region.items():
        yield from _coefficients(f"region.{label}.flow", region.flow)
        for name, coefficients in region.scalars.items():
            yield from _coefficients(f"region.{label}.scalars.{name}", coefficients)
    if spec.exact:
        for name, value in spec.exact:
            yield Entry(f"exact.{name}", value, Scope.FIELD)


def _boundaries(spec: Document) -> Iterator[Entry]:
    for label, boundary in spec.boundary.items():
        for name in ("velocity", "traction", "pressure"):
            value = getattr(boundary, name)
            if value not in ("slip", "no-slip"):
                scope = Scope.FIELD if name == "velocity" else Scope.COEFFICIENT
                yield Entry(f"boundary.{label}.{name}", value, scope, may_be_exact=True)
        yield Entry(f"boundary.{label}.shear", boundary.shear, Scope.COEFFICIENT)
        for name, condition in boundary.scalars.items():
            key = f"boundary.{label}.{name}"
            yield Entry(f"{key}.value", condition.value, Scope.COEFFICIENT, may_be_exact=True)
            yield Entry(f"{key}.inflow", condition.inflow, Scope.COEFFICIENT, may_be_exact=True)
            yield Entry(f"{key}.flux", condition.flux, Scope.COEFFICIENT, may_be_exact=True)
            yield Entry(f"{key}.transfer", condition.transfer, Scope.COEFFICIENT)
            yield Entry(f"{key}.ambient", condition.ambient, Scope.COEFFICIENT, may_be_exact=True)


def _settings(spec: Document) -> Iterator[Entry]:
    for name, value in spec.parameters.items():
        yield Entry(f"parameters.{name}", value, Scope.CONSTANT)
    for name, value in spec.definitions.items():
        yield Entry(f"definitions.{name}", value, Scope.RESULT, is_named=True)
    for name, value in spec.scheme.kappa:
        yield Entry(f"scheme.kappa.{name}", value, Scope.FIELD)
    yield Entry("mesh.box", spec.mesh.box, Scope.CONSTANT, per_axis=False)
    yield Entry("mesh.scale", spec.mesh.scale, Scope.CONSTANT)
    yield Entry("mesh.grading", spec.mesh.grading, Scope.CONSTANT)
    for name, part in spec.mesh.boundaries.items():
        yield Entry(f"mesh.boundaries.{name}.where", part.where, Scope.PLACE)
    for name, where in spec.mesh.regions.items():
        yield Entry(f"mesh.regions.{name}", where, Scope.PLACE, is_named=True)
    yield Entry("stability.frequency", spec.stability.frequency, Scope.CONSTANT)
    if spec.continuation:
        yield Entry("continuation.values", spec.continuation.values, Scope.CONSTANT, per_axis=False)
    if spec.turbulence:
        yield Entry("turbulence.intensity", spec.turbulence.intensity, Scope.CONSTANT)
        yield Entry("turbulence.length", spec.turbulence.length, Scope.CONSTANT)
        for name, value in spec.turbulence.initial.items():
            yield Entry(f"turbulence.initial.{name}", value, Scope.FIELD, is_named=True)
        if isinstance(prandtl := spec.turbulence.prandtl, dict):
            for name, value in prandtl.items():
                yield Entry(f"turbulence.prandtl.{name}", value, Scope.CONSTANT, is_named=True)
        else:
            yield Entry("turbulence.prandtl", prandtl, Scope.CONSTANT)
    if spec.adapt:
        yield Entry("adapt.tolerance", spec.adapt.tolerance, Scope.CONSTANT)
    if spec.time:
        yield Entry("time.step", spec.time.step, Scope.CONSTANT)
        yield Entry("time.end", spec.time.end, Scope.CONSTANT)
        yield Entry("time.max_step", spec.time.max_step, Scope.CONSTANT)
        yield Entry("time.tolerance", spec.time.given_tolerance, Scope.CONSTANT)
        yield Entry("time.until_steady", spec.time.until_steady, Scope.CONSTANT)


def _outputs(spec: Document) -> Iterator[Entry]:
    yield Entry("output.window", spec.output.window, Scope.CONSTANT, per_axis=False)
    yield Entry("output.average", spec.output.average, Scope.CONSTANT, per_axis=False)
    for name, integral in spec.output.integrals.items():
        yield Entry(f"output.integrals.{name}.of", integral.of, Scope.RESULT)
    for name, crossing in spec.output.crossings.items():
        for key in ("level", "start", "end"):
            yield Entry(f"output.crossings.{name}.{key}", getattr(crossing, key), Scope.CONSTANT)
    for name, point in spec.output.probes.items():
        yield Entry(f"output.probes.{name}", point, Scope.CONSTANT)
    for name, line in spec.output.lines.items():
        yield Entry(f"output.lines.{name}.start", line.start, Scope.CONSTANT)
        yield Entry(f"output.lines.{name}.end", line.end, Scope.CONSTANT)
    for name, plane in spec.output.planes.items():
        yield Entry(f"output.planes.{name}.point", plane.point, Scope.CONSTANT)
        yield Entry(f"output.planes.{name}.normal", plane.normal, Scope.CONSTANT)


def entries(spec: Document) -> list[Entry]:
    """Return an entry for every expression that a case gives."""
    found = (*_settings(spec), *_outputs(spec), *_physics(spec), *_boundaries(spec))
    return [entry for entry in found if entry.value is not None]
