"""Taylor and Hood's continuous velocity and pressure, of degrees k + 1 and k.

At high degree they reach an accuracy with the fewest unknowns, and the least fill, of all our
formulations. Like the stress-based ones, they need a smooth flow that the mesh resolves.
"""

from typing import Any

from ufl import div, dot, grad, inner

from halocline.algebra.system import Equations
from halocline.formulations.base import LOWER, Coupling, term
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.model.symbols import Expr


class TaylorHoodFlow(VelocityPressureFlow):
    families, imposed = ("CG", LOWER), ("velocity",)
    least_degree = 1

    @property
    def quadrature_degree(self) -> int:
        """Enough for the rate. The skew form needs no exact rule to keep the energy."""
        return 2 * self.degree + 3

    def equations(self, coupling: Coupling) -> Equations:
        u, v, dx, terms = self.u, self.v, self.dx, self.model.flow(coupling.scalars)
        load = terms.capacity * coupling.ddt(self.velocity) + terms.resistance(u, coupling.velocity)
        load -= self.model.force_share * terms.force
        momentum = (
            term(inner(load, v), dx)
            + inner(self.stress_of(terms.viscosity, grad(u)), grad(v)) * dx
            + (self.typical.viscosity * div(u) - self.p) * div(v) * dx
            + self._inertia(coupling.velocity)
            - term(inner(self.data.momentum_source(), v), dx)
            - self.tractions(coupling.scalars)
        )
        continuity = -self.q * div(u) * dx
        for wall in (own for own in self.model.assignment.flow if own.kind == "slip"):
            momentum += self._slip(terms.viscosity) * self.ds(wall.patches)
            continuity += self.q * dot(u, self.n) * self.ds(wall.patches)
        return {self.velocity: momentum, self.multiplier: continuity}

    def _inertia(self, carrier: Expr) -> Any:
        if not self.model.spec.flow.inertia:
            return 0
        u, v = self.u, self.v
        skew = inner(dot(grad(u), carrier), v) - inner(dot(grad(v), carrier), u)
        return skew / 2 * self.dx + sum(
            dot(carrier, self.n) * inner(u, v) / 2 * self.ds(opening.patches)
            for opening in self.model.assignment.flow
            if opening.kind == "traction"
        )

    def _slip(self, viscosity: Expr) -> Expr:
        """Nitsche's terms for the normal velocity."""
        n, (speed, test) = self.n, (dot(own, self.n) for own in (self.u, self.v))
        pull, test_pull = (
            dot(n, self.stress_of(viscosity, grad(own)) * n) for own in (self.u, self.v)
        )
        penalty = 2 * self.stress_factor * self.jumps.penalty * viscosity
        return (penalty * speed + self.p - pull) * test - test_pull * speed
