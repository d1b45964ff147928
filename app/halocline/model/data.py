"""Boundary data, sources and initial fields: the case's own, or those of its exact solution."""

import math
from typing import Any

import firedrake as fd
import ufl
from ufl import dot, grad, inner
from ufl.corealg.traversal import traverse_unique_terminals

from halocline.expressions.parsing import names, parse
from halocline.model.assignment import Condition
from halocline.model.compartments import Compartment
from halocline.model.exact import ExactSolution
from halocline.model.missing_values import refuse_missing_values
from halocline.model.model import Model
from halocline.model.sampler import TANGENTIAL
from halocline.model.symbols import (
    Expr,
    Scalars,
    ScalarState,
    isotropic,
    magnitude,
    turbulence_of,
    with_changes,
)
from halocline.model.table_ranges import TableRanges
from halocline.model.true_wall import TrueWall
from halocline.model.well_posed import refuse_ill_posed

INFLOW_TOLERANCE = 1e-3
"""Net flow through a closed domain, over the gross flow, that counts as quadrature error."""
INFLOW_WEIGHT = 100
"""An inflow value is imposed as a transfer of this many times the entering flow. That fades with
the flow, so the condition has no jump where inflow turns to outflow."""


def _is_nonlinear(name: str, condition: Condition) -> bool:
    return any(name in names(parse(law or 0.0)) for law in (condition.data, condition.transfer))


