"""A Brezzi-Douglas-Marini velocity that has no divergence, and a broken pressure.

After Cockburn, Kanschat and Schoetzau (2007). The normal velocity is continuous, and is imposed
strongly; tangential jumps are penalised, and upwinded. No pressure error reaches the velocity.

Round an axis the unknown is the velocity times the radius, whose plain divergence vanishes. It is
one degree higher, so that the velocities still hold all polynomials of degree k + 1.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import div, dot, grad, inner

from halocline.algebra.forms import CachedInterpolation
from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.base import BoundaryTerms
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.formulations.jumps import Law, inflow, jump
from halocline.mesh.domain import weighted
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.conditions.flow_primitives import FlowCondition, Velocity
from halocline.physics.states import States

RIGID = 1e30
"""In the weights of an average, a solid is this much stiffer than the fluid."""
AXIS_WEIGHT = 1e3
"""Over the rate at which the flow crosses a cell, or diffuses across it."""
RATES_SPANNED = 100
"""To each side of the typical strain rate, by this factor."""


class DivergenceFreeFlow(VelocityPressureFlow):
    """Flow in an H(div) velocity, whose divergence is zero in every cell."""

    shows_jumps = is_divergence_free = True
    takes_curved_cells = takes_axis = takes_density = takes_flow_rate = True
    families = "BDM", "DG"
    error_factors = (0.25, 1.2)

    def __init__(self, data: Data) -> None:
        model, parts = data.model, data.model.domain.parts
        self._is_revolved = parts.is_revolved
        self._mean_radius = fd.Constant(parts.mean_circumference / (2 * np.pi))
        self.least_degree = model.degree + self._is_revolved
        # Round an axis no rule is exact, and only the skew form then makes no energy.
        self.conservative_share = 0.5 if self._is_revolved else 1
        if model.density.varies:
            self.conservative_share = 0
        super().__init__(data)
        self.velocity.least_order = self.pressure_unknown.least_order = int(self._is_revolved)
        if self._is_revolved:
            self.jumps.penalty += (self.degree + 2) ** 2 / model.domain.radius
        if model.assignment.solid:
            self.hold_in_solids()
        keeps_volume = not (model.has_wells or model.density.varies)
        if model.closed_compartments and model.assignment.is_driven and keeps_volume:
            dx = self.dx(degree=self.degree + 4)
            outflows = (
                compartment.indicator * self._div(self.velocity.test) * dx
                for compartment in model.closed_compartments
            )
            self.velocity.outflow = np.array([fd.assemble(form).dat.data_ro for form in outflows])

    @property
    @override
    def imposed_at_nodes(self) -> list[FlowCondition]:
        return [given for given in self.model.assignment.flow if not given.is_open]

    def hold_in_solids(self) -> None:
        """Keep the velocity at zero in the solids and on their faces."""
        self.hold_at_zero(self.velocity, self.model.assignment.solid)

    @override
    def field(self, function: Expr) -> Expr:
        if not self._is_revolved:
            return function
        return self._mean_radius / self.model.domain.radius * function

    @override
    def stored(self, field: Expr) -> Expr:
        if self._is_revolved:
            return self.model.domain.radius / self._mean_radius * field
        if is_zero(field) or ufl.domain.extract_domains(field):
            return field
        # Firedrake's cache would give straight and curved cells one kernel for a uniform field.
        return field + fd.Constant(0.0) * ufl.SpatialCoordinate(self.mesh)

    def _div(self, function: Expr) -> Expr:
        """Return div(u) of the physical velocity. Round an axis the unknown is r u."""
        return self.field(div(function))

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, after Cockburn, Kanschat and Schoetzau (2007).

            (capacity du/dt + resistance - force, v) + a(u, v) + c(u; u, v) - (p, div v) = <t, v>
            -(q, div u) = 0

        a is the viscous term with interior penalty, c the upwinded convection, and t the traction.
        """
        u, v, dx, terms = self.u, self.v, self.dx, self.model.flow(coupling.scalars)
        carrier = self.model.density.of(coupling.scalars) * coupling.velocity
        change = terms.capacity * self.field(coupling.ddt(self.velocity))
        load = (
            change
            + self.model.resistance(coupling.scalars, u, coupling.velocity)
            + self.constraint_term(self.velocity)
        )
        momentum = (
            term(inner(load, v), dx)
            - self.p * self._div(self.velocity.test) * dx
            + self._viscous_terms(coupling.scalars)
            + self.bed_friction(coupling.scalars)
            + self._inertia(carrier)
            - self._forces(terms.force)
            + self.well_momentum()
            + self._on_axis()
            + self.boundary_equations(carrier, coupling.scalars)[self.velocity]
        )
        # A solid's pressure is in no other equation, and this makes it zero.
        stiffness = self.stiffnesses(fd.Constant(self.model.domain.spacing))[self.pressure_unknown]
        in_solids = (1 - self.model.fluid) * stiffness * self.p
        if self.model.density.varies:
            continuity = self._mass_flux(coupling.scalars) + term(
                -self.q * self.model.density.continuity(in_solids), dx
            )
        else:
            continuity = self.continuity(self._div(self.velocity.function) + in_solids)
        return {self.velocity: momentum, self.pressure_unknown: continuity}

    def _mass_flux(self, scalars: States) -> Any:
        """Return -(q, div(rho u)), by parts, so that each cell keeps its mass."""
        flux, q, degree = self.model.density.of(scalars) * self.u, self.q, self.quadrature_degree
        across = jump(dot(flux, self.n)) / 2 * jump(q) * self.jumps.dS
        ds = self.ds(self.model.domain.parts.boundaries.all_patches())(degree=degree)
        return term(dot(flux, grad(q)), self.dx) - across - dot(flux, self.n) * q * ds

    def _on_axis(self) -> Any:
        """Return the penalty that holds r u_z at zero on the axis, however low the viscosity.

        With no divergence, u_r then vanishes there too.
        """
        model, patches = self.model, self.model.domain.parts.axis_patches
        if not patches:
            return 0
        inverse_height = model.domain.inverse_height
        viscous = (self.degree + 2) ** 2 * fd.Constant(model.scales.viscosity) * inverse_height**2
        rate = viscous + int(model.has_inertia) * model.speed * inverse_height
        weight = AXIS_WEIGHT * 2 * np.pi * self._mean_radius**2 * rate * model.fluid
        tangential = self.velocity.function[1] * self.velocity.test[1]
        return weight * tangential * ufl.ds(tuple(patches), domain=self.mesh)

    def _forces(self, force: Expr) -> Any:
        """Return (force, v). Data get a fine rule, so that a gradient in them moves no fluid."""
        given = self.typical.force if self.model.varies_in_space(None, "force") else 0 * force
        fine, share = self.dx(degree=2 * self.degree + 12), self.model.force_share
        return (
            term(share * inner(force - given, self.v), self.dx)
            + term(share * inner(given, self.v), fine)
            + term(inner(self.data.momentum_source(), self.v), self.dx)
        )

    def _on_facets(self, scalars: States) -> tuple[Law, Expr, Law]:
        """Return the stress, the penalty's viscosity, and the test function's stress.

        If the last two followed the strain rate, the equations would not be monotone, and Newton's
        method would stall where the fluid yields. So they take the extremes over a range of rates.
        For the same reason they take the bound of an eddy viscosity, and none of it.
        """
        model, inside = self.model, self.jumps.from_inside
        viscosity = inside(model.flow(scalars).viscosity)
        molecular = scalars.molecular
        least = most = inside(model.flow(molecular).viscosity)
        if model.follows_strain_rate:
            ends = []
            for factor in (1 / RATES_SPANNED, RATES_SPANNED):
                rate = factor * model.symbols.typical_strain_rate
                ends.append(inside(model.flow(replace(molecular, strain_rate=rate)).viscosity))
            least, most = ufl.min_value(*ends), ufl.max_value(*ends)
        if scalars.turbulence:
            most = 2 * (most + model.density.of(scalars) * self.smoothed(scalars).eddy_viscosity)
        return partial(self.stress_of, viscosity), most, partial(self.stress_of, least)

    def smoothed(self, scalars: States) -> States:
        """Return the states that the penalty takes, with the eddy viscosity's bound."""
        return replace(scalars, eddy_viscosity=scalars.turbulence.bound)

    def by_wall_law(self, wall: FlowCondition | None, scalars: States) -> Expr:
        """Return the friction over the slip on a wall, or with None on a solid's face."""
        return self.model.density.of(scalars) * scalars.turbulence.wall_law(wall).friction

    def _viscous_terms(self, scalars: States) -> Any:
        """Return (stress(u), grad v), with the interior penalty."""
        u, v, jumps, model = self.u, self.v, self.jumps, self.model
        viscosity, (law, stiffest, test_law) = (
            model.flow(scalars).viscosity,
            self._on_facets(scalars),
        )
        size = self.typical.viscosity if model.varies_in_space(None, "viscosity") else None
        hoop = self.stress_factor * viscosity * model.hoop_strain(u) * model.hoop_strain(v)
        form = term(inner(self.stress_of(viscosity, grad(u)), grad(v)) + hoop, self.dx)
        dS = None
        if model.assignment.solid and model.has_wall_law:
            friction, dS = self.by_wall_law(None, scalars), jumps.between(model.fluid)
            slip = inner(jump(u), jump(v))
            form += jumps.on_faces(model.fluid, lambda fluid, _: friction(fluid) * slip)
            size = None
        elif model.assignment.solid:
            # On a solid's face this leaves the terms of a wall, doubled penalty and all.
            rigidity = RIGID * (1 - model.fluid) + model.fluid
            stiffest, size = rigidity * stiffest, rigidity * size
        return form + jumps.diffusion(law, stiffest, size, u, v, dS, test_law)

    def bed_friction(self, scalars: States) -> Any:
        """Return the slip law of Beavers and Joseph (1967), where fluid meets a Darcy bed.

            (alpha sqrt(viscosity drag) (u - u_bed)_t, v)

        The viscosity and v are the fluid's, and the drag is the bed's along the facet.
        """
        model, inside, n = self.model, self.jumps.from_inside, self.n
        if not model.has_beds:
            return 0
        terms, alpha = model.flow(scalars), model.coefficient(None, "beavers_joseph", scalars)
        drag = terms.drag
        if drag.ufl_shape:
            drag = (ufl.tr(drag) - dot(n, dot(drag, n))) / (self.dimension - 1)
        typical, friction = inside(self.typical.viscosity), 0
        viscosity, drag = inside(terms.viscosity), inside(drag)
        for fluid, bed in ("+-", "-+"):
            is_bed = ufl.And(ufl.gt(typical(fluid), 0), ufl.le(typical(bed), 0))
            rate = ufl.sqrt(ufl.conditional(is_bed, viscosity(fluid) * drag(bed), 0) + 1e-200)
            slip = self.u(fluid) - self.u(bed)
            friction += _restricted(alpha, fluid) * rate * inner(slip, self.v(fluid))
        return term(friction, self.jumps.between(model.fluid))

    def at_velocity(self, condition: Velocity, carrier: Expr, scalars: States) -> BoundaryTerms:
        """Return Nitsche's terms or the law of the wall. The normal force is in the residual."""
        gap, ds = self.u - condition.value(self.data), self.ds(condition.patches)
        wetted, form = weighted(ds, self.model.fluid), 0
        if condition.wall:
            friction = self.by_wall_law(condition.wall, scalars) * gap
        else:
            law, stiffest, test_law = self._on_facets(scalars)
            friction = self.jumps.wall_flux(law, stiffest, self.u, gap)
            form = self.jumps.wall_symmetry(test_law, self.v, gap, wetted)
        if self.model.has_inertia and condition.velocity:
            carried = self.carried_out(carrier) - inflow(dot(carrier, self.n)) * gap
            form += inner(carried, self.v) * ds
        return BoundaryTerms(
            {self.velocity: form + term(inner(friction, self.v), wetted)}, friction
        )

    def _inertia(self, carrier: Expr) -> Any:
        """Return -(u x w, grad v) + <w.n u_upwind, [v]>, for the carrying velocity w."""
        if not self.model.has_inertia:
            return 0
        u, v, speed, share = self.u, self.v, dot(carrier, self.n), self.conservative_share
        form = -share * inner(ufl.outer(u, carrier), grad(v)) * self.dx
        form += term((1 - share) * inner(dot(grad(u), carrier), v), self.dx)
        form += self.jumps.upwinding(speed, u, v, share)
        return form + self.backflow_loss(carrier)

    @cached_property
    def _at_nodes(self) -> CachedInterpolation:
        space = fd.VectorFunctionSpace(self.mesh, "DG", self.degree + 1, variant="equispaced")
        return CachedInterpolation(self.u, space, from_inside=self._is_revolved)

    @override
    def speeds(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self._at_nodes.values(), axis=1))

    @override
    def carried_across_facets(self, p: Expr, q: Expr) -> Any:
        speed = dot(self.u, self.n)
        return self.jumps.upwinding(speed, p, q, 0) + super().carried_across_facets(p, q)

    @override
    def energy(self) -> float:
        return self.energy_with_inertia()


def _restricted(coefficient: Expr, side: str) -> Expr:
    return coefficient if is_zero(coefficient) else coefficient(side)
