"""The terms that the stress-based flow formulations share.

Each has the pseudostress `sigma = viscous stress - u x u - p I` in Raviart-Thomas rows, tested
with tau, and a velocity u, tested with v.
"""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import ufl
from typing_extensions import override
from ufl import dev, div, dot, inner, tr

from halocline.algebra.system import NullMode
from halocline.algebra.unknown import DivergenceOperator, Unknown
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.base import BOUNDARY_WEIGHT, BoundaryTerms, FlowFormulation
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.conditions.flow_primitives import (
    FlowCondition,
    NormalVelocity,
    Traction,
    Velocity,
)
from halocline.physics.states import States


@dataclass(frozen=True, kw_only=True)
class StressTerms(BoundaryTerms):
    """A condition's terms, with the normal velocity whose flux balances exactly."""

    speed: Expr


class Flow(FlowFormulation):
    """The base of the formulations whose unknowns include the pseudostress.

    Args:
        data: The case's coefficients and boundary data on the mesh.
    """

    velocity_family = "CG"
    error_factors: tuple[float, ...] = (0.25, 0.1)

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        model, d = self.model, self.dimension
        self.stress = self.add_unknown("stress", "stress", "RT", d)
        self.velocity = self.add_unknown("velocity", "velocity", self.velocity_family, d)
        self.sigma, self.tau = self.stress.function, self.stress.test
        self.u, self.v = self.velocity.function, self.velocity.test
        if self.velocity_family == "CG":
            walls = sorted(model.assignment.velocities, key=lambda wall: wall.velocity is None)
            # Where a moving wall meets one at rest, the later condition, rest, holds at the corner.
            self.velocity.boundary_values = [
                fd.DirichletBC(self.velocity.space, wall.value(data), tuple(wall.patches))
                for wall in walls
            ]
        self.typical = model.flow(model.typical_scalars)
        self.typical_viscosity = self.stress_factor * self.typical.viscosity
        self.damping = model.damping(model.typical_scalars, model.speed)
        self.inertial_rate = self.advective_rate(self.typical.viscosity, int(model.has_inertia))
        rate = self.slowest_rate(self.typical.viscosity, self.damping + self.inertial_rate)
        self.kappa_equilibrium = self.model.kappa("equilibrium", 1 / rate)
        self.kappa_boundary = self.model.kappa(
            "boundary", BOUNDARY_WEIGHT * self.typical.viscosity / self.wall_spacing
        )
        self.traction_weight = self.wall_spacing / self.typical.viscosity
        self.constrain_rigid_motions()

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        viscosity = self.stress_factor * self.model.flow(scalars).viscosity
        self.stress.operator = DivergenceOperator(
            1 / viscosity, self.kappa_equilibrium, self.model.length
        )

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        viscous = self.model.kappa("constitutive", self.typical_viscosity) / spacing**2
        return {
            self.stress: 1 / self.typical_viscosity + self.kappa_equilibrium / spacing**2,
            self.velocity: viscous + self.damping + self.step_rate,
        }

    def viscous_stress(self, carrier: Expr) -> Expr:
        """Return dev(sigma + u x carrier), which is the viscous stress."""
        return dev(self.sigma + self.model.momentum_flux(self.u, carrier))

    def momentum_balance(self, coupling: Coupling, test: Expr) -> Any:
        """Return (load - div sigma, test), with load = capacity du/dt + resistance - force."""
        terms = self.model.flow(coupling.scalars)
        force = self.model.force_share * terms.force
        change = terms.capacity * coupling.ddt(self.velocity) + self.constraint_term(self.velocity)
        load = change + self.model.resistance(coupling.scalars, self.u, coupling.velocity) - force
        source = term(inner(self.data.momentum_source(), test), self.dx)
        return inner(load - div(self.sigma), test) * self.dx - source

    def _terms(
        self, condition: FlowCondition, velocity: Expr, misfit: Expr, speed: Expr
    ) -> StressTerms:
        """Return -<u_b, tau n> for the boundary's velocity u_b, and <misfit, v>."""
        ds = self.ds(condition.patches)
        equations = {
            self.stress: -term(inner(velocity, dot(self.tau, self.n)), ds),
            self.velocity: term(inner(misfit, self.v), ds),
        }
        return StressTerms(equations, self.stress_on_boundary(self.scalars) + misfit, speed=speed)

    @override
    def at_velocity(self, condition: Velocity, carrier: Expr, scalars: States) -> StressTerms:
        given = condition.value(self.data)
        is_penalised = self.velocity_family == "CG" and not self.velocity.strong
        misfit = self.kappa_boundary * (self.u - given) * int(is_penalised)
        return self._terms(condition, given, misfit, dot(given, self.n))

    @override
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> StressTerms:
        misfit = self.tangential(dot(self.sigma, self.n)) - condition.traction(self.data, scalars)
        velocity = self.tangential(self.u) - self.traction_weight * misfit
        across = self.kappa_boundary * dot(self.u, self.n) * int(self.velocity_family == "CG")
        return self._terms(condition, velocity, misfit + across * self.n, ufl.zero())

    @override
    def at_traction(self, condition: Traction, carrier: Expr, scalars: States) -> StressTerms:
        traction = dot(self.sigma + self.model.momentum_flux(self.u, carrier), self.n)
        misfit = traction - self.given_traction(condition, scalars)
        velocity = self.u - self.traction_weight * misfit
        return self._terms(condition, velocity, misfit, dot(velocity, self.n))

    @override
    def outflow_speed(self, condition: FlowCondition, carrier: Expr) -> Expr:
        return condition.apply(self, carrier, self.scalars).speed

    def stress_boundary_terms(self, coupling: Coupling) -> Any:
        """Return -<u_b, tau n> over the whole boundary."""
        return self.boundary_equations(coupling.velocity, self.scalars)[self.stress]

    def velocity_boundary_terms(self, coupling: Coupling) -> Any:
        """Return the misfits of the boundary's velocity and traction, tested with v."""
        return self.boundary_equations(coupling.velocity, self.scalars)[self.velocity]

    @override
    def pressure(self) -> Expr:
        return -tr(self.sigma + self.model.momentum_flux(self.u, self.u)) / self.dimension

    @override
    def fill_pressure(self, level: float) -> None:
        if len(self.model.compartments) == 1:
            self.sigma.interpolate(fd.Constant(-level) * ufl.Identity(self.dimension))

    def null_mode(self) -> NullMode | None:
        """Return the mode sigma = I in a closed domain, and else None."""
        if not self.model.closed_compartments:
            return None
        identity = fd.Function(self.stress.space).interpolate(ufl.Identity(self.dimension))
        values = identity.dat.data_ro.ravel().copy()
        mean = fd.assemble(tr(self.tau) * self.dx).dat.data_ro.ravel()
        return NullMode(self.stress, values, mean / self.mesh.comm.allreduce(mean @ values))

    @override
    def pseudostress(self, scalars: States) -> Expr:
        return self.sigma
