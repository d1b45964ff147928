"""Semi-augmented strain-pseudostress-velocity flow.

Alvarez, Colmenares and Sequeira, (3.4) and (3.5). The velocity takes its boundary values strongly.
"""

from collections.abc import Callable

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


class StrainFlow(Flow):
    """Flow in a broken strain t, the pseudostress sigma and a continuous velocity u."""

    stress_factor = 2
    error_factors = (0.5, 2.0)
    has_symmetric_stress = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        d = self.dimension
        self.strain = self.add_unknown("strain", "strain", "DG", d * (d + 1) // 2 - 1)
        self.t = tensors.symmetric_trace_free(self.strain.function, d)
        self.velocity.strong = True

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Alvarez, Colmenares and Sequeira, (3.4) and (3.5).

        With d = 2 viscosity t - dev(sigma + u x u) and m = load - div sigma, it is

            (t + skew grad u, tau) + (u, div tau) - <u_b, tau n>
                - (kappa_equilibrium m, div tau) - (kappa_strain d, tau) = 0
            (m, v) - (sigma, skew grad v) + (kappa_constitutive (e(u) - t), e(v)) = 0
            (d, r) = 0
        """
        sigma, u, t, dx = self.sigma, self.u, self.t, self.dx
        tau, v, r = self.tau, self.v, tensors.symmetric_trace_free(self.strain.test, self.dimension)
        viscosity = self.model.flow(coupling.scalars).viscosity
        constitutive_misfit = 2 * viscosity * t - self.viscous_stress(coupling.velocity)
        compatibility = (
            inner(t + skew(grad(u)), tau) * dx
            + inner(u, div(tau)) * dx
            + self.stress_boundary_terms(coupling)
            - self.momentum_balance(coupling, self.kappa_equilibrium * div(tau))
            - self.model.kappa("strain", 1 / (2 * viscosity)) * inner(constitutive_misfit, tau) * dx
        )
        equilibrium = (
            self.momentum_balance(coupling, v)
            - inner(sigma, skew(grad(v))) * dx
            + self.model.kappa("constitutive", 2 * viscosity)
            * inner(sym(grad(u)) - t, sym(grad(v)))
            * dx
            + self.velocity_boundary_terms(coupling)
        )
        constitutive = inner(constitutive_misfit, r) * dx
        return {self.stress: compatibility, self.velocity: equilibrium, self.strain: constitutive}

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        return super().stiffnesses(spacing) | {self.strain: self.typical_viscosity}

    @override
    def strain_rate(self, view: Callable[[Unknown], Expr]) -> Expr:
        strain = tensors.symmetric_trace_free(view(self.strain), self.dimension)
        return self.model.strain_rate(self.u, strain)

    @override
    def velocity_gradient(self, scalars: States) -> Expr:
        return self.t + skew(grad(self.u))
