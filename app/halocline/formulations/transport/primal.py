"""Primal transport: a continuous scalar alone, whose boundary values are imposed strongly.

Alvarez, Gatica and Ruiz-Baier, (3.3), in conservative form; Alvarez, Colmenares and Sequeira,
(3.6b), in convective form.
"""

from typing import Any

from ufl import dot, grad

from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.base import Transport
from halocline.model.data import Data
from halocline.physics.calculus import Expr
from halocline.physics.conditions.scalar_primitives import Dirichlet, RobinFlux
from halocline.physics.states import ScalarState, States


class ContinuousTransport(Transport):
    """The balance of a continuous scalar, but for the boundaries where its value is given."""

    error_factors: tuple[float, ...] = (0.25, 0.75, 0.6)

    def weak_balance(self, coupling: Coupling) -> Any:
        """Return (load, psi) + (flux, grad psi) + <given flux, psi>."""
        c, psi = self.c, self.psi
        flux = self.flux_of(coupling.scalars, ScalarState(c, grad(c)), self.flow.carrying(coupling))
        boundary = sum(
            term(self.given_flux(condition, speed, coupling.scalars) * psi, ds)
            for condition, speed, ds in self.boundary_pieces(RobinFlux)
        )
        return self.balance(coupling, grad(c), 0, psi) + dot(flux, grad(psi)) * self.dx + boundary


class PrimalTransport(ContinuousTransport):
    """Transport in a continuous scalar, with its boundary values imposed at the nodes."""

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        self.scalar.strong = True

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Alvarez, Gatica and Ruiz-Baier, (3.3).

        (load, psi) + (flux, grad psi) + <given flux, psi> = 0
        """
        return {self.scalar: self.weak_balance(coupling)}

    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        """Return an estimate of `-flux.n`, which `measure.fluxes` corrects by the residual."""
        return -dot(self.discrete_flux(scalars), self.n)
