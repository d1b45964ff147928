"""A scalar in spectral elements: primal transport in Q_(k+1)."""

import firedrake as fd
import ufl
from typing_extensions import override

from halocline.algebra.helmholtz import Helmholtz, is_uniform
from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling, term
from halocline.formulations.separable import has_diagonal_mass, key_against_box, separable_on_box
from halocline.formulations.transport.primal import PrimalTransport
from halocline.model.assignment import patches_under
from halocline.model.layers import starts_stably_layered
from halocline.physics.calculus import Expr, isotropic
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import RobinFlux
from halocline.physics.states import States


class SpectralTransport(PrimalTransport):
    """Primal transport on quadrilaterals and hexahedra, described for the matrix-free solvers."""

    has_tensor_cells = True

    def smoothed(self, scalars: States) -> States:
        """Return the states that the solvers take, which have no eddy viscosity."""
        return scalars.molecular

    @override
    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, whose skew term acts only on what departs from a stable layering.

        That term is `advection div u (c - reference) / 2`. Across layers it would turn the error in
        the divergence into buoyancy, and a fluid at rest would blow up.
        """
        equations, model = dict(super().equations(coupling)), self.model
        if self.share and model.is_timed and starts_stably_layered(model, self.name):
            layers = fd.Function(self.scalar.space).interpolate(self.data.initial_scalar(self.name))
            excess = model.density.continuity(ufl.div(self.flow.u)) * (layers - self.reference)
            advection = model.scalar(self.name, coupling.scalars).advection
            equations[self.scalar] -= term(self.share * advection * excess * self.psi, self.dx)
        return equations

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        terms = self.model.scalar(self.name, self.smoothed(scalars))
        speed, laws = ufl.dot(self.flow.u, self.n), among(self.conditions, RobinFlux)
        natural = [(given.patches, given.slope(self.data, scalars, speed)) for given in laws]
        on_boundary = sum(term(h * self.psi, self.ds(patches)) for patches, h in natural)
        by_patch = {patch: transfer for patches, transfer in natural for patch in patches}
        by_patch |= dict.fromkeys(patches_under(self.valued))
        model, is_even = self.model, is_uniform(*(h for _, h in natural))
        separable = separable_on_box(model, [by_patch]) if is_even else None
        # Beside a solve of Stokes flow, implicit advection costs little, and saves many steps.
        is_creeping = not model.scales.capacity
        off_the_box = key_against_box(model)
        causes = {
            off_the_box: bool(off_the_box),
            **{
                f"scalars.{self.name}.{key}": not is_uniform(getattr(terms, key))
                for key in ("diffusivity", "capacity", "reaction")
            },
            "[boundary]": not separable,
            "flow.capacity": is_creeping,
        }
        has_plain_walls = bool(separable) or not isinstance(on_boundary, ufl.Form)
        self.scalar.helmholtz = Helmholtz(
            self.scalar.space,
            diffusivity=isotropic(terms.diffusivity),
            rate=self.effective_capacity(terms.capacity) * rate
            + terms.reaction
            + self.constraint_rate,
            carrier=terms.advection * self.flow.u,
            on_boundary=on_boundary,
            is_whole=has_plain_walls
            and not is_creeping
            and not ufl.as_ufl(terms.diffusivity).ufl_shape,
            cause=next((key for key, holds in causes.items() if holds), ""),
            separable=separable,
            has_diagonal_mass=has_diagonal_mass(model) and bool(self.capacity),
        )
