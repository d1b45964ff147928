"""A manufactured solution, and the sources and boundary data that it needs."""

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.algorithms import expand_derivatives

from halocline.model.model import Model
from halocline.physics.calculus import Expr, times
from halocline.physics.states import ScalarState


class ExactSolution:
    """The fields of `[exact]`, as UFL."""

    def __init__(self, model: Model) -> None:
        table = model.spec.exact
        assert table
        self.model = model
        # The position lends the mesh to constant fields, so that UFL can differentiate them.
        self._vanishing = fd.Constant(0.0) * ufl.SpatialCoordinate(model.mesh)[0]
        self.velocity = ufl.as_vector(
            [self._field(entry, f"velocity.{i}") for i, entry in enumerate(table.velocity)]
        )
        self.pressure = self._field(table.pressure, "pressure")
        values = {name: self._field(source, name) for name, source in table.scalars.items()}
        scalars = {name: ScalarState(value, grad(value)) for name, value in values.items()}
        self.scalars = model.states(
            scalars, self.velocity, model.strain_rate(self.velocity, grad(self.velocity))
        )
        self.flow = model.flow(self.scalars)

    def _field(self, source: float | str, role: str) -> Expr:
        value = self.model.symbols(source, f"exact.{role}")
        return value if ufl.domain.extract_domains(value) else value + self._vanishing

    def _rate(self, field: Expr) -> Expr:
        if not self.model.spec.time:
            return ufl.zero(*field.ufl_shape)
        time = ufl.variable(self.model.symbols.time)
        return expand_derivatives(
            ufl.diff(ufl.replace(field, {self.model.symbols.time: time}), time)
        )

    @property
    def stress(self) -> Expr:
        """Return viscous stress - p I."""
        viscous = self.model.viscous_stress(self.flow.viscosity, grad(self.velocity))
        return viscous - self.pressure * ufl.Identity(self.model.dimension)

    @property
    def momentum_source(self) -> Expr:
        """Return what the exact fields leave of the momentum equation."""
        u = self.velocity
        pseudostress = self.stress - self.model.momentum_flux(u, u)
        rate = self.flow.capacity * self._rate(u)
        divergence = self.model.div(pseudostress)
        if self.model.domain.parts.is_revolved:
            hoop = self.model.hoop_strain(u) * ufl.Identity(2)
            around = self.model.viscous_stress(self.flow.viscosity, hoop)[0, 0] - self.pressure
            divergence -= ufl.as_vector([around / self.model.domain.radius, 0])
        return rate + self.model.resistance(self.scalars, u, u) - divergence - self.flow.force

    def relative_flux(self, name: str) -> Expr:
        """Return a scalar's flux by settling and diffusion, as the moving fluid sees it."""
        terms = self.model.scalar(name, self.scalars)
        diffusion = times(terms.diffusivity, self.scalars[name].gradient)
        return terms.settling + self.model.cross_flux(name, self.scalars) - diffusion

    def scalar_source(self, name: str) -> Expr:
        """Return what the exact fields leave of a scalar's equation."""
        terms, c = self.model.scalar(name, self.scalars), self.scalars[name]
        advection = terms.advection * dot(self.velocity, c.gradient)
        transport = advection + self.model.div(self.relative_flux(name))
        sink = self.model.sink(name, self.scalars, c.value)
        return terms.capacity * self._rate(c.value) + transport + sink
