"""A continuous scalar with streamline upwinding (Brooks and Hughes, 1982), and weak values."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import dot, grad

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.formulations.base import Coupling
from halocline.formulations.flow.stabilised import StabilisedFlow
from halocline.formulations.stabilisation import Metric, divergence_of
from halocline.formulations.transport.contacts import Contacts, contacts_of
from halocline.formulations.transport.redistribution import shared_out
from halocline.formulations.transport.weak_values import WeakValueTransport
from halocline.host.parallel import value_range
from halocline.mesh.cell_faces import CellFaces, shares_of
from halocline.mesh.domain import weighted
from halocline.model.data import Data
from halocline.physics.calculus import Expr, derivative, is_zero, isotropic
from halocline.physics.conditions.scalar_primitives import Dirichlet, FluxLaw, RobinFlux
from halocline.physics.states import States


class StabilisedTransport(WeakValueTransport):
    """Transport in a continuous scalar that shares the nodes of the stabilised flow."""

    takes_curved_cells = has_node_blocks = True

    def __init__(self, data: Data, name: str, flow: StabilisedFlow) -> None:
        super().__init__(data, name, flow)
        self.scalar.boundary_values, self.metric = [], Metric(self.model, self.degree)
        self.jumps.penalty = self.metric.trace_constant * self.model.domain.inverse_height
        # On the flow's own nodes the skew form conserves too, and it makes no energy.
        self.is_conservative, self.share = self.share > 0, min(self.share, 0.5)
        self._steering = flow.steering(flow.u)
        self.dx = weighted(self.dx, self.present)
        self._on_faces: dict[str, Any] = {}
        self._contacts: Contacts | None = None
        if contacts_of(self.model, name):
            jump = self.add_unknown(f"{name}_jump", "jump", "CG")
            self._contacts = Contacts(self.model, self.scalar, jump, flow.quadrature_degree)
            self.evolving_unknowns.append(jump)
            self.c, self.shows_jumps = self.from_unknowns(lambda unknown: unknown.function), True

    @override
    def from_unknowns(self, view: Callable[[Unknown], Expr]) -> Expr:
        if not self._contacts:
            return view(self.scalar)
        return view(self.scalar) + self._contacts.is_far * view(self._contacts.jump)

    @override
    def function(self) -> fd.Function:
        return self._contacts.broken() if self._contacts else self.scalar.function

    @override
    def fill(self, unknown: Unknown, field: Expr) -> None:
        if self._contacts:
            self._contacts.fill(field)
        else:
            super().fill(unknown, field)

    @override
    def mend_interpolated(self, entries: Callable[[Unknown], np.ndarray]) -> None:
        if self._contacts:
            self._contacts.gather(*map(entries, self.evolving_unknowns))

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        return dict.fromkeys(self.evolving_unknowns, super().stiffnesses(spacing)[self.scalar])

    def hold_where_absent(self) -> None:
        """Keep the scalar at zero inside the solids that it is absent from."""
        absent = self.model.assignment.absent[self.name]
        self.scalar.held = self.model.domain.entries_only_in(self.scalar.space, absent)

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, with the residual r of the scalar's equation and its time tau.

            (load, psi) + (flux, grad psi) + <given flux, psi> + (tau r, a.grad psi) = 0

        a is the velocity of the scalar's waves. The flux has the flow's u + u', so that a uniform
        scalar stays so. Values are imposed by Nitsche's method.
        """
        form = self.weak_balance(coupling) + self.upwinding(coupling) + self.along_sheets()
        for condition, speed, ds in self.boundary_pieces(Dirichlet):
            form += self.weak_value(condition, speed, ds, coupling.scalars)
        for face in self.model.assignment.faces[self.name].values():
            form += self.through_face(face, coupling.scalars, self.psi)
        return self.by_equation(form, self.across_contact(coupling.scalars))

    def across_contact(self, scalars: States) -> Any:
        """Return the conduction across contacts, which the jump's equation alone has."""
        return self._contacts.conduction(scalars) if self._contacts else 0

    @override
    def by_equation(self, form: Any, of_jump: Any = 0) -> dict[Unknown, Any]:
        if not self._contacts:
            return {self.scalar: form}
        jump = self._contacts.jump
        beyond = ufl.replace(form, {self.psi: self._contacts.is_far * jump.test})
        return {self.scalar: form, jump: beyond + of_jump}

    def through_face(self, face: FluxLaw, scalars: States, test: Expr) -> Any:
        """Return the tested flux that a condition takes from a solid's face."""
        if face.key not in self._on_faces:
            domain, absent = self.model.domain, self.model.assignment.absent[self.name]
            shares = shares_of(domain, face.patches, absent)
            faces = CellFaces(domain, shares > 0, self.flow.quadrature_degree, face.key)
            self._on_faces[face.key] = faces.weighted(shares)
        return face.law_in(self.model, scalars) * test * self._on_faces[face.key]

    @override
    def felt_speed(self, condition: RobinFlux, speed: Expr, scalars: States) -> Expr:
        """Return a speed with which an inflow holds its value no harder than a wall's cell would.

        Held harder, the scalar oscillates where inflow turns to outflow.
        """
        if (weight := condition.inflow_weight) == 1 or is_zero(speed):
            return speed
        terms, function = self.model.scalar(self.name, scalars), self.flow.velocity.function
        speed = ufl.replace(speed, {function: self._steering})
        wall = 2 * self.jumps.penalty * isotropic(terms.diffusivity)
        excess = (weight - 1) * wall / (wall + (weight - 1) * abs(terms.advection * speed) + 1e-100)
        return speed * (1 + excess) / weight

    def _waves(self, scalars: States) -> Expr:
        """Return the capacity times the velocity at which a disturbance travels."""
        value = ufl.variable(scalars[self.name].value)
        settling = self.model.scalar(self.name, scalars.with_value(self.name, value)).settling
        carried = self.model.scalar(self.name, scalars).advection * self._steering
        return carried if is_zero(settling) else carried + derivative(settling, value)

    def upwinding(self, coupling: Coupling) -> Any:
        """Return the streamline term, which is stable with no diffusion."""
        model, c, scalars = self.model, self.c, coupling.scalars
        terms, waves = model.scalar(self.name, scalars), self._waves(scalars)
        if is_zero(waves):
            return 0
        residual = model.timed_share * self.storage(coupling) + terms.advection * dot(
            self.flow.u, grad(c)
        )
        residual += model.sink(self.name, scalars, c) - self.data.scalar_source(self.name)
        residual -= divergence_of(
            terms.diffusivity, model.scalar(self.name, scalars.molecular).diffusivity, c
        )
        if ufl.domain.extract_domains(
            drift := terms.settling + model.cross_flux(self.name, scalars)
        ):
            residual += ufl.div(drift)
        rate = self.metric.rate(waves, isotropic(terms.diffusivity), terms.reaction)
        return residual / rate * dot(waves, grad(self.psi)) * self.dx

    @cached_property
    def _amounts(self) -> np.ndarray:
        """Return what each node stores for a unit of the scalar."""
        capacity = self.typical.capacity if self.model.varies_in_space(self.name, "capacity") else 1
        return np.array(fd.assemble(capacity * self.psi * self.dx).dat.data_ro)

    def limit(self, values: np.ndarray, low: float, high: float) -> None:
        """Bring this rank's nodal values within bounds, and keep the scalar's amount."""
        is_free = np.ones(len(values), dtype=bool)
        is_free[[] if self.scalar.held is None else self.scalar.held] = False
        least, most = value_range(self.mesh.comm, values[is_free])
        if least < low or most > high:
            ends = max(low, least), min(high, most)
            amounts = self._amounts[is_free]
            values[is_free] = shared_out(self.mesh.comm, amounts, values[is_free], *ends)
