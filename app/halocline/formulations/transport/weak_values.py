"""What the transports share whose boundary values hold by Nitsche's method."""

from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
import ufl
from typing_extensions import override
from ufl import dot, grad

from halocline.algebra.unknown import Unknown
from halocline.formulations.base import term
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.jumps import Jumps, Law, inflow
from halocline.formulations.transport.primal import ContinuousTransport
from halocline.formulations.transport.sheets import Sheets
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero, times
from halocline.physics.conditions.flow_primitives import FlowCondition
from halocline.physics.conditions.scalar_primitives import Dirichlet
from halocline.physics.states import ScalarState, States


class WeakValueTransport(ContinuousTransport):
    """Transport whose given values are upwinded and penalised, and not held at nodes."""

    takes_density = takes_radiation = True

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        self.jumps = Jumps(self.model, self.degree)
        self._conductance = sum(part.conductance(self.model, name) for part in self.model.physics)
        self.sheets = Sheets(self.model, name, flow.quadrature_degree)
        self.scalar.penalties.append(self.sheets.factor)

    def along_sheets(self) -> Any:
        """Return the conduction along thin sheets."""
        return self.sheets.conduction(self.c, self.psi)

    def weak_value(self, condition: Dirichlet, speed: Expr, ds: Any, scalars: States) -> Any:
        """Return Nitsche's terms for a value, which may follow the fields."""
        form = term(self.flux_at_value(condition, speed, scalars) * self.psi, ds)
        if condition.wall:
            return form
        test_law, gap = self._diffusion(scalars.molecular)[0], self._gap(condition, scalars)
        return form + self.jumps.wall_symmetry(test_law, self.psi, gap, ds)

    def smoothed(self, scalars: States) -> States:
        """Return the states that the penalty takes, with the bound of any eddy viscosity."""
        if scalars.eddy_viscosity is None:
            return scalars
        return replace(scalars, eddy_viscosity=scalars.turbulence.bound)

    def by_wall_law(self, wall: FlowCondition | None, scalars: States) -> Expr:
        """Return the coefficient of transfer to a wall, or with None to a solid's face."""
        return scalars.turbulence.wall_transfer(self.name, wall)

    def _diffusion(self, scalars: States) -> tuple[Law, Expr]:
        """Return the law of diffusion, and the penalty's diffusivity."""
        diffusivity, stiffest = (
            self.jumps.from_inside(self.model.scalar(self.name, states).diffusivity)
            for states in (scalars, self.smoothed(scalars))
        )
        return partial(times, diffusivity), stiffest

    def _gap(self, condition: Dirichlet, scalars: States) -> Expr:
        return self.c - condition.level_in(self.data, scalars)

    def _settling(self, scalars: States, value: Expr) -> tuple[Expr, Expr]:
        """Return the outward settling flux at a value of the scalar, and the speed of its waves."""
        varied = ufl.variable(value)
        state = scalars.with_scalars({self.name: ScalarState(varied, grad(self.c))})
        flux = dot(self.model.scalar(self.name, state).settling, self.n)
        if is_zero(flux):
            return flux, flux
        slope = ufl.algorithms.expand_derivatives(ufl.diff(flux, varied))
        flux, slope = map(self.jumps.from_inside, (flux, slope))
        return ufl.algorithms.strip_variables(flux), abs(ufl.algorithms.strip_variables(slope))

    def _settled(self, condition: Dirichlet, scalars: States) -> Expr:
        """Return Rusanov's flux of settling, where the value is given."""
        gap, value = self._gap(condition, scalars), scalars[self.name].value
        given = condition.level_in(self.data, scalars) + 0 * value
        (inner, speed), (outer, outer_speed) = (self._settling(scalars, v) for v in (value, given))
        settled = (inner + outer) / 2
        if not is_zero(speed):
            settled = settled + ufl.max_value(speed, outer_speed) * gap / 2
        return settled

    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        """Return the outward flux by diffusion and settling, where the value is given."""
        gap, settled = self._gap(condition, scalars), self._settled(condition, scalars)

        if condition.wall:
            return self.by_wall_law(condition.wall, scalars) * gap + settled
        crossing = self.jumps.from_inside(dot(self.model.cross_flux(self.name, scalars), self.n))
        held = self.sheets.stiffness * gap
        return (
            self.jumps.wall_flux(*self._diffusion(scalars), self.c, gap) + settled + crossing + held
        )

    @override
    def flux_at_value(self, condition: Dirichlet, speed: Expr, scalars: States) -> Expr:
        speed = self.model.scalar(self.name, scalars).advection * speed
        carried = self.share * speed * (self.c - self.reference) - inflow(speed) * self._gap(
            condition, scalars
        )
        return self.flux_through_value(condition, scalars) + carried

    @override
    def energy(self) -> float:
        scales = self.model.current_scales
        rate = (self.advection * scales.top_speed + self._conductance) / self.model.domain.length
        return super().energy() + rate * scales.scalars[self.name].spread ** 2

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        diffusion = (self.degree + 2) ** 2 * self.typical_diffusivity / spacing**2
        speed = self.model.current_scales.top_speed
        carrying = fd.Constant(self.advection * speed + self._conductance)
        others = carrying / spacing + abs(self.typical.reaction) + self.step_rate
        return {self.scalar: diffusion + others}
