"""Fully mixed transport with no augmentation: a broken scalar and gradient, and an RT flux.

Caucao, Gatica and Ortega, (2.19) to (2.21), which is the skew form.
"""

from collections.abc import Callable

from typing_extensions import override
from ufl import div, dot
from ufl.algorithms import extract_coefficients

from halocline.algebra.system import Equations
from halocline.algebra.unknown import DivergenceOperator, Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.base import MixedTransport
from halocline.model.assignment import patches_under
from halocline.model.data import Data
from halocline.physics.calculus import Expr, isotropic
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import Dirichlet, RobinFlux
from halocline.physics.states import ScalarState, States


class BanachTransport(MixedTransport):
    """Transport in a broken scalar c, its broken gradient t, and the flux p."""

    scalar_family = "DG"

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        self.gradient = self.add_unknown(f"{name}_gradient", "gradient", "DG", self.dimension)
        # A broken scalar's trace is rough, so a given flux needs a weight that grows as 1/h.
        self.flux_weight = self.model.length**2 / (self.typical_diffusivity * self.wall_spacing)

    def speed_gap(self, speed: Expr) -> Expr:
        """Return how much faster the velocity's own trace is than `speed`, at an opening.

        An open boundary's speed has the traction's misfit in it, with a large weight. Until
        Newton's method has settled, that would make this block indefinite, so the excess leaves
        with the velocity's own trace.
        """
        is_open = any(function is not self.flow.u for function in extract_coefficients(speed))
        return dot(self.flow.u, self.n) - speed if is_open else 0

    @override
    def state(self, view: Callable[[Unknown], Expr]) -> ScalarState:
        return ScalarState(view(self.scalar), view(self.gradient))

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Caucao, Gatica and Ortega, (2.19) to (2.21).

        (load - div p, psi) = 0
        (t, q) + (c - reference, div q) - <c_b - reference, q.n> = 0
        (flux(c, t) - p, r) = 0
        """
        c, t, p, dx = self.c, self.gradient.function, self.p, self.dx
        psi, r, q = self.psi, self.gradient.test, self.q
        on_compatibility, on_balance = self.boundary_terms(coupling.scalars)
        flux = self.flux_of(coupling.scalars, ScalarState(c, t), self.flow.u)
        compatibility = dot(t, q) * dx + (c - self.reference) * div(q) * dx + on_compatibility
        balance = self.balance(coupling, t, div(p), psi) + on_balance
        definition = dot(flux - p, r) * dx
        return {self.scalar: balance, self.flux: compatibility, self.gradient: definition}

    @override
    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        return -dot(self.p, self.n)

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        terms = self.model.scalar(self.name, scalars)
        diffusivity = isotropic(terms.diffusivity)
        advective = self.advective_rate(self.typical_diffusivity, self.typical.advection)
        shift = self.slowest_rate(self.typical_diffusivity, advective)
        self.scalar.shift = shift * self.scalar.trial * self.psi * self.dx
        patches = patches_under(among(self.conditions, RobinFlux))
        penalties = [(self.flux_weight, self.ds(patches))] if patches else []
        divergence = 1 / (shift + abs(terms.reaction) + terms.capacity * rate)
        self.flux.operator = DivergenceOperator(
            1 / diffusivity, divergence, self.model.length, penalties
        )

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        return super().stiffnesses(spacing) | {
            self.scalar: 1 / self.kappa_equilibrium,
            self.gradient: self.typical_diffusivity,
        }

    @override
    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        return super().error_norms(errors) | {
            "": norms.lebesgue(errors[""].value, 6),
            "_flux": norms.divergence(errors["_flux"], 6 / 5),
        }
