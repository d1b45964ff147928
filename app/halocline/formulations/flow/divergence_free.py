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

from halocline.algebra.forms import CachedInterpolation
from halocline.algebra.system import Equations
from halocline.formulations.base import Coupling, term
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.formulations.jumps import inflow
from halocline.model.data import Data
from halocline.model.symbols import Expr

ANCHOR_RATE = 0.1
"""In units of the viscous rate across the domain."""


class DivergenceFreeFlow(VelocityPressureFlow):
    shows_jumps = is_divergence_free = True
    families, imposed = ("BDM", "DG"), ("velocity", "slip")

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        model, flow = self.model, self.model.assignment.flow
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
            - self.tractions(coupling.scalars)
        )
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

    def _viscous_terms(self, viscosity: Expr) -> Any:
        u, v, jumps = self.u, self.v, self.jumps
        on_facets = jumps.from_inside(viscosity)

        def law(gradient: Expr) -> Expr:
            return self.stress_of(on_facets, gradient)

        size = self.typical.viscosity if self.model.varies_in_space(None, "viscosity") else None
        form = term(inner(self.stress_of(viscosity, grad(u)), grad(v)), self.dx)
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

    @cached_property
    def _at_nodes(self) -> CachedInterpolation:
        space = fd.VectorFunctionSpace(self.mesh, "DG", self.degree + 1, variant="equispaced")
        return CachedInterpolation(self.u, space)

    def speeds(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self._at_nodes.values(), axis=1))

    def carried_across_facets(self, p: Expr, q: Expr) -> Any:
        speed = dot(self.u, self.n)
        return self.jumps.upwinding(speed, p, q, 0) + super().carried_across_facets(p, q)

    def energy(self) -> float:
        scales = self.model.scales
        inertial = self.model.spec.flow.inertia * scales.top_speed / self.model.domain.length
        return (scales.least_resistance + inertial) * scales.top_speed**2
