"""Augmented pseudostress-velocity-vorticity flow.

Almonacid, Gatica and Oyarzua, (3.12) to (3.16). Their mu is twice our viscosity.
"""

from typing_extensions import override
from ufl import div, grad, inner, skew, sym

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.formulations.base import Coupling
from halocline.formulations.flow import tensors
from halocline.formulations.flow.stress import Flow
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.states import States


class VorticityFlow(Flow):
    """Flow in the pseudostress sigma, a continuous velocity u and a broken vorticity gamma."""

    stress_factor = 2
    error_factors = (0.3,)
    has_symmetric_stress = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        d = self.dimension
        self.vorticity = self.add_unknown("vorticity", "vorticity", "DG", d * (d - 1) // 2)
        self.gamma = tensors.skew(self.vorticity.function, d)

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Almonacid, Gatica and Oyarzua, (3.12) to (3.16).

        With s = dev(sigma + u x u) / (2 viscosity) and m = load - div sigma, it is

            (s + gamma, tau) + (u, div tau) - <u_b, tau n> - (kappa_equilibrium m, div tau) = 0
            (m, v) + (kappa_constitutive (e(u) - s), e(v)) + <kappa_boundary (u - u_b), v> = 0
            -(sigma, eta) + (kappa_vorticity (gamma - skew grad u), eta) = 0
        """
        sigma, u, gamma, dx = self.sigma, self.u, self.gamma, self.dx
        tau, v, eta = self.tau, self.v, tensors.skew(self.vorticity.test, self.dimension)
        mu = 2 * self.model.flow(coupling.scalars).viscosity
        strain = self.viscous_stress(coupling.velocity) / mu
        constitutive = (
            inner(strain + gamma, tau) * dx
            + inner(u, div(tau)) * dx
            + self.stress_boundary_terms(coupling)
            - self.momentum_balance(coupling, self.kappa_equilibrium * div(tau))
        )
        equilibrium = (
            self.momentum_balance(coupling, v)
            + self.model.kappa("constitutive", mu) * inner(sym(grad(u)) - strain, sym(grad(v))) * dx
            + self.velocity_boundary_terms(coupling)
        )
        symmetry = (
            -inner(sigma, eta) * dx
            + self.model.kappa("vorticity", mu / 2) * inner(gamma - skew(grad(u)), eta) * dx
        )
        return {self.stress: constitutive, self.velocity: equilibrium, self.vorticity: symmetry}

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        stiffness = self.model.kappa("vorticity", self.typical.viscosity)
        return super().stiffnesses(spacing) | {self.vorticity: stiffness}

    @override
    def velocity_gradient(self, scalars: States) -> Expr:
        return (
            sym(self.viscous_stress(self.u)) / (2 * self.model.flow(scalars).viscosity) + self.gamma
        )
