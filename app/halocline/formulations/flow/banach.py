"""Fully mixed velocity-gradient-pseudostress flow, with no augmentation.

Caucao, Gatica and Ortega, (2.9), (2.12) and (2.13). Inertia, which they do not have, is in the
pseudostress as in the other formulations.
"""

from collections.abc import Callable

import ufl
from typing_extensions import override
from ufl import div, inner

from halocline.algebra.system import Equations
from halocline.algebra.unknown import DivergenceOperator, Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling
from halocline.formulations.flow import tensors
from halocline.formulations.flow.stress import Flow
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.states import States


class BanachFlow(Flow):
    """Flow in a broken velocity u, its broken gradient t, and the pseudostress sigma."""

    velocity_family = "DG"
    error_factors = (0.15,)
    has_gradient_stress = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        d = self.dimension
        self.gradient = self.add_unknown("velocity_gradient", "gradient", "DG", d * d - 1)
        self.t = tensors.trace_free(self.gradient.function, d)
        # A broken velocity's trace is rough, so the traction needs a weight that grows as 1/h.
        self.traction_weight = self.model.length**2 / (self.typical.viscosity * self.wall_spacing)

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Caucao, Gatica and Ortega, (2.9), (2.12) and (2.13).

            (t, tau) + (u, div tau) - <u_b, tau n> = 0
            (load - div sigma, v) = 0
            (viscosity t - dev(sigma + u x u), r) = 0

        `momentum_balance` has the load, and the primitives have u_b.
        """
        u, t, dx = self.u, self.t, self.dx
        tau, v, r = self.tau, self.v, tensors.trace_free(self.gradient.test, self.dimension)
        viscosity = self.model.flow(coupling.scalars).viscosity
        compatibility = (
            inner(t, tau) * dx + inner(u, div(tau)) * dx + self.stress_boundary_terms(coupling)
        )
        equilibrium = self.momentum_balance(coupling, v) + self.velocity_boundary_terms(coupling)
        constitutive = inner(viscosity * t - self.viscous_stress(coupling.velocity), r) * dx
        return {self.stress: compatibility, self.velocity: equilibrium, self.gradient: constitutive}

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        terms = self.model.flow(scalars)
        scales = self.model.scales
        slowest = min((s.diffusive_speed for s in scales.scalars.values()), default=0.0)
        prandtl = scales.viscosity / self.model.domain.length / slowest if slowest else 1.0
        self.velocity.excess_prandtl = max(prandtl - 1, 0.0)
        shift = self.slowest_rate(self.typical.viscosity, self.inertial_rate)
        self.velocity.shift = shift * inner(self.velocity.trial, self.v) * self.dx
        damping, conditions = self.newton_damping(scalars), self.model.assignment
        along = ufl.as_vector([1 - entry**2 for entry in self.n])
        every = ufl.as_vector([1] * self.dimension)
        penalties = [
            (self.traction_weight * rows, self.ds(given.patches))
            for rows, group in ((along, conditions.slips), (every, conditions.openings))
            for given in group
        ]
        divergence = 1 / (shift + damping + terms.capacity * rate)
        self.stress.operator = DivergenceOperator(
            1 / terms.viscosity, divergence, self.model.length, penalties
        )

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        viscosity = self.typical.viscosity
        return super().stiffnesses(spacing) | {
            self.velocity: 1 / self.kappa_equilibrium,
            self.gradient: viscosity,
        }

    @override
    def strain_rate(self, view: Callable[[Unknown], Expr]) -> Expr:
        return self.model.strain_rate(
            self.u, tensors.trace_free(view(self.gradient), self.dimension)
        )

    @override
    def velocity_gradient(self, scalars: States) -> Expr:
        return self.t

    @override
    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        return super().error_norms(errors) | {
            "stress": norms.divergence(errors["stress"], 3 / 2),
            "velocity": norms.lebesgue(errors["velocity"].value, 3),
        }