class Data:
    """A case's boundary data, sources and initial fields, as UFL."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.exact = ExactSolution(model) if model.spec.exact else None
        self._pressure_level = fd.Constant(model.scales.pressure_level)
        self._at_rest = ufl.zero(model.dimension)
        self.true_walls: dict[tuple[Any, ...], TrueWall] = {}

    def flow_condition(self, condition: Condition, scalars: Scalars | None = None) -> Expr:
        """Return the velocity or the traction that a condition gives."""
        given, model = self._given(condition, scalars), self.model
        if condition.kind != "traction" or not model.scales.is_hydrostatic or self.exact:
            return given
        # With a share of the force, the whole of its hydrostatic pressure would drive a flow.
        level = -self._pressure_level * model.normal
        return level + model.force_share * (given - level)

    def _given(self, condition: Condition, scalars: Scalars | None) -> Expr:
        if condition.is_pressure:
            model = self.model
            if self.exact and condition.data == "exact":
                viscous = self.exact.flow.viscosity * grad(self.exact.velocity)
                return dot(viscous, model.normal) - self.exact.pressure * model.normal
            return -model.symbols(condition.data, condition.key, scalars) * model.normal
        if condition.data != "exact":
            return (
                self.model.symbols(condition.data, condition.key, scalars)
                if condition.data
                else self._at_rest
            )
        assert self.exact
        if condition.kind == "traction":
            return dot(self.exact.stress, self.model.normal)
        return self.exact.velocity

    def scalar_value(self, name: str, condition: Condition, scalars: Scalars | None = None) -> Expr:
        """Return the value that a condition gives a scalar."""
        if self.exact and condition.data == "exact":
            return self.exact.scalars[name].value
        return self.model.symbols(condition.data, condition.key, scalars)

    def inflow_transfer(self, name: str, scalars: Scalars, speed: Expr) -> Expr:
        """Return the Robin coefficient that imposes an inflow value, for an outward speed."""
        model, terms = self.model, self.model.scalar(name, scalars)
        entering = ufl.max_value(-terms.advection * speed, 0)
        entering += model.is_conducting * isotropic(terms.diffusivity) / model.length
        return INFLOW_WEIGHT * entering

    def scalar_flux(
        self,
        name: str,
        condition: Condition,
        value: Expr,
        carried: Expr,
        scalars: Scalars,
        speed: Expr = 0,
    ) -> Expr:
        """Return the outward flux by diffusion and settling.

        `carried` is the flow's part of the flux, and `speed` the outward speed.
        """
        model, exact, n = self.model, self.exact, self.model.normal
        if condition.kind == "outflow":
            return dot(model.scalar(name, scalars).settling, n)
        if condition.kind == "inflow":
            terms, given = model.scalar(name, scalars), self.scalar_value(name, condition, scalars)
            settling = dot(
                exact.relative_flux(name)
                if condition.data == "exact" and exact
                else terms.settling,
                n,
            )
            return settling + self.inflow_transfer(name, scalars, speed) * (value - given)
        if condition.kind == "open":
            given = model.symbols(condition.data, "open")
            leaves = dot(given, n) > TANGENTIAL * magnitude(given)
            return ufl.conditional(leaves, dot(model.scalar(name, scalars).settling, n), -carried)
        if condition.wall and turbulence_of(scalars) and _is_nonlinear(name, condition):
            found = self._true_wall(name, condition, value, scalars).flux
            return found - carried if condition.kind == "flux" else found
        if condition.kind == "transfer":
            transfer = model.symbols(condition.transfer, f"{condition.key}.transfer", scalars)
            if condition.wall and (turbulence := turbulence_of(scalars)):
                across_gap = turbulence.wall_transfer(name, condition.wall)
                transfer = transfer * across_gap / (transfer + across_gap)
            if exact and condition.data == "exact":
                return transfer * (value - exact.scalars[name].value) + dot(
                    exact.relative_flux(name), n
                )
            return transfer * (value - model.symbols(condition.data, condition.key, scalars))
        if exact and condition.data == "exact":
            advective = model.carried(name, exact.scalars[name].value, exact.scalars)
            return dot(exact.relative_flux(name) + advective * exact.velocity, n) - carried
        return model.load(condition.key, condition.data, condition.key, scalars) - carried

    def _true_wall(
        self, name: str, condition: Condition, value: Expr, scalars: Scalars
    ) -> TrueWall:
        def law(at_wall: Expr) -> Expr:
            state = ScalarState(at_wall, scalars[name].gradient)
            return self.given_law(name, condition, with_changes(scalars, {name: state}))

        if (key := (name, *condition.patches)) not in self.true_walls:
            across_gap = turbulence_of(scalars).wall_transfer(name, condition.wall)
            wall = TrueWall(self.model, name, condition.patches, law, value, across_gap)
            self.true_walls[key] = wall
        return self.true_walls[key]

    def given_law(self, name: str, condition: Condition, scalars: Scalars) -> Expr:
        """Return the outward flux that a `flux` or a `transfer` gives."""
        symbols, key = self.model.symbols, condition.key
        if condition.kind == "flux":
            return self.model.load(key, condition.data, key, scalars)
        excess = scalars[name].value - symbols(condition.data, key, scalars)
        return symbols(condition.transfer, f"{key}.transfer", scalars) * excess

    def face_flux(self, name: str, condition: Condition, scalars: Scalars, test: Expr) -> Any:
        """Return the tested flux that a condition takes from a solid's face."""
        flux = self.given_law(name, condition, scalars) * test
        return self.model.sampler.faces.integral(name, flux, condition.patches)

    def momentum_source(self) -> Expr:
        """Return the force that makes the exact solution hold; zero if there is none."""
        return self.exact.momentum_source if self.exact else self._at_rest

    def scalar_source(self, name: str) -> Expr:
        """Return the source that makes the exact solution hold; zero if there is none."""
        return self.exact.scalar_source(name) if self.exact else ufl.zero()

    def initial_velocity(self) -> Expr:
        """Return the velocity at t = 0, or a steady solve's first guess."""
        spec = self.model.spec
        if spec.flow.initial is not None:
            return self.model.symbols(spec.flow.initial, "flow.initial")
        if self.model.rigid_motions.drift is not None:
            # Forchheimer drag has no derivative at rest, and here nothing else resists.
            return self.model.speed * ufl.as_vector(self.model.rigid_motions.drift.tolist())
        return self.exact.velocity if self.exact and spec.time else self._at_rest

    def initial_scalar(self, name: str) -> Expr:
        """Return a scalar at t = 0, or a steady solve's first guess."""
        spec = self.model.spec
        if spec.scalars[name].initial is not None:
            return self.model.symbols(spec.scalars[name].initial, f"{name}.initial")
        if self.exact and name in self.model.floating:
            return self.exact.scalars[name].value
        if not spec.time:
            return self.model.typical_scalars[name].value
        return self.exact.scalars[name].value if self.exact else ufl.zero()

    def check(self, is_seeded: bool = False) -> None:
        """Refuse data that have no sound solution. A run that `is_seeded` starts from a result."""
        self.check_exact_velocity()
        self.check_net_inflow()
        self.check_supply()
        refuse_missing_values(self.model, is_seeded)
        refuse_ill_posed(self.model)
        TableRanges(self.model).check_data()

    def check_exact_velocity(self) -> None:
        """Refuse an exact velocity that has a divergence."""
        if self.exact:
            u, dx = self.exact.velocity, self.model.dx(degree=2)
            divergence, gradient = (
                fd.assemble(self.model.div(u) ** 2 * dx),
                fd.assemble(inner(grad(u), grad(u)) * dx),
            )
            if divergence > 1e-12 * gradient:
                share = math.sqrt(divergence / gradient)
                cause = f"is not divergence-free: div u is {share:.2g} of grad u"
                raise self.model.case.error("exact.velocity", cause)

    def check_net_inflow(self) -> None:
        """Refuse a net flow into or out of a closed domain."""
        moving = [
            condition
            for condition in self.model.assignment.flow
            if condition.data and condition.kind == "velocity"
        ]
        if any(isinstance(condition.data, list) for condition in moving) or self.model.has_wells:
            for compartment in self.model.closed_compartments:
                self._check_compartment(compartment, moving)

    def _check_compartment(self, compartment: Compartment, moving: list[Condition]) -> None:
        model = self.model
        net = gross = 0.0
        for condition in moving:
            u = compartment.indicator * self.flow_condition(condition)
            ds = model.domain.ds(condition.patches)(degree=20)
            net += fd.assemble(dot(u, model.normal) * ds)
            gross += fd.assemble((abs(dot(u, model.normal)) + 1e-6 * magnitude(u)) * ds)
        wells = {n: source for n, source in model.spec.sources.items() if source.flow}
        for name in wells:
            rate = _total([(compartment.indicator * model.well(name), model.dx)], 2)
            net, gross = net - rate, gross + abs(rate)
        # No quadrature excuses wells alone.
        if abs(net) > (INFLOW_TOLERANCE if moving else 1e-9) * gross:
            when = f" at t = {float(model.symbols.time):g}" * bool(model.spec.time)
            if len(model.compartments) > 1:
                when += f", in the fluid round {compartment.place()}, which solids or walls cut off"
            raise model.case.error(
                ", ".join(
                    [*(c.key for c in moving if c.key), *(f"sources.{n}.flow" for n in wells)]
                ),
                f"net {'inflow into' if net < 0 else 'outflow from'} a closed domain: "
                f"{abs(net):.4g}{when}. Balance the {'flows' if wells else 'velocities'}, or open "
                f"a side with traction = {[0] * model.dimension}",
            )

    def check_supply(self, scalars: Scalars | None = None) -> None:
        """Refuse a steady scalar that has nothing to hold its level, and a net supply.

        Without `scalars`, the supplies that depend on them are left for later.
        """
        model = self.model
        for name in () if self.exact else model.floating:
            follows = model.sampler.names_in_sources(name) & model.sampler.flow_values.keys()
            if (name in model.user_terms or follows) and not scalars:
                continue
            states = scalars or model.typical_scalars
            supply = [(model.scalar(name, states).source, model.dx)] + [
                (
                    -model.present[name] * model.load(given.key, given.data, given.key, states),
                    model.domain.ds(given.patches),
                )
                for given in model.assignment.scalars[name]
                if given.kind == "flux"
            ]
            for given in model.assignment.faces[name].values():
                flux = model.sampler.faces.density(name, -self.given_law(name, given, states))
                supply.append((flux, model.sampler.faces.measure(given.patches)))
            typical = {id(state.value) for state in model.typical_scalars.values()}
            terminals = {id(t) for part, _ in supply for t in traverse_unique_terminals(part)}
            if typical & terminals:
                continue
            rough, net = (_total(supply, degree) for degree in (7, 10))
            gross = _total([(abs(density), measure) for density, measure in supply], 7)
            # Two rules that disagree show how well data with a jump can be integrated at all.
            if abs(net) > INFLOW_TOLERANCE * gross + 3 * abs(net - rough):
                raise model.case.error(
                    f"scalars.{name}",
                    f"has no steady state: it has only flux conditions, and they and its source "
                    f"add up to a net {'gain' if net > 0 else 'loss'} of {abs(net):.4g}. Balance "
                    "them, give it a value or a transfer on some boundary, or add a [time] table",
                )


def _total(integrals: list[tuple[Expr, Any]], degree: int) -> float:
    form = sum(
        density * measure(degree=degree)
        for density, measure in integrals
        if not isinstance(density, ufl.constantvalue.Zero)
    )
    return float(fd.assemble(form)) if isinstance(form, ufl.Form) else 0.0
