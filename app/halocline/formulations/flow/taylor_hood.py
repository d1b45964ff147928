"""Taylor and Hood's continuous velocity and pressure, of degrees k + 1 and k.

At high degree they reach an accuracy with the fewest unknowns, and the least fill, of all our
formulations. Like the stress-based ones, they need a smooth flow that the mesh resolves.
"""

from typing import Any

from typing_extensions import override
from ufl import div, dot, grad, inner

from halocline.algebra.system import Equations
from halocline.formulations.base import LOWER, Coupling, term
from halocline.formulations.flow.base import BoundaryTerms
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.physics.calculus import Expr
from halocline.physics.conditions.flow_primitives import NormalVelocity, Velocity
from halocline.physics.states import States


class TaylorHoodFlow(VelocityPressureFlow):
    """Flow in a continuous velocity and a continuous pressure."""

    families = "CG", LOWER
    least_degree = 1
    has_grad_div = True

    @property
    def quadrature_degree(self) -> int:
        """Return a degree that is enough for the rate of convergence.

        The skew form needs no exact rule to keep the energy.
        """
        return 2 * self.degree + 3

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form of Taylor and Hood (1973), with grad-div stabilisation.

            (capacity du/dt + resistance - force, v) + (stress(u), grad v) + c(u; u, v)
                + (viscosity div u - p, div v) = <t, v>
            -(q, div u) = 0

        c is the skew-symmetric convection term, and t the traction.
        """
        u, v, dx, terms = self.u, self.v, self.dx, self.model.flow(coupling.scalars)
        load = terms.capacity * coupling.ddt(self.velocity) + self.model.resistance(
            coupling.scalars, u, coupling.velocity
        )
        load += self.constraint_term(self.velocity) - self.model.force_share * terms.force
        divergence = self.model.density.continuity(div(u))
        stress = self.stress_of(terms.viscosity, grad(u))
        if self.stress_factor == 1 and (turbulence := coupling.scalars.turbulence):
            stress += turbulence.eddy_viscosity * grad(u).T
        momentum = (
            term(inner(load, v), dx)
            + inner(stress, grad(v)) * dx
            + (int(self.has_grad_div) * self.typical.viscosity * divergence - self.p) * div(v) * dx
            + self._inertia(coupling.velocity)
            + self.well_momentum()
            - term(inner(self.data.momentum_source(), v), dx)
        )
        found = self.boundary_equations(coupling.velocity, coupling.scalars)
        return {
            self.velocity: momentum + found[self.velocity],
            self.pressure_unknown: self.continuity(div(u)) + found[self.pressure_unknown],
        }

    def _inertia(self, carrier: Expr) -> Any:
        if not self.model.has_inertia:
            return 0
        u, v = self.u, self.v
        skew = inner(dot(grad(u), carrier), v) - inner(dot(grad(v), carrier), u)
        return skew / 2 * self.dx + self.backflow_loss(carrier)

    @override
    def at_velocity(self, condition: Velocity, carrier: Expr, scalars: States) -> BoundaryTerms:
        # With the velocity given at the nodes, this counts only in the force on the boundary.
        carried = self.carried_out(carrier) * int(bool(condition.velocity))
        form = term(inner(carried, self.v), self.ds(condition.patches))
        force = self.stress_on_boundary(scalars)
        return BoundaryTerms({self.velocity: form}, force, is_counted=False)

    @override
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> BoundaryTerms:
        """Return Nitsche's terms for the normal velocity, with the shear."""
        along = super().at_normal_velocity(condition, carrier, scalars)
        viscosity = self.model.flow(scalars).viscosity
        speed, test = (dot(field, self.n) for field in (self.u, self.v))
        pull, test_pull = (
            dot(self.n, self.stress_of(viscosity, grad(field)) * self.n)
            for field in (self.u, self.v)
        )
        push = 2 * self.stress_factor * self.jumps.penalty * viscosity * speed + self.p - pull
        ds = self.ds(condition.patches)
        equations = {
            self.velocity: along.equations[self.velocity] + (push * test - test_pull * speed) * ds,
            self.pressure_unknown: self.q * speed * ds,
        }
        return BoundaryTerms(equations, along.force + push * self.n)
