"""A case's data at the cells and facets of a mesh.

Sampling needs no compiled kernel, and shows data that are not finite, or that have the wrong sign.
"""

import copy
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from halocline.case.case import Case, for_dimension
from halocline.case.changes import end_time
from halocline.case.rules import flow_condition_keys, physical_trees, used_names
from halocline.expressions.events import MOST_EVENTS, TimeEvents, TooManyEvents
from halocline.expressions.parsing import (
    COORDINATES,
    INTERNAL,
    PRESSURE,
    SPEED,
    STRAIN_RATE,
    SWIRL,
    VELOCITIES,
    names,
    parse,
)
from halocline.expressions.pointwise import evaluate, sample
from halocline.host.parallel import value_range
from halocline.keys.entries import Sign, leaves, meanings
from halocline.mesh.domain import Domain
from halocline.mesh.topology import sizes_of
from halocline.model.assignment import Assignment
from halocline.model.faces import Faces
from halocline.model.mesh_fields import MeshFields
from halocline.model.narrow_sources import Load, Shape
from halocline.model.symbols import Symbols
from halocline.model.user_terms import UserTerms
from halocline.physics.conditions.base import Condition, among
from halocline.physics.conditions.scalar_primitives import FluxLaw, ScalarCondition
from halocline.physics.needs import FLOW, TRANSPORT
from halocline.physics.states import Values
from halocline.physics.terms.base import tables_of

_AT_REST = 1e-50


def _where(state: Values) -> str:
    return " for " * bool(state) + ", ".join(f"{name} = {value:g}" for name, value in state.items())


def time_events(
    case: Case, parameters: Mapping[str, float], domain: Domain | None = None
) -> TimeEvents:
    """Find where a case's data jump or bend in time. A steady case has no such events."""
    trees = physical_trees(case) if case.spec.time else []
    sides = [value_range(domain.comm, axis) for axis in domain.vertices.T] if domain else []
    events = TimeEvents(trees, parameters, end_time(case), sides)
    try:
        len(events.times)
    except TooManyEvents:
        cause = f"the data switch over {MOST_EVENTS:,} times before it, and each needs a step"
        raise case.error("time.end", cause) from None
    return events


