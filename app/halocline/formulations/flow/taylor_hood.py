"""Taylor and Hood's continuous velocity and pressure, of degrees k + 1 and k.

At high degree they reach an accuracy with the fewest unknowns, and the least fill, of all our
formulations. Like the stress-based ones, they need a smooth flow that the mesh resolves.
"""

from typing import Any

from typing_extensions import override
from ufl import div, dot, grad, inner

from halocline.algebra.system import Equations
from halocline.formulations.base import LOWER, Coupling, term
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.model.assignment import Condition
from halocline.model.symbols import Expr, Scalars, turbulence_of


class TaylorHoodFlow(VelocityPressureFlow):
    """Flow in a continuous velocity and a continuous pressure."""

    families, imposed = ("CG", LOWER), ("velocity",)
    least_degree = 1
    has_grad_div = True

    @property
    def weak_slips(self) -> list[Condition]:
        """Return the slip walls that Nitsche's terms impose."""
        return [condition for condition in self.model.assignment.flow if condition.kind == "slip"]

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
        load = terms.capacity * coupling.ddt(self.velocity) + terms.resistance(u, coupling.velocity)
        load += self.constraint_term(self.velocity) - self.model.force_share * terms.force
        divergence = div(u) - self.model.wells
        stress = self.stress_of(terms.viscosity, grad(u))
        if self.stress_factor == 1 and (turbulence := turbulence_of(coupling.scalars)):
            stress += turbulence.eddy_viscosity * grad(u).T
        momentum = (
            term(inner(load, v), dx)
            + inner(stress, grad(v)) * dx
            + (int(self.has_grad_div) * self.typical.viscosity * divergence - self.p) * div(v) * dx
            + self._inertia(coupling.velocity)
            + self.withdrawal(0.5)
            - term(inner(self.data.momentum_source(), v), dx)
            - self.tractions(coupling.scalars)
        )
        continuity = -self.q * divergence * dx
        for wall in self.weak_slips:
            momentum += self._slip(terms.viscosity) * self.ds(wall.patches)
            continuity += self.q * dot(u, self.n) * self.ds(wall.patches)
        return {self.velocity: momentum, self.multiplier: continuity}

    def _inertia(self, carrier: Expr) -> Any:
        if not self.model.spec.flow.inertia:
            return 0
        u, v = self.u, self.v
        skew = inner(dot(grad(u), carrier), v) - inner(dot(grad(v), carrier), u)
        return (
            skew / 2 * self.dx
            + self.backflow_loss(carrier)
            + sum(
                dot(carrier, self.n) * inner(u, v) / 2 * self.ds(opening.patches)
                for opening in self.model.assignment.flow
                # Where a velocity is given, this counts only in the force on the boundary.
                if opening.kind == "traction" or opening.data
            )
        )

    @override
    def wall_force(self, condition: Condition, scalars: Scalars) -> tuple[Expr, Expr]:
        if condition not in self.weak_slips:
            return super().wall_force(condition, scalars)
        force = self._push(self.model.flow(scalars).viscosity) * self.n
        force -= self.given_shear(condition, scalars)
        return force, force

    def _pull(self, viscosity: Expr, velocity: Expr) -> Expr:
        return dot(self.n, self.stress_of(viscosity, grad(velocity)) * self.n)

    def _push(self, viscosity: Expr) -> Expr:
        penalty = 2 * self.stress_factor * self.jumps.penalty * viscosity
        return penalty * dot(self.u, self.n) + self.p - self._pull(viscosity, self.u)

    def _slip(self, viscosity: Expr) -> Expr:
        """Return Nitsche's terms for the normal velocity on a slip wall."""
        speed, test = (dot(field, self.n) for field in (self.u, self.v))
        return self._push(viscosity) * test - self._pull(viscosity, self.v) * speed
