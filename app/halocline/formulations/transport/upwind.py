"""A broken scalar of degree k + 1, with upwinded advection and interior-penalty diffusion."""

from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import dot

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.formulations.base import BROKEN, Coupling
from halocline.formulations.jumps import jump
from halocline.formulations.transport.contacts import contacts_of
from halocline.formulations.transport.limiter import Limiter
from halocline.formulations.transport.weak_values import WeakValueTransport
from halocline.host.parallel import value_range
from halocline.mesh.domain import weighted
from halocline.model.assignment import patches_under
from halocline.physics.calculus import Expr, is_zero, times
from halocline.physics.conditions.scalar_primitives import Dirichlet, FluxLaw, Joint
from halocline.physics.states import States


class UpwindTransport(WeakValueTransport):
    """Transport in a discontinuous scalar, whose balance in a cell is that of a continuous one."""

    scalar_family = BROKEN
    error_factors = (0.25, 1.0)
    shows_jumps = takes_curved_cells = takes_axis = True

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form: symmetric interior penalty (Arnold, 1982), with upwinding.

            (load, psi) + (flux, grad psi) + <given flux, psi> + facet terms = 0

        `Jumps.diffusion` and `Jumps.upwinding` print the facet terms. Values are imposed by
        Nitsche's method.
        """
        c, psi, jumps, scalars = self.c, self.psi, self.jumps, coupling.scalars
        law, diffusivity = self._diffusion(scalars)
        test_law = self._diffusion(scalars.molecular)[0]
        varies = self.model.varies_in_space(self.name, "diffusivity")
        size = self.typical.diffusivity if varies else None

        form = (
            self.weak_balance(coupling)
            + jumps.diffusion(law, diffusivity, size, c, psi, self._conducting_facets, test_law)
            + self.transfer_to_solids(scalars)
            + self.upwinding(scalars)
            + self._settling_across_facets(scalars)
            + self.across_contact(scalars)
            + self.along_sheets()
        )
        if not is_zero(stiffness := self.sheets.stiffness):
            form += ufl.avg(stiffness) * jump(c) * jump(psi) * self._conducting_facets
        for other, cross in self.model.cross_diffusivities(self.name, scalars).items():
            cross, dS = (
                jumps.from_inside(cross),
                weighted(
                    jumps.between(self.present * self.model.scalar_indicators[other]),
                    self._is_joined,
                ),
            )
            form += jumps.diffusion(
                partial(times, cross), cross, size, scalars[other].value, psi, dS
            )
        for condition, speed, ds in self.boundary_pieces(Dirichlet):
            form += self.weak_value(condition, speed, ds, scalars)
        for face in self.model.assignment.faces[self.name].values():
            form += self.through_face(face, scalars, psi)
        return {self.scalar: form}

    def upwinding(self, scalars: States) -> Any:
        """Return the advection across facets, which is stable with no diffusion."""
        advection = self.jumps.from_inside(self.model.scalar(self.name, scalars).advection)
        speed = advection * dot(self.flow.u, self.n)
        return self.jumps.upwinding(speed, self.c - self.reference, self.psi, self.share)

    def through_face(self, face: FluxLaw, scalars: States, test: Expr) -> Any:
        """Return the tested flux that a condition takes from a solid's face."""
        flux = face.law_in(self.model, scalars) * test
        return self.model.sampler.faces.integral(self.name, flux, face.patches)

    @property
    def _contacts(self) -> list[Joint]:
        return contacts_of(self.model, self.name)

    @cached_property
    def _is_joined(self) -> Expr:
        """Return 0 on the facets that have a contact, and 1 on the others."""
        if not self._contacts:
            return 1
        is_joined = fd.Function(self.model.domain.facet_space).assign(1)
        entries = is_joined.dat.data
        for patch in patches_under(self._contacts):
            entries[self.model.domain.own_facets(patch)] = 0
        return is_joined("+")

    def across_contact(self, scalars: States) -> Any:
        """Return <contact [c], [psi]>, in series with any law of the wall."""
        model, form = self.model, 0
        for contact in self._contacts:
            conductance = model.symbols(contact.laws["contact"], f"{contact.key}.contact", scalars)
            if is_zero(conductance):
                continue
            conductance = ufl.avg(conductance)
            if self._has_law_on_faces:
                resistance = model.fluid / self.jumps.from_inside(self.by_wall_law(None, scalars))
                conductance = conductance / (1 + 2 * conductance * ufl.avg(resistance))
            weight = ufl.as_ufl(model.domain.circumference * self.present)
            weight = ufl.min_value(weight("+"), weight("-"))
            dS = model.sampler.faces.measure(contact.patches)
            form += conductance * weight * jump(self.c) * jump(self.psi) * dS
        return form

    def hold_where_absent(self) -> None:
        """Keep the scalar at zero in the solids that it is absent from."""
        self.hold_at_zero(self.scalar, self.model.assignment.absent[self.name])

    @property
    def _has_law_on_faces(self) -> bool:
        return self.model.has_wall_law and bool(self.model.assignment.solid)

    @property
    def _conducting_facets(self) -> Any:
        dS = weighted(self.jumps.between(self.present), self._is_joined)
        return weighted(dS, 1 - jump(self.model.fluid) ** 2) if self._has_law_on_faces else dS

    def transfer_to_solids(self, scalars: States) -> Any:
        """Return <transfer [c], [psi]> on the solids' faces, by a closure's law of the wall."""
        if not self._has_law_on_faces:
            return 0
        transfer = self.jumps.from_inside(self.by_wall_law(None, scalars))
        gaps = self._is_joined * jump(self.c) * jump(self.psi)
        if not isinstance(self.present, int):
            gaps *= self.present("+") * self.present("-")
        return self.jumps.on_faces(self.model.fluid, lambda fluid, _: transfer(fluid) * gaps)

    def _settling_across_facets(self, scalars: States) -> Any:
        """Return Rusanov's flux, which is the upwind one for a constant settling velocity."""
        flux, speed = self._settling(scalars, scalars[self.name].value)
        if is_zero(flux):
            return 0
        damping = ufl.max_value(speed("+"), speed("-")) * jump(self.c)
        return (jump(flux) + damping) / 2 * jump(self.psi) * self.jumps.between(self.model.fluid)

    @cached_property
    def _limiter(self) -> Limiter:
        """Return a limiter that keeps the integral of the scalar times its capacity."""
        least = fd.Constant(1e-30 * self.capacity or 1.0)
        capacity = ufl.max_value(self.typical.capacity, least) if self._stores else 1
        present = self.present if isinstance(self.present, int) else self.present + 1e-30
        dx = weighted(self.dx, capacity * present)
        return Limiter(self.scalar.space, dx, self.jumps.between(self.present))

    @property
    def _stores(self) -> bool:
        return self.model.varies_in_space(self.name, "capacity")

    def limit(self, values: np.ndarray, low: float, high: float) -> None:
        """Bring this rank's values of the scalar within bounds, and keep its amount."""
        held = self.scalar.held
        if held is not None:
            values[held] = low if np.isfinite(low) else high
        self._limiter.apply(values, low, high)
        if held is not None:
            values[held] = 0

    def fill(self, unknown: Unknown, field: Expr) -> None:
        """Project a field, which keeps each cell's amount, and limit it to its own range."""
        dx, values = self.dx(degree=2 * self.degree + 10), unknown.function.dat
        load = fd.assemble(field * self.psi * dx)
        inverse = fd.assemble(fd.Tensor(unknown.trial * self.psi * dx).inv).petscmat
        with load.dat.vec_ro as source, values.vec_wo as target:
            inverse.mult(source, target)
        samples = fd.Function(
            fd.FunctionSpace(self.mesh, "DG", 2 * self.degree + 4, variant="equispaced")
        )
        low, high = value_range(self.mesh.comm, samples.interpolate(field).dat.data_ro)
        # With a margin, a smooth peak keeps its full accuracy.
        margin = 0.01 * (high - low)
        self._limiter.apply(values.data, low - margin, high + margin)
        if bounds := self.model.given_bounds.get(self.name):
            self.limit(values.data, *bounds)
