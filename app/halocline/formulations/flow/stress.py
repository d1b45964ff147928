"""The terms that the stress-based flow formulations share.

Each has the pseudostress `sigma = viscous stress - u x u - p I` in Raviart-Thomas rows, tested
with tau, and a velocity u, tested with v.
"""

from typing import Any

import firedrake as fd
import ufl
from typing_extensions import override
from ufl import dev, div, dot, inner, tr

from halocline.algebra.system import NullMode
from halocline.algebra.unknown import DivergenceOperator, Unknown
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.base import BOUNDARY_WEIGHT, FlowFormulation
from halocline.model.assignment import Condition
from halocline.model.data import Data
from halocline.model.symbols import Expr, Scalars, isotropic


class Flow(FlowFormulation):
    """The base of the formulations whose unknowns include the pseudostress.

    Args:
        data: The case's coefficients and boundary data on the mesh.
    """

    velocity_family = "CG"

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        model, d = self.model, self.dimension
        self.stress = self.add_unknown("stress", "stress", "RT", d)
        self.velocity = self.add_unknown("velocity", "velocity", self.velocity_family, d)
        self.sigma, self.tau = self.stress.function, self.stress.test
        self.u, self.v = self.velocity.function, self.velocity.test
        if self.velocity_family == "CG":
            walls = [
                condition for condition in model.assignment.flow if condition.kind == "velocity"
            ]
            # Where a moving wall meets one at rest, the later condition, rest, holds at the corner.
            self.velocity.boundary_values = [
                fd.DirichletBC(self.velocity.space, data.flow_condition(wall), tuple(wall.patches))
                for wall in sorted(walls, key=lambda wall: wall.data is None)
            ]
        self.typical = model.flow(model.typical_scalars)
        self.typical_viscosity = self.stress_factor * self.typical.viscosity
        self.damping = isotropic(self.typical.drag) + self.typical.forchheimer * model.speed
        self.inertial_rate = self.advective_rate(
            self.typical.viscosity, int(model.spec.flow.inertia)
        )
        rate = self.slowest_rate(self.typical.viscosity, self.damping + self.inertial_rate)
        self.kappa_equilibrium = self.kappa("equilibrium", 1 / rate)
        self.kappa_boundary = self.kappa(
            "boundary", BOUNDARY_WEIGHT * self.typical.viscosity / self.wall_spacing
        )
        self.traction_weight = self.wall_spacing / self.typical.viscosity
        self.constrain_rigid_motions()

    @property
    @override
    def error_factor(self) -> float:
        return 0.1 if self.degree else 0.25

    @override
    def describe_blocks(self, scalars: Scalars, rate: Expr) -> None:
        viscosity = self.stress_factor * self.model.flow(scalars).viscosity
        self.stress.operator = DivergenceOperator(
            1 / viscosity, self.kappa_equilibrium, self.model.length
        )

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        viscous = self.kappa("constitutive", self.typical_viscosity) / spacing**2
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
        load = change + terms.resistance(self.u, coupling.velocity) - force
        source = term(inner(self.data.momentum_source(), test), self.dx)
        return inner(load - div(self.sigma), test) * self.dx - source

    def traction_misfit(self, condition: Condition, carrier: Expr) -> Expr:
        """Return the prescribed part of the boundary traction, less its given value."""
        if condition.kind == "slip":
            shear = self.given_shear(condition, self.scalars)
            return self.tangential(dot(self.sigma, self.n)) - shear
        traction = dot(self.sigma + self.model.momentum_flux(self.u, carrier), self.n)
        return traction - self.given_traction(condition, self.scalars)

    def boundary_velocity(self, condition: Condition, carrier: Expr) -> Expr:
        """Return the velocity that the constitutive equation sees. Its flux balances exactly."""
        if condition.kind == "velocity":
            return self.data.flow_condition(condition)
        trace = self.tangential(self.u) if condition.kind == "slip" else self.u
        return trace - self.traction_weight * self.traction_misfit(condition, carrier)

    @override
    def outflow_speed(self, condition: Condition, carrier: Expr) -> Expr:
        if condition.kind == "slip":
            return ufl.zero()
        return dot(self.boundary_velocity(condition, carrier), self.n)

    def stress_boundary_terms(self, coupling: Coupling) -> Any:
        """Return -<u_b, tau n> over the whole boundary, with u_b from `boundary_velocity`."""
        normal_test = dot(self.tau, self.n)
        return -sum(
            term(
                inner(self.boundary_velocity(c, coupling.velocity), normal_test), self.ds(c.patches)
            )
            for c in self.model.assignment.flow
        )

    def _wall_terms(self, condition: Condition, carrier: Expr) -> Expr:
        is_penalised, n = self.velocity_family == "CG", self.n
        if condition.kind == "velocity":
            gap = self.u - self.data.flow_condition(condition)
            return self.kappa_boundary * gap * int(is_penalised and not self.velocity.strong)
        normal_penalty = (
            self.kappa_boundary
            * dot(self.u, n)
            * n
            * int(is_penalised and condition.kind == "slip")
        )
        return self.traction_misfit(condition, carrier) + normal_penalty

    def velocity_boundary_terms(self, coupling: Coupling) -> Any:
        """Return the misfits of the boundary's velocity and traction, tested with v."""
        return sum(
            term(
                inner(self._wall_terms(condition, coupling.velocity), self.v),
                self.ds(condition.patches),
            )
            for condition in self.model.assignment.flow
        )

    def wall_force(self, condition: Condition, scalars: Scalars) -> tuple[Expr, Expr]:
        """Return the force with the weak condition's share, so that forces balance exactly."""
        force = super().wall_force(condition, scalars)[0] + self._wall_terms(condition, self.u)
        return force, force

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
    def pseudostress(self, scalars: Scalars) -> Expr:
        return self.sigma
