"""A scalar in spectral elements: primal transport in Q_(k+1)."""

import firedrake as fd
import ufl
from typing_extensions import override

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Helmholtz
from halocline.formulations.base import Coupling, term
from halocline.formulations.separable import is_uniform, separable_on_box
from halocline.formulations.transport.primal import PrimalTransport
from halocline.model.assignment import Condition
from halocline.model.layers import starts_stably_layered
from halocline.model.symbols import Expr, Scalars, isotropic, with_eddy_viscosity


class SpectralTransport(PrimalTransport):
    """Primal transport on quadrilaterals and hexahedra, described for the matrix-free solvers."""

    def _transfer(self, condition: Condition, scalars: Scalars) -> Expr | None:
        """Return the coefficient of the scalar in a boundary's flux; None if its value is given."""
        if condition.kind == "value":
            return None
        if condition.kind == "inflow":
            return self.data.inflow_transfer(self.name, scalars, ufl.dot(self.flow.u, self.n))
        if condition.kind == "transfer":
            return self.model.symbols(condition.transfer, f"{condition.key}.transfer", scalars)
        return ufl.zero()

    @override
    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, whose skew term acts only on what departs from a stable layering.

        That term is `advection div u (c - reference) / 2`. Across layers it would turn the error in
        the divergence into buoyancy, and a fluid at rest would blow up.
        """
        equations, model = dict(super().equations(coupling)), self.model
        if self.share and model.spec.time and starts_stably_layered(model, self.name):
            layers = fd.Function(self.scalar.space).interpolate(self.data.initial_scalar(self.name))
            excess = (ufl.div(self.flow.u) - model.wells) * (layers - self.reference)
            advection = model.scalar(self.name, coupling.scalars).advection
            equations[self.scalar] -= term(self.share * advection * excess * self.psi, self.dx)
        return equations

    @override
    def describe_blocks(self, scalars: Scalars, rate: Expr) -> None:
        terms = self.model.scalar(self.name, with_eddy_viscosity(scalars, None))
        transfers = [(c.patches, self._transfer(c, scalars)) for c in self.conditions]
        natural = [(patches, transfer) for patches, transfer in transfers if transfer is not None]
        self.scalar.helmholtz = helmholtz = Helmholtz(
            diffusivity=isotropic(terms.diffusivity),
            rate=self.effective_capacity(terms.capacity) * rate
            + terms.reaction
            + self.constraint_rate,
            carrier=terms.advection * self.flow.u,
            on_boundary=sum(term(h * self.psi, self.ds(patches)) for patches, h in natural),
        )
        if is_uniform(terms.diffusivity, helmholtz.rate, *(h for _, h in natural)):
            by_patch = {patch: transfer for patches, transfer in transfers for patch in patches}
            helmholtz.separable = separable_on_box(self.model, [by_patch])
