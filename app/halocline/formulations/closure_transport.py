"""The transport of one of a closure's scalars, upwinded like any other."""

import math
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import dot, grad

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.closures.base import ClosureScalar
from halocline.expressions import parameters
from halocline.expressions.parsing import parse
from halocline.formulations.base import BROKEN, Coupling, Formulation, term
from halocline.formulations.jumps import Jumps, inflow
from halocline.formulations.stabilisation import Metric
from halocline.host.parallel import total, value_range
from halocline.mesh.domain import weighted
from halocline.model.data import Data
from halocline.model.turbulence import Turbulence, closure_speed
from halocline.model.wall_law import WallLaw
from halocline.physics.calculus import Expr, times


class ClosureTransport(Formulation):
    """A discontinuous scalar of a closure.

    Args:
        data: The case's coefficients and boundary data on the mesh.
        name: The scalar's name in the closure.
        declared: Its formulas.
    """

    family = BROKEN

    def __init__(self, data: Data, name: str, declared: ClosureScalar) -> None:
        super().__init__(data)
        model, self.declared = self.model, declared
        self.jumps, self._name = Jumps(model, self.degree), name
        # No scalar of the case's can have this name.
        self.scalar = self.add_unknown(f"turbulence.{name}", "scalar", self.family)
        self.scalar.group = self.scalar.name
        self.c, self.psi = self.scalar.function, self.scalar.test
        if model.assignment.solid:
            self.hold_at_zero(self.scalar, model.assignment.solid)
        typical = {"typical_speed": closure_speed(model), "typical_length": model.domain.length}
        self.size = parameters.evaluate(parse(declared.size), model.symbols.values | typical)

    def equations(self, coupling: Coupling) -> Equations:
        """Return the weak form, with upwinding and interior penalty.

            (dc/dt + u.grad c - source, psi) + ((viscosity + diffusivity) grad c, grad psi)
                + facet terms + <|u.n| (c - inlet value), psi> where fluid enters = 0

        The symmetry term takes the molecular viscosity alone, or Newton's method would cycle.
        """
        turbulence: Turbulence = coupling.scalars.turbulence
        model, c, psi, jumps, u = self.model, self.c, self.psi, self.jumps, coupling.velocity
        diffusivity = turbulence.viscosity + turbulence.defined(self.declared.diffusivity)
        law, test_law = partial(times, diffusivity), partial(times, turbulence.viscosity)
        stiffest, speed = diffusivity + turbulence.bound, dot(u, self.n)
        load = coupling.ddt(self.scalar) + dot(u, grad(c))
        load -= turbulence.implicit(self.declared.source)
        form = (load * psi + dot(law(grad(c)), grad(psi))) * self.dx
        form += self.stabilisation(coupling, diffusivity)

        def held_at(value: Expr) -> Expr:
            flux = jumps.wall_flux(law, stiffest, c, c - value)
            return flux * psi - dot(test_law(grad(psi)), self.n) * (c - value)

        def at_wall(wall: WallLaw) -> Expr:
            text = str(self.declared.wall)
            return held_at(turbulence.given(text, y_plus=wall.y_plus, wall_distance=wall.gap))

        for condition in model.assignment.flow:
            ds = weighted(self.ds(condition.patches), model.fluid)
            if condition.wall and self.declared.wall:
                form += term(at_wall(turbulence.wall_law(condition.wall)), ds)
            elif not condition.wall and (condition.velocity or condition.is_open):
                entering = turbulence.at_inlet(self.declared, condition)
                form -= term(inflow(speed) * (c - entering) * psi, ds)
                if condition.velocity:
                    # If it could not diffuse back into the inlet, k might grow without bound.
                    outward = dot(condition.value(self.data), self.n)
                    form += term(ufl.conditional(outward < 0, 1, 0) * held_at(entering), ds)
        if model.assignment.solid and self.declared.wall:
            integrand = at_wall(turbulence.wall_law(None))
            form += jumps.on_faces(model.fluid, lambda fluid, _: integrand(fluid))
        return {self.scalar: form}

    def stabilisation(self, coupling: Coupling, diffusivity: Expr) -> Any:
        """Return the terms between cells."""
        turbulence, jumps, c, psi = coupling.scalars.turbulence, self.jumps, self.c, self.psi
        law, test_law = partial(times, diffusivity), partial(times, turbulence.viscosity)
        stiffest, dS = diffusivity + turbulence.bound, jumps.between(self.model.fluid)
        form = jumps.diffusion(law, stiffest, None, c, psi, dS, test_law)
        return form + jumps.upwinding(dot(coupling.velocity, self.n), c, psi, 0)

    def energy(self) -> float:
        """Return the typical size of the balance, tested with the scalar, per volume."""
        return self.model.current_scales.top_speed / self.model.domain.length * self.size**2

    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Any]:
        """Return the size of its diagonal block over that of a mass matrix."""
        viscosity, speed = self.model.scales.viscosity, self.model.current_scales.top_speed
        diffusion = fd.Constant((self.degree + 2) ** 2 * viscosity) / spacing**2
        return {self.scalar: diffusion + fd.Constant(speed) / spacing + self.step_rate}

    def fill_first_guess(self, turbulence: Turbulence) -> None:
        """Give the scalar the closure's initial value, for the flow that the functions hold."""
        self.c.interpolate(ufl.as_ufl(turbulence.first_guess(self._name)))
        if self.scalar.held is not None:
            self.c.dat.data[self.scalar.held] = 0

    def _peak(self, values: np.ndarray) -> float:
        return value_range(self.mesh.comm, abs(values))[1]

    def relative_change(self, values: np.ndarray, change: np.ndarray) -> float:
        """Return the rms of a change at the nodes, as a share of the quantity there."""
        if not self.declared.is_logarithm:
            change = change / (abs(values) + 0.1 * self._peak(values) + 1e-4 * self.size)
        squares, count = total(self.mesh.comm, np.array([change @ change, len(change)]))
        return math.sqrt(squares / count)

    def clip(self, values: np.ndarray, change: np.ndarray) -> None:
        """Limit a change in place, so that at each node it is at most a factor of about 3."""
        if self.declared.is_logarithm:
            np.clip(change, -1, 1, out=change)
        else:
            sizes, peak = abs(values), self._peak(values) + 1e-3 * self.size
            # A fluid that starts from rest has none, and an inlet gives it all in the first step.
            jump = self.size * (self.model.is_timed and peak < 0.1 * self.size)
            least, most = -0.7 * sizes - 1e-3 * peak, 2 * sizes + 0.1 * peak
            np.clip(change, least - jump, most + jump, out=change)


class StabilisedClosureTransport(ClosureTransport):
    """A continuous scalar of a closure, on the nodes of the stabilised flow."""

    family, has_node_blocks = "CG", True

    def __init__(self, data: Data, name: str, declared: ClosureScalar) -> None:
        super().__init__(data, name, declared)
        self._metric = Metric(self.model, self.degree)
        self.jumps.penalty = self._metric.trace_constant * self.model.domain.inverse_height

    @override
    def stabilisation(self, coupling: Coupling, diffusivity: Expr) -> Any:
        """Return the streamline term."""
        c, u, turbulence = self.c, coupling.velocity, coupling.scalars.turbulence
        residual = self.model.timed_share * coupling.ddt(self.scalar) + dot(u, grad(c))
        residual -= turbulence.defined(self.declared.source) + diffusivity * ufl.div(grad(c))
        return residual / self._metric.rate(u, diffusivity, 0) * dot(u, grad(self.psi)) * self.dx
