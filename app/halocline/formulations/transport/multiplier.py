"""Primal transport whose boundary values are imposed by a Lagrange multiplier, the boundary flux.

Almonacid, Gatica and Oyarzua, (3.3), (3.4) and (4.22).
"""

from typing_extensions import override
from ufl import dot

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.boundary_spaces import continuous_trace, paired_edges
from halocline.formulations.transport.primal import ContinuousTransport
from halocline.model.assignment import patches_under
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.conditions.scalar_primitives import Dirichlet
from halocline.physics.states import States

PENALTY = 20
"""In the preconditioner the multiplier becomes a penalty of this times diffusivity / h."""


class MultiplierTransport(ContinuousTransport):
    """Transport in a continuous scalar c, and its flux lambda where its value is given."""

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        patches = patches_under(self.valued)
        if not patches:
            return
        self.ds_valued = self.ds(patches)
        domain = self.model.domain
        pairs = paired_edges(domain, patches, self.degree) if self.dimension == 2 else None
        self.multiplier = self.add_unknown(
            f"{name}_multiplier", "multiplier", "RT" if pairs else "CG"
        )
        self.multiplier.local = True
        self.multiplier.subspace = pairs or continuous_trace(self.multiplier.space, patches)

    def _on_boundary(self, field: Expr) -> Expr:
        """Return the multiplier's value. On paired edges it is a vector's normal trace."""
        return dot(field, self.n) if field.ufl_shape else field

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Almonacid, Gatica and Oyarzua, (3.3) and (3.4).

        (load, psi) + (flux, grad psi) + <given flux, psi> + <lambda, psi> = 0
        <c_b - c, xi> = 0
        """
        if not self.valued:
            return {self.scalar: self.weak_balance(coupling)}
        flux, xi = map(self._on_boundary, (self.multiplier.function, self.multiplier.test))
        balance = self.weak_balance(coupling) + flux * self.psi * self.ds_valued
        constraint = sum(
            (wall.level_in(self.data) - self.c) * xi * self.ds(wall.patches) for wall in self.valued
        )
        return {self.scalar: balance, self.multiplier: constraint}

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        if self.valued:
            trial, xi = map(self._on_boundary, (self.multiplier.trial, self.multiplier.test))
            storage = self.typical.capacity * rate * self.wall_spacing
            conductance = self.typical_diffusivity / self.wall_spacing + storage
            weight = 1 / (PENALTY * (1 + self.degree) ** 2 * conductance)
            self.multiplier.shift = weight * trial * xi * self.ds_valued

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        of_multiplier = {self.multiplier: 1 / self.typical_diffusivity} if self.valued else {}
        return super().stiffnesses(spacing) | of_multiplier

    @override
    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        return self._on_boundary(self.multiplier.function)

    @override
    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        found = super().error_norms(errors)
        if (exact := self.data.exact) and self.valued and self.multiplier.function.ufl_shape:
            flux = self.flux_of(exact.scalars, exact.scalars[self.name], exact.velocity)
            error = dot(flux + self.multiplier.function, self.n)
            found["_multiplier"] = norms.lebesgue(error, measure=self.ds_valued)
        return found