class Sampler:
    """Evaluates a case's expressions with NumPy, at the cells and facets of its mesh."""

    def __init__(
        self,
        case: Case,
        domain: Domain,
        assignment: Assignment,
        terms: UserTerms | None = None,
        fields: MeshFields | None = None,
    ) -> None:
        self.case, self.domain, self.assignment = case, domain, assignment
        self._fields = fields or MeshFields(case, domain, assignment)
        self.user_terms = terms or UserTerms(case, Symbols(case, domain.mesh), domain.mesh)
        self.centres = domain.vertices[domain.cell_vertices].mean(axis=1)
        corners, shape = domain.vertices[domain.cell_vertices], domain.shape
        self.volumes = sizes_of(corners, domain.parts.is_revolved, shape.is_tensor)
        self.strain_rate, self.speed = 1.0, _AT_REST
        self.typical: dict[str, float] = dict.fromkeys(case.spec.scalars, 0.0)
        """The flow and the scalars that expressions are sampled at, unless a state has its own."""
        self.events = time_events(case, case.parameters, domain)
        is_timed = any("t" in self.user_terms.names_in(name) for name in (None, *case.spec.scalars))
        self.times = self.events.sample_times(is_timed and bool(case.spec.time))
        """A few that show the whole range of the data, from 0 on."""
        self.duration = end_time(case) or math.inf
        self.forcing_time = self.events.forcing_time() or math.inf
        self.loads: dict[str, Load] = {}
        """The sources and boundary fluxes that vary in space, by their key."""
        self._find_loads()
        self.faces = Faces(domain, assignment)

    def about(self, **state: Any) -> "Sampler":
        """Return a sampler with another `typical`, `speed` or `strain_rate`."""
        other = copy.copy(self)
        for name, value in state.items():
            setattr(other, name, value)
        return other

    def _find_loads(self) -> None:
        if self.case.spec.exact:
            return
        for name, conditions in self.assignment.scalars.items():
            for key, source, cells in self.pieces(name, "source"):
                self._add_load(key, source, np.flatnonzero(cells), None)
            for condition in conditions:
                if condition.given_flux:
                    self._add_load(
                        condition.key, condition.given_flux, *self.domain.sides(condition.patches)
                    )

    def _add_load(self, key: str, source: Any, cells: np.ndarray, sides: Any) -> None:
        if names(tree := parse(source)) & set(COORDINATES):
            degree = self.case.spec.scheme.degree + 1
            shape_of = partial(Shape, domain=self.domain, cells=cells, sides=sides, degree=degree)
            in_box = self.case.spec.mesh.box and sides is None
            may_project = bool(in_box or not self.domain.shape.is_tensor)
            self.loads[key] = Load(tree, shape_of, self.case.parameters, self.times, may_project)

    def means(self, key: str, source: Any, centres: np.ndarray, state: Values) -> np.ndarray:
        """Return the mean of a source or a flux on each of its cells or facets."""
        if key not in self.loads:
            return self.at(source, centres, state)
        known, load = self._known(source, centres, state), self.loads[key]
        known |= load.shape_means(known) | dict(zip(COORDINATES, centres.T, strict=False))
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate(load.tree, known), len(centres))

    def mean_sources(self, name: str, state: Values) -> np.ndarray:
        """Return the mean of a scalar's source in each cell, however narrow it is."""
        values = np.zeros(len(self.centres))
        for key, source, cells in self.pieces(name, "source"):
            values[cells] = self.means(key, source, self.centres[cells], state)
        for face in self.assignment.faces[name].values():
            cells = (areas := self.faces.areas[face.key]) > 0
            flux = face.law_at(self, self.centres[cells], state)
            values[cells] -= flux * areas[cells] / self.volumes[cells]
        return values + self.user_term(name, state)

    def user_term(self, scalar: str | None, state: Values) -> Any:
        """Return the caller's term in each cell, for a fluid at rest; 0 if there is none."""
        if scalar not in self.user_terms:
            return 0.0
        values = self.user_terms.in_cells(scalar, state)
        values[
            self.domain.is_in(self.assignment.absent[scalar] if scalar else self.assignment.solid)
        ] = 0
        return values

    def facet_points(self, patches: list[int]) -> np.ndarray:
        """Return the middles and the corners of the facets of some patches."""
        facets = self.domain.facets(patches)
        return np.vstack([facets.centres, *facets.corners.transpose(1, 0, 2)])

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        """Return the least and the greatest value on any rank."""
        return value_range(self.domain.comm, values)

    def largest(self, values: np.ndarray) -> float:
        """Return the largest finite magnitude on any rank, or 0."""
        return max(value_range(self.domain.comm, abs(values[np.isfinite(values)]))[1], 0.0)

    def given_outflow(self, patches: list[int], state: Values) -> np.ndarray:
        """Return the outward speed on each facet where the velocity is given, and 0 elsewhere."""
        cells, sides = self.domain.sides(patches)
        speeds = np.zeros((len(self.centres), len(self.domain.shape.sides)))
        for flow in self.assignment.flow:
            shared = sorted(set(flow.patches) & set(patches))
            if shared and flow.velocity:
                speeds[self.domain.sides(shared)] = flow.outward_speeds(self, shared, state)
        return np.asarray(speeds[cells, sides])

    def names_in_sources(self, name: str) -> set[str]:
        """Return the names that drive a scalar: those in its sources, fluxes and inflow."""
        keys = ("source", "reaction", "settling")
        sources = [source for key in keys for _, source, _ in self.pieces(name, key)]
        laws = [c for c in among(self.assignment.scalars[name], FluxLaw) if c.level is None]
        sources += [[*c.laws.values()] for c in (*laws, *self.assignment.faces[name].values())]
        sources += [c.velocity for c in self.assignment.flow]
        used = {other for source in leaves(sources) for other in names(parse(source))}
        return used | self.user_terms.names_in(name)

    def names_in_flow(self) -> set[str]:
        """Return the names in the force, the flow's boundary conditions and an exact solution."""
        keys = flow_condition_keys(self.case) | {"exact.velocity", "exact.pressure"}

        def counts(key: str) -> bool:
            return key in keys or key.endswith((".force", ".flow"))

        return used_names(self.case, counts) | self.user_terms.names_in(None)

    def cross_diffusivities(self, name: str) -> Iterator[tuple[str, Any]]:
        """Yield each other scalar that drives this one's flux, with a coefficient for it."""
        for table in tables_of(self.case.spec, name).values():
            yield from table.cross_diffusivity.items()

    def with_values(self, name: str) -> list[ScalarCondition]:
        """Return a scalar's conditions that give a value: on the wall, outside it, or of inflow."""
        return [c for c in self.assignment.scalars[name] if c.level not in (None, "exact")]

    def at(self, source: Any, points: np.ndarray, state: Values) -> np.ndarray:
        """Return an expression's values at some points, for a uniform state."""
        source = for_dimension(source, self.domain.dimension)
        return sample(source, points, self._known(source, points, state))

    @property
    def flow_values(self) -> dict[str, float]:
        """Return what each name of the flow is sampled as."""
        values = dict.fromkeys(VELOCITIES, self.speed / math.sqrt(self.domain.dimension))
        values |= {STRAIN_RATE: self.strain_rate, SPEED: self.speed}
        named = {name: value for name, value in values.items() if self.case.means_built_in(name)}
        return named | {INTERNAL + name: value for name, value in values.items()}

    def _known(self, source: Any, points: np.ndarray, state: Values) -> dict[str, Any]:
        used = {name for entry in leaves(source) for name in names(parse(entry))}
        known: dict[str, Any] = {
            name: self._fields.at(name, points) for name in used & self._fields.names
        }
        known |= {"t": 0.0, "pi": math.pi, PRESSURE: 0.0, **self.flow_values, **self.typical}
        return {**known, **self.case.parameters, **state}

    def total(self, values: np.ndarray) -> float:
        """Return the sum of some values over all ranks."""
        return float(self.domain.comm.allreduce(values.sum()))

    def value_range(
        self, key: str, source: Any, points: np.ndarray, state: Values | None = None
    ) -> tuple[float, float]:
        """Return the least and greatest entry, or eigenvalue of a matrix."""
        values = self.at(source, points, state or {})
        if values.ndim == 3 and np.isfinite(values).all():
            values = np.linalg.eigvalsh((values + values.transpose(0, 2, 1)) / 2)
        low, high = value_range(self.domain.comm, values)
        if low == -math.inf or high == math.inf or math.isnan(low):
            raise self.case.error(key, f"is not a finite number everywhere{self._at_guess(state)}")
        return low, high

    def _at_guess(self, state: Values | None) -> str:
        """Return the state, and where it came from if the case does not say."""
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

    def on_boundary(self, condition: Condition, law: Any, state: Values | None = None) -> None:
        """Refuse one of a condition's expressions if it is no finite number on its patches."""
        points = self.domain.boundary_vertices(condition.patches)
        self.value_range(condition.key, law, points, state)

    def crossing(self, patches: list[int], state: Values) -> tuple[bool, bool]:
        """Tell whether fluid can enter there, and whether it can leave."""
        enters = exits = False
        for flow in self.assignment.flow:
            shared = sorted(set(flow.patches) & set(patches))
            if shared and (flow.is_open or flow.velocity == "exact"):
                return True, True
            if shared and flow.velocity:
                low, high = self.extremes(flow.outward_speeds(self, shared, state))
                enters, exits = enters or low < 0, exits or high > 0
        return enters, exits

    def pieces(self, scalar: str | None, name: str) -> Iterator[tuple[str, Any, np.ndarray]]:
        """Yield a coefficient's key, expression and cells, region by region."""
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
        """Return a coefficient at the middle of each cell, as a number, vector or matrix."""
        d = self.domain.dimension
        values = np.zeros((len(self.centres), *(d,) * rank))
        for _, source, cells in self.pieces(scalar, name):
            if source is not None:
                sampled = self.at(source, self.centres[cells], state)
                values[cells] = (
                    sampled if sampled.ndim > rank else sampled[:, None, None] * np.eye(d)
                )
        return values

    def may_vanish(self, scalar: str | None) -> bool:
        """Tell whether the viscosity, or a scalar's diffusivity, may be zero."""
        spec = self.case.spec
        is_able = spec.scheme.has(*((TRANSPORT, "upwinding") if scalar else (FLOW, "bed_friction")))
        is_flow = scalar is None or (self.case.has_swirl and scalar == SWIRL)
        return is_able and (is_flow or bool(spec.time))

    def size(self, scalar: str | None, name: str, states: list[dict[str, float]]) -> float:
        """Return the largest magnitude of a coefficient, whose sign is checked on the way."""
        table = self.case.spec.scalars[scalar] if scalar else self.case.spec.flow
        largest, may_vanish, sign = 0.0, self.may_vanish(scalar), meanings(table)[name].sign
        for key, source, cells in self.pieces(scalar, name):
            for state in states:
                low, high = self.value_range(key, source, self.centres[cells], state)
                if low > high:
                    continue
                if sign is Sign.DIFFUSIVE and (low < 0 or (low == 0 and not may_vanish)):
                    cause = f"must be positive, but reaches {low:g}{self._at_guess(state)}"
                    hint = ". It may be 0 with divergence-free; a diffusivity, only with [time]"
                    raise self.case.error(key, cause + hint * (low == 0))
                if sign is Sign.NOT_NEGATIVE and low < -1e-12 * abs(high):
                    raise self.case.error(key, f"must not be negative, but reaches {low:g}")
                largest = max(largest, -low, high)
        return largest

    def _ends_over_time(self, key: str, source: Any, points: np.ndarray) -> list[float]:
        ends = list(self.value_range(key, source, points))
        for time in self.times[1:] if "t" in names(parse(source)) else ():
            values = self.at(source, points, {"t": time})
            ends += value_range(self.domain.comm, values[np.isfinite(values)])
        return [end for end in ends if math.isfinite(end)]

    def given_values(self, name: str) -> tuple[list[float], list[float]]:
        """Return a scalar's given extremes over the whole run: on the boundary, and inside."""
        spec, outside = self.case.spec, []
        for condition in self.with_values(name):
            if name in names(parse(condition.level)):
                continue
            points = self.domain.boundary_vertices(condition.patches)
            outside += self._ends_over_time(condition.key, condition.level, points)
        for face in (c for c in self.assignment.faces[name].values() if c.level is not None):
            points = self.centres[self.faces.areas[face.key] > 0]
            outside += self._ends_over_time(face.key, face.level, points)
        for label, source in spec.sources.items():
            if name in source.values and not self.case.follows_state(source.values[name]):
                place = np.array([self.case.numbers(source.at or source.start)])
                outside += self._ends_over_time(
                    f"sources.{label}.values.{name}", source.values[name], place
                )
        outside += [level for term in self.case.physics for level in term.levels(self, name)]
        inside: list[float] = []
        if spec.exact:
            inside += self._ends_over_time(f"exact.{name}", spec.exact.scalars[name], self.centres)
        if spec.scalars[name].initial is not None or (spec.time and not spec.exact):
            inside += self.value_range(
                f"scalars.{name}.initial", spec.scalars[name].initial, self.centres
            )
        return outside, inside
