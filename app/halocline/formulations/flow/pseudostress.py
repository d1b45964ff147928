"""Augmented pseudostress-velocity flow.

Alvarez, Gatica and Ruiz-Baier, (3.2) and (3.6); with inertia it is Colmenares, Gatica and
Oyarzua, (3.4), (3.5) and (3.10), divided by the viscosity.
"""

from typing_extensions import override
from ufl import div, grad, inner

from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling
from halocline.formulations.flow.stress import Flow
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.states import States


class PseudostressFlow(Flow):
    """Flow in the pseudostress sigma and a continuous velocity u."""

    has_gradient_stress = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.stress.blocked = True

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Alvarez, Gatica and Ruiz-Baier, (3.2) and (3.6).

        With g = dev(sigma + u x u) / viscosity and m = load - div sigma, it is

            (g, tau) + (u, div tau) - <u_b, tau n> - (kappa_equilibrium m, div tau) = 0
            (m, v) + (kappa_constitutive (grad u - g), grad v) + <kappa_boundary (u - u_b), v> = 0
        """
        u, v, tau, dx = self.u, self.v, self.tau, self.dx
        viscosity = self.model.flow(coupling.scalars).viscosity
        gradient = self.viscous_stress(coupling.velocity) / viscosity
        constitutive = (
            inner(gradient, tau) * dx
            + inner(u, div(tau)) * dx
            + self.stress_boundary_terms(coupling)
            - self.momentum_balance(coupling, self.kappa_equilibrium * div(tau))
        )
        equilibrium = (
            self.momentum_balance(coupling, v)
            + self.model.kappa("constitutive", viscosity) * inner(grad(u) - gradient, grad(v)) * dx
            + self.velocity_boundary_terms(coupling)
        )
        return {self.stress: constitutive, self.velocity: equilibrium}

    @override
    def velocity_gradient(self, scalars: States) -> Expr:
        return self.viscous_stress(self.u) / self.model.flow(scalars).viscosity
