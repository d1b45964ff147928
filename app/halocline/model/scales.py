"""Typical sizes of a case's fields and coefficients, found by sampling its data.

They make stabilisation weights and residual norms independent of the units. Sampling also shows
data that are not finite, or that have the wrong sign.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from halocline.case.case import Case
from halocline.host.parallel import value_range
from halocline.mesh.domain import Domain
from halocline.model.assignment import Assignment, Condition
from halocline.model.sampling import sample


@dataclass(frozen=True)
class ScalarScales:
    typical: float
    reference: float
    spread: float
    diffusivity: float


@dataclass(frozen=True)
class Scales:
    speed: float
    viscosity: float
    drag: float
    scalars: dict[str, ScalarScales]


class _Sampler:
    def __init__(self, case: Case, domain: Domain, assignment: Assignment) -> None:
        self.case, self.domain, self.assignment = case, domain, assignment
        self.centres = domain.vertices[domain.cell_vertices].mean(axis=1)

    def ends(
        self, key: str, source: Any, points: np.ndarray, **scalars: Any
    ) -> tuple[float, float]:
        """The least and greatest entry, or eigenvalue of a matrix."""
        values = sample(source, points, self.case.parameters | scalars)
        if values.ndim == 3 and np.isfinite(values).all():
            values = np.linalg.eigvalsh((values + values.transpose(0, 2, 1)) / 2)
        low, high = value_range(self.domain.comm, values)
        if low == -math.inf or high == math.inf or math.isnan(low):
            raise self.case.error(key, f"is not a finite number everywhere{_where(scalars)}")
        return low, high

    def on_boundary(self, condition: Condition, **scalars: float) -> tuple[float, float]:
        points = self.domain.boundary_vertices(condition.patches)
        return self.ends(condition.key, condition.data, points, **scalars)

    def pieces(self, scalar: str | None, name: str) -> Iterator[tuple[str, Any, np.ndarray]]:
        """A coefficient's key, expression and sample points, region by region."""
        spec, table = self.case.spec, f"scalars.{scalar}" if scalar else "flow"
        free = np.ones(len(self.centres), dtype=bool)
        labelled = zip(spec.region, self.assignment.regions, strict=True)
        for label, (patches, region) in reversed(list(labelled)):
            source = getattr(region.scalars.get(scalar) if scalar else region.flow, name, None)
            if source is not None:
                inside = np.isin(np.arange(len(free)), self.domain.cells_in(patches)) & free
                free &= ~inside
                yield f"region.{label}.{table}.{name}", source, self.centres[inside]
        source = getattr(spec.scalars[scalar] if scalar else spec.flow, name)
        yield f"{table}.{name}", source, self.centres[free]

    def size(self, scalar: str | None, name: str, states: list[dict[str, float]]) -> float:
        """The largest magnitude of a coefficient, whose sign is checked on the way."""
        largest = 0.0
        for key, source, points in self.pieces(scalar, name):
            for state in states:
                low, high = self.ends(key, source, points, **state)
                if name in ("viscosity", "diffusivity") and low <= 0:
                    raise self.case.error(
                        key, f"must be positive, but reaches {low:g}{_where(state)}"
                    )
                if name in ("drag", "forchheimer") and low < -1e-12 * abs(high):
                    raise self.case.error(key, f"must not be negative, but reaches {low:g}")
                largest = max(largest, -low, high)
        return largest

    def given_values(self, name: str) -> tuple[list[float], list[float]]:
        """The extremes of a scalar that the case gives: on the boundary, and inside."""
        spec = self.case.spec
        conditions = [
            condition
            for condition in self.assignment.scalars[name]
            if condition.data != "exact" and (condition.kind == "value" or condition.transfer)
        ]
        inside: list[float] = []
        if spec.exact:
            inside += self.ends(f"exact.{name}", spec.exact.scalars[name], self.centres)
        if spec.scalars[name].initial is not None or (spec.time and not spec.exact):
            inside += self.ends(f"scalars.{name}.initial", spec.scalars[name].initial, self.centres)
        return [end for condition in conditions for end in self.on_boundary(condition)], inside


def _where(scalars: dict[str, float]) -> str:
    return " for " * bool(scalars) + ", ".join(
        f"{name} = {value:g}" for name, value in scalars.items()
    )


def find_scales(case: Case, domain: Domain, assignment: Assignment) -> Scales:
    spec, length, sampler = case.spec, domain.length, _Sampler(case, domain, assignment)
    given = {name: sampler.given_values(name) for name in spec.scalars}
    ranges = {name: (outer or inner or [0.0]) for name, (outer, inner) in given.items()}
    typical = {name: (min(ends) + max(ends)) / 2 for name, ends in ranges.items()}
    extremes = [
        typical | {name: pick(outer + inner or [0.0])}
        for name, (outer, inner) in given.items()
        for pick in (min, max)
    ]
    states = [typical, *extremes]
    scalars = {}
    for name, (outer, inner) in given.items():
        sampler.size(name, "diffusivity", states)
        for coefficient in ("advection", "settling", "reaction"):
            sampler.size(name, coefficient, [typical])
        diffusivity = sampler.size(name, "diffusivity", [typical])
        fluxes = [c for c in assignment.scalars[name] if c.kind == "flux" and c.data != "exact"]
        supply = max(
            [length * sampler.size(name, "source", [typical])]
            + [
                abs(end)
                for condition in fluxes
                for end in sampler.on_boundary(condition, **typical)
            ]
        )
        spread = max(float(np.ptp(outer + inner or [0.0])), supply * length / diffusivity / 8)
        reference = spec.scalars[name].reference
        scalars[name] = ScalarScales(
            typical[name],
            case.number(reference)
            if reference is not None
            else 0.0
            if spec.exact
            else typical[name],
            spread or abs(typical[name]) or 1.0,
            diffusivity,
        )
    sampler.size(None, "viscosity", states)
    sampler.size(None, "forchheimer", [typical])
    viscosity, drag = (sampler.size(None, name, [typical]) for name in ("viscosity", "drag"))
    return Scales(_speed(sampler, states, viscosity, drag, scalars), viscosity, drag, scalars)


def _speed(
    sampler: _Sampler,
    states: list[dict[str, float]],
    viscosity: float,
    drag: float,
    scalars: dict[str, ScalarScales],
) -> float:
    spec, length = sampler.case.spec, sampler.domain.length
    resistance = viscosity / length**2 + drag
    diffusive = max((scalar.diffusivity for scalar in scalars.values()), default=viscosity) / length
    creeping = sampler.size(None, "force", states) / resistance
    # Once flow outruns diffusion it mixes its own buoyancy away, and speed grows as a square root.
    speeds = [min(creeping, math.sqrt(creeping * diffusive))]
    for condition in sampler.assignment.flow:
        if isinstance(condition.data, list):
            per_unit = 1 / (resistance * length) if condition.kind == "traction" else 1
            speeds += [per_unit * abs(end) for end in sampler.on_boundary(condition)]
    speeds += map(abs, sampler.ends("flow.initial", spec.flow.initial, sampler.centres))
    if spec.exact:
        speeds += map(abs, sampler.ends("exact.velocity", spec.exact.velocity, sampler.centres))
        sampler.ends("exact.pressure", spec.exact.pressure, sampler.centres)
    return max(speeds) or diffusive
