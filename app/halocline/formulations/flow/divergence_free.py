"""A Brezzi-Douglas-Marini velocity that has no divergence, and a broken pressure.

After Cockburn, Kanschat and Schoetzau (2007). The normal velocity is continuous, and is imposed
strongly; tangential jumps are penalised, and upwinded. No pressure error reaches the velocity.
"""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import div, dot, grad, inner

from halocline.algebra.system import Equations, NullMode
from halocline.algebra.unknown import SchurModel, Unknown
from halocline.case.abilities import why_viscous_term_matters
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.jumps import Jumps, inflow
from halocline.model.assignment import Condition
from halocline.model.data import Data
from halocline.model.symbols import Expr, Scalars, isotropic, magnitude

ANCHOR_RATE = 0.1
"""In units of the viscous rate across the domain."""


class DivergenceFreeFlow(FlowFormulation):
    shows_jumps = is_divergence_free = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        model, self.jumps = self.model, Jumps(self.model)
        self.velocity = self.add_unknown("velocity", "velocity", "BDM")
        self.multiplier = self.add_unknown("pressure", "pressure", "DG")
        self.multiplier.local = False
        self.u, self.v = self.velocity.function, self.velocity.test
        self.p, self.q = self.multiplier.function, self.multiplier.test
        self.typical = model.flow(model.typical_scalars)

        flow, curves = model.assignment.flow, set(model.domain.parts.bent_patches)
        slips_on_curve = any(c.kind == "slip" and curves & set(c.patches) for c in flow)
        # Where the two viscous terms agree, the gradient is the cheaper.
        if slips_on_curve or why_viscous_term_matters(model.case):
            self.stress_factor = 2 if model.spec.flow.viscous_term == "symmetric" else 1

        self.velocity.strong = True
        self.velocity.boundary_values = [
            fd.DirichletBC(self.velocity.space, data.flow_condition(wall), tuple(wall.patches))
            for wall in flow
            if wall.kind != "traction"
        ]
        if model.assignment.is_closed and any(wall.data for wall in flow):
            self.velocity.outflow = fd.assemble(
                div(self.v) * self.dx(degree=self.degree + 4)
            ).dat.data_ro
        if model.freedom.turns:
            self.anchor_rate = fd.Constant(
                ANCHOR_RATE * model.scales.viscosity / model.domain.extent**2
            )
        for turn in () if model.freedom.is_steered else model.freedom.turns:
            self.add_anchor(self.velocity, turn, data.initial_velocity())

    def equations(self, coupling: Coupling) -> Equations:
        u, v, dx, terms = self.u, self.v, self.dx, self.model.flow(coupling.scalars)
        load = terms.capacity * coupling.ddt(self.velocity) + terms.resistance(u, coupling.velocity)
        momentum = (
            term(inner(load + self.anchoring(self.velocity), v), dx)
            - self.p * div(v) * dx
            + self._viscous_terms(terms.viscosity)
            + self._inertia(coupling.velocity)
            - self._forces(terms.force)
        )
        for opening in (c for c in self.model.assignment.flow if c.kind == "traction"):
            traction = self.given_traction(opening, coupling.scalars)
            momentum -= term(inner(traction, v), self.ds(opening.patches))
        return {self.velocity: momentum, self.multiplier: -self.q * div(u) * dx}

    def _forces(self, force: Expr) -> Any:
        """The part that is data gets a fine rule, so that a gradient in it moves no fluid."""
        given = self.typical.force if self.model.varies_in_space(None, "force") else 0 * force
        fine, share = self.dx(degree=2 * self.degree + 12), self.model.force_share
        return (
            term(share * inner(force - given, self.v), self.dx)
            + term(share * inner(given, self.v), fine)
            + term(inner(self.data.momentum_source(), self.v), self.dx)
        )

    def _stress(self, viscosity: Expr, gradient: Expr) -> Expr:
        return viscosity * (gradient + gradient.T if self.stress_factor == 2 else gradient)

    def _viscous_terms(self, viscosity: Expr) -> Any:
        u, v, jumps = self.u, self.v, self.jumps
        on_facets = jumps.from_inside(viscosity)

        def law(gradient: Expr) -> Expr:
            return self._stress(on_facets, gradient)

        size = self.typical.viscosity if self.model.varies_in_space(None, "viscosity") else None
        form = term(inner(self._stress(viscosity, grad(u)), grad(v)), self.dx)
        form += jumps.diffusion(law, on_facets, size, u, v)
        for wall in (c for c in self.model.assignment.flow if c.kind == "velocity"):
            gap, ds = u - self.data.flow_condition(wall), self.ds(wall.patches)
            form += term(inner(jumps.wall_flux(law, on_facets, u, gap), v), ds)
            form += jumps.wall_symmetry(law, v, gap, ds)
        return form

    def _inertia(self, carrier: Expr) -> Any:
        if not self.model.spec.flow.inertia:
            return 0
        u, v, speed = self.u, self.v, dot(carrier, self.n)
        form = -inner(ufl.outer(u, carrier), grad(v)) * self.dx + self.jumps.upwinding(
            speed, u, v, 1
        )
        for condition in self.model.assignment.flow:
            if condition.kind == "traction":
                form += speed * inner(u, v) * self.ds(condition.patches)
            elif condition.data:
                carried = speed * u + inflow(speed) * (self.data.flow_condition(condition) - u)
                form += inner(carried, v) * self.ds(condition.patches)
        return form

    def energy(self) -> float:
        scales = self.model.scales
        inertial = self.model.spec.flow.inertia * scales.top_speed / self.model.domain.length
        return (scales.least_resistance + inertial) * scales.top_speed**2

    def stiffnesses(self, spacing: float) -> dict[Unknown, Expr]:
        """Where the drag jumps, what counts is where the fluid moves."""
        scales, speed = self.model.scales, fd.Constant(self.model.scales.top_speed)
        viscous = (self.degree + 2) ** 2 * self.typical.viscosity / spacing**2
        damping = fd.Constant(scales.least_resistance) + self.typical.forchheimer * speed
        inertial = int(self.model.spec.flow.inertia) * speed / spacing
        own = viscous + damping + inertial + self.step_rate
        return {self.velocity: own, self.multiplier: 1 / (own * fd.Constant(spacing**2))}

    def describe_blocks(self, scalars: Scalars, rate: Expr) -> None:
        model, terms, scales = self.model, self.model.flow(scalars), self.model.scales
        p, q, viscous = self.multiplier.trial, self.q, None
        if scales.viscosity:
            least = fd.Constant(1e-12 * scales.viscosity)
            viscous = p * q / (self.stress_factor * terms.viscosity + least) * self.dx
        drag = isotropic(terms.drag) + 1.5 * terms.forchheimer * magnitude(self.u)
        damping = drag + terms.capacity * rate
        positive = damping + fd.Constant(1e-3 * scales.least_resistance)
        inside = (damping * p + dot(self.u, grad(p)) * int(model.spec.flow.inertia)) * q / positive
        carried = term(inside, self.dx)
        if model.spec.flow.inertia:
            speed = dot(self.u, self.n)
            carried += self.jumps.upwinding(speed, p, q / positive, 0)
            carried -= inflow(speed) * p * q / positive * ufl.ds(domain=self.mesh)
        self.multiplier.schur = SchurModel(self.velocity, viscous, positive, carried)

    def velocity_gradient(self, scalars: Scalars) -> Expr:
        return grad(self.u)

    def pressure(self) -> Expr:
        return self.p

    def pseudostress(self, scalars: Scalars) -> Expr:
        return self.pseudostress_of(self.u, self.p, self.model.flow(scalars).viscosity)

    def outflow_speed(self, condition: Condition, carrier: Expr) -> Expr:
        is_sealed = condition.kind != "traction" and not condition.data
        return ufl.zero() if is_sealed else dot(self.u, self.n)

    @cached_property
    def _at_nodes(self) -> tuple[Any, fd.Function]:
        space = fd.VectorFunctionSpace(self.mesh, "DG", self.degree + 1, variant="equispaced")
        return fd.get_interpolator(fd.interpolate(self.u, space)), fd.Function(space)

    def speeds(self) -> np.ndarray:
        interpolator, nodal = self._at_nodes
        interpolator.assemble(tensor=nodal)
        return np.asarray(np.linalg.norm(nodal.dat.data_ro, axis=1))

    def null_mode(self) -> NullMode | None:
        if not self.model.assignment.is_closed:
            return None
        sizes = fd.assemble(self.q * self.dx).dat.data_ro
        mean = sizes / self.mesh.comm.allreduce(sizes.sum())
        return NullMode(self.multiplier, np.ones(len(sizes)), mean)
