"""A continuous velocity and a continuous pressure of the same degree, stabilised by the residual.

The streamline term is that of Brooks and Hughes (1982), the pressure's that of Hughes, Franca and
Balestra (1986), and the weak walls those of Bazilevs and Hughes (2007).
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import div, dot, grad, inner

from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling, lagged_copy, term
from halocline.formulations.flow.base import BoundaryTerms
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.formulations.jumps import inflow
from halocline.formulations.stabilisation import Metric, divergence_of, slope_of
from halocline.mesh.cell_faces import CellFaces, facing
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero, magnitude
from halocline.physics.conditions.flow_primitives import (
    FlowCondition,
    NormalVelocity,
    Traction,
    Velocity,
)
from halocline.physics.states import States


class StabilisedFlow(VelocityPressureFlow):
    """Flow in a velocity and a pressure that share their nodes."""

    families = "CG", "CG"
    takes_curved_cells = has_node_blocks = takes_density = takes_flow_rate = True
    has_forces_in_residual = False

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._lagged = lagged_copy(self.velocity)
        self.metric, self.q = Metric(self.model, self.degree), self.field(self.q)
        if self.model.assignment.solid:
            self.hold_in_solids()

    def steering(self, velocity: Expr) -> Expr:
        """Return the velocity in the times and the weights, which may be lagged."""
        lagged = self.field(self._lagged)
        return lagged + self.model.steering_share * (velocity - lagged)

    @property
    @override
    def quadrature_degree(self) -> int:
        return 2 * self.degree + 2

    @property
    @override
    def imposed_at_nodes(self) -> list[FlowCondition]:
        return []

    def hold_in_solids(self) -> None:
        """Keep the unknowns at zero inside the solids. On their faces the walls are weak."""
        for unknown in self.unknowns:
            unknown.presence = self.model.fluid
            unknown.held = self.model.domain.entries_only_in(
                unknown.space, self.model.assignment.solid
            )

    @override
    def field(self, function: Expr) -> Expr:
        return self.model.fluid * function

    @cached_property
    def _faces(self) -> CellFaces:
        domain, solid = self.model.domain, self.model.assignment.solid
        return CellFaces(domain, facing(domain, solid, solid), self.quadrature_degree, str(solid))

    def _towards(self, patches: list[int]) -> Any:
        return self._faces.weighted(facing(self.model.domain, patches, self.model.assignment.solid))

    def _load(self, coupling: Coupling, timed_share: Expr = 1) -> Expr:
        """Return the terms of the momentum equation that are tested as they stand."""
        model, terms = self.model, self.model.flow(coupling.scalars)
        load = timed_share * terms.capacity * coupling.ddt(self.velocity) + grad(self.p)
        load += model.resistance(coupling.scalars, self.u, coupling.velocity)
        return load - model.force_share * terms.force - self.data.momentum_source()

    def _rate(self, coupling: Coupling) -> Expr:
        model, carrier = self.model, self.steering(coupling.velocity)
        damping = model.damping(coupling.scalars, magnitude(carrier))
        viscosity = model.flow(coupling.scalars).viscosity
        carrier = int(model.has_inertia) * model.density.of(coupling.scalars) * carrier
        return self.metric.rate(carrier, viscosity, damping)

    def _residual(self, coupling: Coupling) -> Expr:
        u, viscosity = self.u, self.model.flow(coupling.scalars).viscosity
        molecular = self.model.flow(coupling.scalars.molecular).viscosity
        viscous = divergence_of(viscosity, molecular, u)
        if self.stress_factor == 2:
            viscous += dot(slope_of(molecular, u), grad(u))
        if self.stress_factor == 2 and self.model.density.varies:
            viscous += molecular * grad(div(u))
        carrier = self.model.density.of(coupling.scalars) * coupling.velocity
        inertia = int(self.model.has_inertia) * dot(grad(u), carrier)
        return self.field(self._load(coupling, self.model.timed_share) + inertia - viscous)

    def _unresolved(self, coupling: Coupling) -> Expr:
        """Return the velocity that the mesh misses: the residual, times minus its time.

        That time is kept under the step, or the pressure's block would have the wrong sign.
        """
        capacity = self.model.density.of(coupling.scalars) * fd.Constant(self.capacity)
        rate = ufl.sqrt(self._rate(coupling) ** 2 + (4 * capacity * self.model.resolved_rate) ** 2)
        return -self._residual(coupling) / rate

    @override
    def carrying(self, coupling: Coupling) -> Expr:
        return self.u + self._unresolved(coupling)

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, in which u' is the residual of momentum times minus its time tau.

            (capacity du/dt + resistance + grad p - force, v) + (stress(u), grad v)
                + c(u + u'; u, v) - (u', u.grad v) + (div u, div v) / (tau tr G) = <t + p n, v>
            (u + u', grad q) = <u.n, q>

        c is the skew-symmetric convection term, t the traction and G the cell's metric. Where the
        velocity is given, it stands for u in the last term, and Nitsche's terms hold it.
        """
        model, u, v, scalars = self.model, self.u, self.v, coupling.scalars
        unresolved, rho = self._unresolved(coupling), model.density.of(scalars)
        bulk = self._rate(coupling) / ufl.tr(self.metric.tensor)
        inside = (
            inner(self._load(coupling) + self.constraint_term(self.velocity), v)
            + inner(self.stress_of(model.flow(scalars).viscosity, grad(u)), grad(v))
            + bulk * model.density.continuity(div(rho * u)) / rho * div(v)
        )
        if model.has_inertia:
            carrier = rho * (self.steering(coupling.velocity) + unresolved)
            inside += (inner(dot(grad(u), carrier), v) - inner(dot(grad(v), carrier), u)) / 2
            inside -= inner(unresolved, dot(grad(v), rho * self.steering(coupling.velocity)))
        momentum = (
            inside * self.dx + self.well_momentum() + self.backflow_loss(rho * coupling.velocity)
        )
        if model.assignment.solid:
            faces, ds = self._faces, self._towards(model.assignment.solid)
            momentum += term(self._wall(u, faces.n, faces.inverse_height, scalars)[0], ds)
        continuity = rho * dot(u + unresolved, grad(self.q)) * self.dx
        continuity += 0 if is_zero(model.density.gain) else self.continuity(0)
        found = self.boundary_equations(rho * coupling.velocity, scalars)
        return {
            self.velocity: momentum + found[self.velocity],
            self.pressure_unknown: continuity + found[self.pressure_unknown],
        }

    def _wall(
        self, gap: Expr, n: Expr, inverse_height: Expr, scalars: States, is_slip: bool = False
    ) -> tuple[Expr, Expr]:
        """Return Nitsche's terms for a velocity that is off by `gap`, and their viscous force."""
        viscosity, least, most = (
            self.model.flow(states).viscosity
            for states in (scalars, scalars.molecular, self.smoothed(scalars))
        )
        pull = self.stress_of(viscosity, grad(self.u)) * n
        test_pull = self.stress_of(least, grad(self.v)) * n
        penalty = 2 * self.stress_factor * self.metric.trace_constant * inverse_height * most
        force = penalty * gap - (dot(pull, n) * n if is_slip else pull)
        return inner(force, self.v) - inner(test_pull, gap), force

    def smoothed(self, scalars: States) -> States:
        """Return the states that the penalty takes, with the bound of any eddy viscosity."""
        if scalars.eddy_viscosity is None:
            return scalars
        return replace(scalars, eddy_viscosity=scalars.turbulence.bound)

    def by_wall_law(self, wall: FlowCondition | None, scalars: States) -> Expr:
        """Return the friction over the slip on a wall."""
        return self.model.density.of(scalars) * scalars.turbulence.wall_law(wall).friction

    def on_solid(self, patches: list[int], scalars: States) -> tuple[Expr, Expr, Any]:
        """Return the force per area on some solids, the normal of their faces, and its measure."""
        faces = self._faces
        friction = self._wall(self.u, faces.n, faces.inverse_height, scalars)[1]
        return friction + self.p * faces.n, faces.n, self._towards(patches)

    @override
    def at_velocity(self, condition: Velocity, carrier: Expr, scalars: States) -> BoundaryTerms:
        gap, ds = self.u - condition.value(self.data), self.ds(condition.patches)
        held = dot(gap, self.n) * self.n if condition.wall else gap
        inverse_height = self.model.domain.inverse_height
        weak, friction = self._wall(held, self.n, inverse_height, scalars, bool(condition.wall))
        if condition.wall:
            shear = self.by_wall_law(condition.wall, scalars) * (gap - held)
            weak, friction = weak + inner(shear, self.v), friction + shear
        speed = self.model.density.of(scalars) * self.outflow_speed(condition, carrier)
        if self.model.has_inertia:
            friction -= inflow(speed) * gap
            weak += speed * inner(self.u, self.v) / 2 - inflow(speed) * inner(gap, self.v)
        equations = {
            self.velocity: term(weak, ds),
            self.pressure_unknown: term(-speed * self.q, ds),
        }
        return BoundaryTerms(equations, friction + self.p * self.n)

    @override
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> BoundaryTerms:
        along, n = super().at_normal_velocity(condition, carrier, scalars), self.n
        inverse_height = self.model.domain.inverse_height
        weak, push = self._wall(dot(self.u, n) * n, n, inverse_height, scalars, is_slip=True)
        form = along.equations[self.velocity] + term(weak, self.ds(condition.patches))
        return BoundaryTerms({self.velocity: form}, along.force + push + self.p * n)

    @override
    def at_traction(self, condition: Traction, carrier: Expr, scalars: States) -> BoundaryTerms:
        given, ds = super().at_traction(condition, carrier, scalars), self.ds(condition.patches)
        equations = {
            self.velocity: given.equations[self.velocity] - self.p * dot(self.v, self.n) * ds,
            self.pressure_unknown: -self.model.density.of(scalars)
            * dot(self.u, self.n)
            * self.q
            * ds,
        }
        return BoundaryTerms(equations, given.force)

    @override
    def outflow_speed(self, condition: FlowCondition, carrier: Expr) -> Expr:
        velocity = self.u if condition.is_open else self.field(condition.value(self.data))
        return dot(velocity, self.n)

    @override
    def pressure(self) -> Expr:
        return self.field(super().pressure())

    @override
    def speeds(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.velocity.function.dat.data_ro, axis=1))

    @override
    def energy(self) -> float:
        return self.energy_with_inertia()
