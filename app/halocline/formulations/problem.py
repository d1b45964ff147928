"""A case on a mesh as one coupled system: a flow formulation and a transport per scalar."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.algebra.blocks import Split
from halocline.algebra.system import NullMode, System
from halocline.algebra.unknown import Unknown
from halocline.case.case import Case
from halocline.case.parameter_changes import with_parameters
from halocline.case.rules import flow_condition_keys, used_names
from halocline.formulations.base import Coupling, TimeDerivative, lagged_copy
from halocline.formulations.closure import DiscreteClosure
from halocline.formulations.distant.terms import DistantTerms
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.base import Transport
from halocline.formulations.weights import Weights
from halocline.host.parallel import value_range
from halocline.mesh.domain import Domain
from halocline.mesh.hierarchy import Hierarchy
from halocline.model.data import Data
from halocline.model.model import Model
from halocline.model.sampler import Sampler, time_events
from halocline.model.scales import Scales, find_scales
from halocline.model.scales.types import OUTGROWN
from halocline.physics.calculus import is_zero, magnitude
from halocline.physics.states import States

Shared = TypeVar("Shared")


class Problem:
    """A case on a mesh, as the unknowns and the equations that the methods solve.

    Args:
        case: The case.
        domain: Its mesh, with the names of its parts.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        scheme = case.spec.scheme
        self.case, self.domain, self.comm = case, domain, domain.comm
        self.model = Model(case, domain)
        self.symbols = self.model.symbols
        self.data = Data(self.model)
        keys = {f"sources.{name}.flow" for name in case.spec.sources} | flow_condition_keys(case)
        self._inflow_varies = "t" in used_names(case, keys.__contains__)
        self._shared: dict[Any, Any] = {}
        flow, transport = (declared.implementation.load() for declared in scheme.declarations)
        self.flow: FlowFormulation = flow(self.data)
        self.transports: dict[str, Transport] = {
            name: transport(self.data, name, self.flow) for name in case.spec.scalars
        }
        self._pressure_level = fd.Constant(0.0)
        self.scalars = self._states(lambda unknown: unknown.function)
        self.closure = (
            DiscreteClosure(case.closure, self.flow, self._states) if case.closure else None
        )
        self.closure_transports = self.closure.transports if self.closure else []
        self.turbulence = self.closure.turbulence if self.closure else None
        if self.turbulence:
            self.scalars = self.turbulence.added_to(self.scalars)
        self.flow.scalars, self.flow.lagged_scalars = self.scalars, self._states(lagged_copy)
        self.parts: list[FlowFormulation | Transport] = [self.flow, *self.transports.values()]
        self.evolving = [self.flow.velocity, *(t.scalar for t in self.transports.values())]
        stored = [unknown for t in self.transports.values() for unknown in t.evolving_unknowns]
        stored += [t.scalar for t in self.closure_transports]
        self.ddt = TimeDerivative([self.flow.velocity, *stored])
        self._all_parts = [*self.parts, *self.closure_transports]
        if (self.closure or self.flow.has_node_blocks) and not self.model.is_timed:
            self._brake_overturning()

        groups = [Split.of_fields("transport", t.unknowns) for t in self._all_parts[1:]]
        split = Split.of_parts("", [*groups, Split.of_fields("flow", self.flow.unknowns)])
        self.unknowns = {unknown.name: unknown for unknown in split.unknowns}
        coupling = self._coupling(lagged=case.spec.solver.nonlinear == "picard")
        self.distant = DistantTerms(self.flow, self.transports, self.ddt, self._pressure_level)
        equations = {u: f for part in self._all_parts for u, f in part.equations(coupling).items()}
        if radiation := self.distant.radiation:
            for unknown, form in self.transports["T"].by_equation(radiation.form).items():
                equations[unknown] += form

        self._describe_blocks()
        degree = self.flow.quadrature_degree
        constraints = [constraint for part in self.parts for constraint in part.constraints]
        self.system = System(split, equations, self._null_modes(), degree, constraints)
        self.system.before_assembly = self._before_assembly
        self.system.has_distant_terms = bool(self.distant)
        can_limit = hasattr(transport, "limit")
        self.bounds: dict[str, Sequence[float]] = {**self.model.given_bounds} if can_limit else {}
        """Those that `limited` keeps. A time run adds the ranges of its data."""
        self.on_rescale: list[Callable[[], None]] = []
        """Called after the equations have been weighted anew."""
        self.events = self.model.sampler.events
        self.changed_parameters: dict[str, float] = {}
        """Those that the caller has set since the run began."""

    def shared(self, kind: Callable[["Problem"], Shared]) -> Shared:
        """Return the one object of a kind that all users of the problem share."""
        if kind not in self._shared:
            self._shared[kind] = kind(self)
        found: Shared = self._shared[kind]
        return found

    def cached(self, form: Any, degree: int = 0, least_degree: int = 0) -> Any:
        """Return a `CachedForm` by the equations' rule or another; None for a form that is 0."""
        if not isinstance(form, ufl.Form):
            return None
        return self.model.forms.cached(
            form, degree or self.system.degree, least_degree=least_degree
        )

    def _brake_overturning(self) -> None:
        """Let each point's step in pseudo-time be kept under its time of overturning.

        Where the fluid is top-heavy, a longer step would make the matrix indefinite.
        """
        states = self.flow.lagged_scalars
        slopes = {n: s for n, s in self.model.force_slopes(states).items() if not is_zero(s)}
        squares = [
            magnitude(slope) * magnitude(states[name].gradient)
            - ufl.dot(slope, states[name].gradient)
            for name, slope in slopes.items()
        ]
        if squares and self.flow.capacity:
            rate = self.model.braking_share * ufl.sqrt(abs(sum(squares)) / 2)
            self.ddt.braking = dict.fromkeys(
                [self.flow.velocity, *(self.transports[name].scalar for name in slopes)], rate
            )

    def _before_assembly(self) -> None:
        self.distant.update()
        self.flow.before_assembly()
        for wall in self.data.true_walls.values():
            wall.update()

    def _coupling(self, lagged: bool) -> Coupling:
        """Return the fields for the coefficients. Lagged ones have no part in the Jacobian."""
        if not lagged:
            carrier = self.closure.carrier if self.closure else self.flow.u
            return Coupling(carrier, self.scalars, self.ddt)
        states = self._states(lagged_copy)
        return Coupling(states.velocity, states, self.ddt)

    def _states(self, view: Callable[[Unknown], fd.Function]) -> States:
        scalars = {name: transport.state(view) for name, transport in self.transports.items()}
        velocity = self.flow.field(view(self.flow.velocity))
        states = self.model.states(scalars, velocity, self.flow.strain_rate(view))
        if not self.model.force_uses_pressure:
            return states
        flow: Any = self.flow
        pressure = flow.true_pressure(view(flow.pressure_unknown), states)
        return replace(states, pressure=pressure - self._pressure_level)

    def _null_modes(self) -> list[NullMode]:
        """Return the mode of the pressure's level in each closed body of fluid."""
        whole, modes = self.flow.null_mode(), []
        for compartment in self.model.closed_compartments if whole else ():
            assert whole
            inside = compartment.has_entries(whole.unknown.space)
            values, mean = whole.values * inside, whole.mean * inside
            modes.append(NullMode(whole.unknown, values, mean / self.comm.allreduce(mean @ values)))
        return modes

    def _describe_blocks(self) -> None:
        for part in self.parts:
            part.describe_blocks(self.scalars, self.ddt.rate)
        hierarchy = Hierarchy(self.case, self.domain)
        for unknown in self.unknowns.values():
            unknown.hierarchy = hierarchy
        if self.case.spec.flow.inertia:
            self.flow.describe_advection(self.flow.velocity, self.flow.u, 1.0)
        for name, transport in self.transports.items():
            transport.describe_advection(transport.scalar, self.flow.u, transport.advection)
            for unknown in transport.unknowns:
                unknown.group = name
        self._weights = Weights(self._all_parts)
        self._weights.fit()

    def rescale(self, scales: Scales) -> bool:
        """Take new scales for the weights, tolerances and tables. Tell whether they differ."""
        if scales.sizes == self.model.current_scales.sizes:
            return False
        self.model.current_scales = scales
        for name, enthalpy in self.model.enthalpies.items():
            enthalpy.cover(scales.scalars[name].spread)
        self._weights.fit()
        for listener in self.on_rescale:
            listener()
        return True

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Give some of the case's parameters other values, from now on."""
        if values:
            self.symbols.set_parameters(values)
            self.changed_parameters = {**self.changed_parameters, **values}
            if self.events.signals:
                self.events = time_events(self.case, self.symbols.values, self.domain)

    def fit_scales_to_parameters(self, earlier: Mapping[str, Sequence[float]]) -> None:
        """Check the data after a change of parameters, and raise any scale that is too small.

        `earlier` has the values that each changed parameter has had since its first change.
        """
        self.data.check_net_inflow()
        first, now = self.case.parameters, self.symbols.values
        reach = {
            n: max((abs(v - first[n]) for v in values), default=0) for n, values in earlier.items()
        }
        if any(abs(now[name] - first[name]) > OUTGROWN * reach[name] for name in earlier):
            model, case = self.model, with_parameters(self.case, self.changed_parameters)
            found = find_scales(
                Sampler(case, self.domain, model.assignment, model.user_terms, model.fields)
            )
            self.rescale(model.current_scales.covering(found))

    def take_case(self, case: Case) -> Scales:
        """Become the problem of a case that differs only in parameters, and return its scales."""
        self.case, self.changed_parameters, self.on_rescale = case, {}, []
        model = self.model
        model.case, model.spec = case, case.spec
        self.symbols.time.assign(0.0)
        self.symbols.set_parameters(case.spec.parameters)
        self.set_derivative(0.0, None)
        self.fit_weights_to_step(1 / model.step_rate if model.step_rate else math.inf)
        sampler = Sampler(case, self.domain, model.assignment, model.user_terms, model.fields)
        found, self.events = find_scales(sampler), sampler.events
        model.sampler = sampler.about(typical=found.typical, **found.sampled_flow)
        self.bounds = {
            name: ends for name, ends in self.bounds.items() if name in model.given_bounds
        }
        return found

    def scalar_range(self, name: str, state: PETSc.Vec) -> tuple[float, float]:
        """Return the least and greatest nodal value of a scalar, where it is present."""
        unknown = self.transports[name].scalar
        values = state.array_r[self.system.slices[unknown]]
        return value_range(
            self.comm, values if unknown.held is None else np.delete(values, unknown.held)
        )

    def update_scales(self, state: PETSc.Vec) -> bool:
        """Raise the scales that a state has outgrown. Tell whether there were any."""
        self.system.load(state)
        top_speed = value_range(self.comm, self.flow.speeds())[1]
        ranges = {name: self.scalar_range(name, state) for name in self.transports}
        return self.rescale(self.model.current_scales.following(top_speed, ranges))

    def spreads_in(self, state: PETSc.Vec) -> np.ndarray:
        """Return each scalar's spread, or its range in a state that has outgrown that."""
        ranges = {name: self.scalar_range(name, state) for name in self.transports}
        scalars = self.model.current_scales.following(0.0, ranges).scalars
        return np.array([scalar.spread for scalar in scalars.values()])

    def extend_tables(self, state: PETSc.Vec) -> bool:
        """Extend the enthalpy tables that a state has left; it is then no solution."""
        ranges = {name: self.scalar_range(name, state) for name in self.model.enthalpies}
        tables = {name: enthalpy.range for name, enthalpy in self.model.enthalpies.items()}
        left = {n: r for n, r in ranges.items() if r[0] < tables[n][0] or r[1] > tables[n][1]}
        return self.rescale(self.model.current_scales.following(0.0, left))

    @contextmanager
    def discounting_levels(self, state: PETSc.Vec) -> Iterator[None]:
        """Weight each scalar's equation down meanwhile, by its spread over its largest value.

        A very short step magnifies the round-off of a level, such as that of a kelvin scale.
        """
        for name, unknown in zip(self.transports, self.evolving[1:], strict=True):
            values = abs(state.array_r[self.system.slices[unknown]])
            level = max(self.comm.allgather(values.max(initial=0.0)))
            if level > (spread := self.model.current_scales.scalars[name].spread):
                for member in self.transports[name].unknowns:
                    member.weight.assign(float(member.weight) * spread / level)
        try:
            yield
        finally:
            self._weights.fit()
            for listener in self.on_rescale:
                listener()

    def state_of(self, velocity: Any, scalars: dict[str, Any]) -> PETSc.Vec:
        """Return a state with these fields, the openings' pressure, and other unknowns zero."""
        for unknown in self.unknowns.values():
            unknown.function.dat.zero()
        if level := self.model.scales.pressure_level:
            self.flow.fill_pressure(level)
        fields = [velocity, *scalars.values()]
        for part, unknown, field in zip(self.parts, self.evolving, fields, strict=True):
            if isinstance(field, fd.Constant):
                unknown.function.dat.data_wo[:] = float(field)
            elif not is_zero(field):
                part.fill(unknown, field)
            if unknown.held is not None:
                unknown.function.dat.data.reshape(-1)[unknown.held] = 0
        if self.closure:
            self.closure.fill_first_guess()
        return self.system.vector()

    def mend_interpolated(self, state: PETSc.Vec) -> PETSc.Vec:
        """Return a state whose unknowns were interpolated one by one, mended in place."""
        for transport in self.transports.values():
            transport.mend_interpolated(lambda unknown: state.array[self.system.slices[unknown]])
        return state

    def set_time(self, time: float) -> None:
        """Set the data to those of a step that ends at this time."""
        self.symbols.set_time(self.events.just_before(time))
        if self._inflow_varies:
            self.data.check_net_inflow()

    def set_derivative(
        self, rate: float, past: PETSc.Vec | None, terms: Sequence[tuple[float, PETSc.Vec]] = ()
    ) -> None:
        """Make the time derivative `rate state + past`.

        `terms` are the weights and the states that `past` is the sum of, if there are several.
        """
        past = self.system.split.vector() if past is None else past
        self.ddt.rate.assign(rate)
        for unknown, function in self.ddt.past.items():
            unknown.set_values(past.array_r[self.system.slices[unknown]], function)
        for unknown, slots in self.ddt.behind.items():
            given = list(terms) or [(-rate, past * (-1 / (rate or 1.0)))]
            for (weight, function), pair in zip(slots, [*given, (0.0, given[0][1])], strict=False):
                weight.assign(pair[0])
                unknown.set_values(pair[1].array_r[self.system.slices[unknown]], function)

    @contextmanager
    def in_pseudo_time(
        self, start: PETSc.Vec, step: float, is_lagged: bool = False, braking: float = 0.0
    ) -> Iterator[None]:
        """Make the equations those of a backward Euler step, with each capacity its advection.

        If it `is_lagged`, so is the flow in a stabilisation and in its own advection.
        """
        self.set_derivative(1 / step, start * (-1 / step))
        self.model.timed_share.assign(0.0)
        self.model.steering_share.assign(float(not is_lagged))
        self.model.braking_share.assign(braking)
        try:
            with self.with_pseudo_capacities(self.transports):
                yield
        finally:
            self.set_derivative(0.0, None)
            self.model.timed_share.assign(1.0)
            self.model.steering_share.assign(1.0)
            self.model.braking_share.assign(0.0)

    @contextmanager
    def with_pseudo_capacities(self, scalars: Collection[str]) -> Iterator[None]:
        """In a steady case, make the capacity of these scalars their advection meanwhile."""
        for name in scalars:
            self.transports[name].is_in_pseudo_time.assign(1.0)
        try:
            yield
        finally:
            for name in scalars:
                self.transports[name].is_in_pseudo_time.assign(0.0)

    def fit_weights_to_step(self, step: float) -> None:
        """Fit the stabilisation weights to a step that may be far from `time.step`."""
        for part in self._all_parts:
            part.step_rate.assign(part.capacity / step)
        model = self.model
        usual = model.step_rate or model.scales.speed / self.domain.length
        quarterings = (
            math.floor(math.log(1.01 / (usual * step), 4)) if step < math.inf else -math.inf
        )
        model.resolved_rate.assign(usual * 4.0**quarterings)

    def limited(self, state: PETSc.Vec) -> PETSc.Vec:
        """Return a state with its scalars within their bounds, if the scheme can do that."""
        if not self.bounds:
            return state
        limited = state.copy()
        for name, (low, high) in self.bounds.items():
            transport: Any = self.transports[name]
            transport.limit(limited.array[self.system.slices[transport.scalar]], low, high)
        return limited

    def initial_state(self) -> PETSc.Vec:
        """Return the state at t = 0, or a steady solve's plain first guess."""
        scalars = {name: self.data.initial_scalar(name) for name in self.transports}
        state = self.state_of(self.data.initial_velocity(), scalars)
        if not self.case.spec.time:
            self.system.impose(state, weak_too=True)
        return state

    def rest_state(self) -> PETSc.Vec:
        """Return the state with no flow, and each scalar at its typical value."""
        scalars = {name: state.value for name, state in self.model.typical_scalars.items()}
        return self.state_of(ufl.zero(self.domain.dimension), scalars)
