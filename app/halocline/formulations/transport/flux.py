"""Augmented fully mixed transport: a Raviart-Thomas flux and a continuous scalar.

Colmenares, Gatica and Oyarzua, (3.6), (3.7) and (3.11).
"""

from typing_extensions import override
from ufl import div, dot, grad

from halocline.algebra.system import Equations
from halocline.algebra.unknown import DivergenceOperator, Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling
from halocline.formulations.flow.base import BOUNDARY_WEIGHT, FlowFormulation
from halocline.formulations.transport.base import MixedTransport, inverse
from halocline.model.data import Data
from halocline.physics.calculus import Expr, isotropic, times
from halocline.physics.conditions.scalar_primitives import Dirichlet
from halocline.physics.states import States


class FluxTransport(MixedTransport):
    """Transport in the flux p and a continuous scalar c."""

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        self.kappa_boundary = self.model.kappa(
            "scalar_boundary", BOUNDARY_WEIGHT * self.typical_diffusivity / self.wall_spacing
        )

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Colmenares, Gatica and Oyarzua, (3.6), (3.7) and (3.11).

        With g the gradient that p implies, and m = load - div p, it is

            (m, psi) + (kappa_constitutive (grad c - g), grad psi)
                + <kappa_boundary (c - c_b), psi> = 0
            (g, q) + (c - reference, div q) - <c_b - reference, q.n>
                - (kappa_equilibrium m, div q) = 0
        """
        c, p, psi, q, dx = self.c, self.p, self.psi, self.q, self.dx
        diffusivity = self.model.scalar(self.name, coupling.scalars).diffusivity
        kappa_constitutive = self.model.kappa("scalar_constitutive", diffusivity)
        gradient = self.recovered_gradient(coupling.scalars)
        on_definition, on_balance = self.boundary_terms(coupling.scalars)
        definition = (
            dot(gradient, q) * dx
            + (c - self.reference) * div(q) * dx
            + on_definition
            - self.balance(coupling, grad(c), div(p), self.kappa_equilibrium * div(q))
        )
        balance = (
            self.balance(coupling, grad(c), div(p), psi)
            + dot(times(kappa_constitutive, grad(c) - gradient), grad(psi)) * dx
            + on_balance
            + sum(self._penalty(wall) * psi * self.ds(wall.patches) for wall in self.valued)
        )
        return {self.scalar: balance, self.flux: definition}

    def _penalty(self, condition: Dirichlet) -> Expr:
        return self.kappa_boundary * (self.c - condition.level_in(self.data))

    @override
    def recovered_gradient(self, scalars: States) -> Expr:
        terms = self.model.scalar(self.name, scalars)
        others = self.drift(terms, self.c, self.flow.u) + self.model.cross_flux(self.name, scalars)
        return times(inverse(terms.diffusivity), self.p + others)

    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        """Return `-flux.n` with the penalty's share, so that fluxes balance exactly."""
        return -dot(self.p, self.n) + self._penalty(condition)

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        diffusivity = isotropic(self.model.scalar(self.name, scalars).diffusivity)
        self.flux.operator = DivergenceOperator(
            1 / diffusivity, self.kappa_equilibrium, self.model.length
        )

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        diffusion = self.model.kappa("scalar_constitutive", self.typical_diffusivity) / spacing**2
        stiffness = diffusion + abs(self.typical.reaction) + self.step_rate
        return super().stiffnesses(spacing) | {self.scalar: stiffness}

    @override
    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        return super().error_norms(errors) | {"_flux": norms.hilbert(errors["_flux"])}
