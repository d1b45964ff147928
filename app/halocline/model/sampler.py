"""A case's data at the cells and facets of a mesh. Sampling needs no compiled kernel, and shows
data that are not finite, or that have the wrong sign."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from halocline.case.case import Case
from halocline.case.schemes import NO_DIFFUSION
from halocline.expressions.parsing import STRAIN_RATE
from halocline.expressions.sampling import sample
from halocline.host.parallel import value_range
from halocline.mesh.domain import Domain
from halocline.mesh.topology import sizes_of
from halocline.model.assignment import Assignment, Condition

Values = Mapping[str, float]
"""A uniform value for each scalar, and perhaps the time."""

TANGENTIAL = 1e-9
"""A velocity whose normal part is a smaller share of it than this runs along the wall."""


def _where(state: Values) -> str:
    return " for " * bool(state) + ", ".join(f"{name} = {value:g}" for name, value in state.items())


class Sampler:
    def __init__(self, case: Case, domain: Domain, assignment: Assignment) -> None:
        self.case, self.domain, self.assignment = case, domain, assignment
        self.centres = domain.vertices[domain.cell_vertices].mean(axis=1)
        self.strain_rate = 1.0
        """The value that a viscosity is sampled at."""

    @cached_property
    def volumes(self) -> np.ndarray:
        domain = self.domain
        return sizes_of(domain.vertices[domain.cell_vertices], domain.parts.is_revolved)

    def at(self, source: Any, points: np.ndarray, state: Values) -> np.ndarray:
        return sample(
            source, points, {STRAIN_RATE: self.strain_rate, **self.case.parameters, **state}
        )

    def total(self, values: np.ndarray) -> float:
        return float(self.domain.comm.allreduce(values.sum()))

    def ends(
        self, key: str, source: Any, points: np.ndarray, state: Values | None = None
    ) -> tuple[float, float]:
        """The least and greatest entry, or eigenvalue of a matrix."""
        values = self.at(source, points, state or {})
        if values.ndim == 3 and np.isfinite(values).all():
            values = np.linalg.eigvalsh((values + values.transpose(0, 2, 1)) / 2)
        low, high = value_range(self.domain.comm, values)
        if low == -math.inf or high == math.inf or math.isnan(low):
            raise self.case.error(key, f"is not a finite number everywhere{self._at_guess(state)}")
        return low, high

    def _at_guess(self, state: Values | None) -> str:
        """The state, and where it came from if the case does not say."""
        scalars = self.case.spec.scalars
        guessed = [
            name for name in state or () if name in scalars and scalars[name].initial is None
        ]
        advice = (
            f". If that is not near the solution, set scalars.{guessed[0]}.initial"
            if guessed
            else ""
        )
        return _where(state or {}) + advice

    def on_boundary(self, condition: Condition, state: Values | None = None) -> tuple[float, float]:
        points = self.domain.boundary_vertices(condition.patches)
        return self.ends(condition.key, condition.data, points, state)

    def crossing(self, patches: list[int], state: Values) -> tuple[bool, bool]:
        """Whether fluid can enter there, and whether it can leave."""
        enters = leaves = False
        for flow in self.assignment.flow:
            shared = sorted(set(flow.patches) & set(patches))
            if shared and (flow.kind == "traction" or flow.data == "exact"):
                return True, True
            if shared and flow.data:
                low, high = value_range(self.domain.comm, self.normal_speeds(flow, shared, state))
                enters, leaves = enters or low < 0, leaves or high > 0
        return enters, leaves

    def normal_speeds(self, flow: Condition, patches: list[int], state: Values) -> np.ndarray:
        facets = self.domain.facets(patches)
        velocity = self.at(flow.data, facets.centres, state)
        speeds = (velocity * facets.normals).sum(axis=1)
        return np.where(abs(speeds) > TANGENTIAL * np.linalg.norm(velocity, axis=1), speeds, 0)

    def pieces(self, scalar: str | None, name: str) -> Iterator[tuple[str, Any, np.ndarray]]:
        """A coefficient's key, expression and cells, region by region."""
        spec, table = self.case.spec, f"scalars.{scalar}" if scalar else "flow"
        is_of_flow = scalar is None or name == "settling"
        void = self.assignment.solid if is_of_flow else self.assignment.absent[str(scalar)]
        free = ~self.domain.is_in(void)
        labelled = zip(spec.region, self.assignment.regions, strict=True)
        for label, (patches, region) in reversed(list(labelled)):
            source = getattr(region.scalars.get(scalar) if scalar else region.flow, name, None)
            if source is not None and not (scalar and self.case.lacks(region, scalar)):
                inside = self.domain.is_in(patches) & free
                free &= ~inside
                yield f"region.{label}.{table}.{name}", source, inside
        source = getattr(spec.scalars[scalar] if scalar else spec.flow, name)
        yield f"{table}.{name}", source, free

    def in_cells(self, scalar: str | None, name: str, state: Values, rank: int = 0) -> np.ndarray:
        """A coefficient at the middle of each cell, as a number, vector or matrix."""
        d = self.domain.dimension
        values = np.zeros((len(self.centres), *(d,) * rank))
        for _, source, cells in self.pieces(scalar, name):
            if source is not None:
                own = self.at(source, self.centres[cells], state)
                values[cells] = own if own.ndim > rank else own[:, None, None] * np.eye(d)
        return values

    def may_vanish(self, scalar: str | None) -> bool:
        """Whether the viscosity, or a scalar's diffusivity, may be zero."""
        spec = self.case.spec
        is_able = NO_DIFFUSION in spec.scheme.declarations[scalar is not None].can
        return is_able and (scalar is None or bool(spec.time))

    def size(self, scalar: str | None, name: str, states: list[dict[str, float]]) -> float:
        """The largest magnitude of a coefficient, whose sign is checked on the way."""
        largest, may_vanish = 0.0, self.may_vanish(scalar)
        for key, source, cells in self.pieces(scalar, name):
            for state in states:
                low, high = self.ends(key, source, self.centres[cells], state)
                if low > high:
                    continue
                if name in ("viscosity", "diffusivity") and (
                    low < 0 or (low == 0 and not may_vanish)
                ):
                    cause = f"must be positive, but reaches {low:g}{self._at_guess(state)}"
                    hint = ". It may be 0 with divergence-free; a diffusivity, only with [time]"
                    raise self.case.error(key, cause + hint * (low == 0))
                if name in ("drag", "forchheimer", "capacity") and low < -1e-12 * abs(high):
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
