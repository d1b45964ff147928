"""The sources and the initial fields, the case's own or those of its exact solution."""

import math
from typing import Any

import firedrake as fd
import ufl
from ufl import dot, grad, inner
from ufl.corealg.traversal import traverse_unique_terminals

from halocline.model.compartments import Compartment
from halocline.model.exact import ExactSolution
from halocline.model.missing_values import refuse_missing_values
from halocline.model.model import Model
from halocline.model.no_slip import refuse_doubtful_walls
from halocline.model.table_ranges import TableRanges
from halocline.model.true_wall import TrueWall
from halocline.physics.calculus import Expr, is_zero, magnitude
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flow_primitives import Velocity
from halocline.physics.conditions.scalar_primitives import FluxLaw
from halocline.physics.states import States
from halocline.physics.terms.wells import Wells

INFLOW_TOLERANCE = 1e-3
"""Net flow through a closed domain, over the gross flow, that counts as quadrature error."""


class Data:
    """A case's sources and initial fields as UFL, and the checks of its data."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.exact = ExactSolution(model) if model.spec.exact else None
        self.pressure_level = fd.Constant(model.scales.pressure_level)
        self._at_rest = ufl.zero(model.dimension)
        self.inflows: dict[str, Expr] = {}
        """The volume that enters by each opening that follows it, by key. The problem sets it."""
        self.true_walls: dict[tuple[Any, ...], TrueWall] = {}

    def true_wall(self, condition: FluxLaw, value: Expr, states: States) -> TrueWall:
        """Return a flux on the wall that a closure's law puts beyond the mesh."""
        model, name = self.model, condition.scalar

        def law(at_wall: Expr) -> Expr:
            return condition.law_in(model, states.with_value(name, at_wall))

        if (key := (name, *condition.patches)) not in self.true_walls:
            across_gap = states.turbulence.wall_transfer(name, condition.wall)
            self.true_walls[key] = TrueWall(model, name, condition.patches, law, value, across_gap)
        return self.true_walls[key]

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
        for term in self.model.physics:
            term.check_data(self.model)
        if self.model.has_wall_law:
            model = self.model
            refuse_doubtful_walls(model.case, model.domain, model.assignment, model.scales.speed)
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
        moving = [given for given in self.model.assignment.velocities if given.velocity]
        if (
            any(isinstance(condition.velocity, list) for condition in moving)
            or self.model.has_wells
        ):
            for compartment in self.model.closed_compartments:
                self._check_compartment(compartment, moving)

    def _check_compartment(self, compartment: Compartment, moving: list[Velocity]) -> None:
        model = self.model
        net = gross = 0.0
        for condition in moving:
            u = (
                compartment.indicator
                * model.density.of(model.typical_scalars)
                * condition.value(self)
            )
            ds = model.domain.ds(condition.patches)(degree=20)
            net += fd.assemble(dot(u, model.normal) * ds)
            gross += fd.assemble((abs(dot(u, model.normal)) + 1e-6 * magnitude(u)) * ds)
        wells = Wells(model.case).flows
        for name in wells:
            rate = _total(
                [(compartment.indicator * Wells(model.case).density(model, name), model.dx)], 2
            )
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

    def check_supply(self, scalars: States | None = None) -> None:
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
                    -model.scalar_indicators[name] * given.law_in(model, states),
                    model.domain.ds(given.patches),
                )
                for given in among(model.assignment.scalars[name], FluxLaw)
            ]
            for given in model.assignment.faces[name].values():
                flux = model.sampler.faces.density(name, -given.law_in(model, states))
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
        density * measure(degree=degree) for density, measure in integrals if not is_zero(density)
    )
    return float(fd.assemble(form)) if isinstance(form, ufl.Form) else 0.0
