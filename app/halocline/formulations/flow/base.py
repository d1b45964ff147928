"""What the rest of Halocline asks of a flow formulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl

from halocline.algebra.system import Equations, NullMode
from halocline.algebra.unknown import Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling, Formulation
from halocline.model.data import Data
from halocline.physics.calculus import Expr, magnitude
from halocline.physics.conditions.flow_primitives import (
    FlowCondition,
    NormalVelocity,
    Traction,
    Velocity,
)
from halocline.physics.states import States

BOUNDARY_WEIGHT = 100
"""Boundary values are penalised with this times the diffusion coefficient over h."""
CONSTRAINT_RATE = 0.1
"""In units of the viscous rate across the domain."""


@dataclass(frozen=True)
class BoundaryTerms:
    """What a formulation makes of one of the flow's conditions."""

    equations: Equations
    """What it adds to the residual of some unknowns."""
    force: Expr
    """The force per area on the boundary."""
    is_counted: bool = True
    """Whether the equations hold that force. If not, the residual at the nodes corrects it."""


class FlowFormulation(Formulation, ABC):
    """A discretisation of the momentum and continuity equations.

    A subclass adds its unknowns with `add_unknown`, sets `velocity`, `u` and `v`, and defines the
    abstract methods. It is declared in `case/schemes.py`. Its optional primitives are
    `continuity`, `bed_friction`, `hold_in_solids`, `smoothed`, `by_wall_law`, `helmholtz`,
    `takes_density` and `takes_flow_rate`.

    Args:
        data: The case's coefficients and boundary data on the mesh.
    """

    velocity: Unknown
    u: Expr
    v: Expr
    scalars: States
    lagged_scalars: States
    """Set by the problem, once the transports exist."""
    is_divergence_free = has_forces_in_residual = False
    has_symmetric_stress = has_gradient_stress = False
    """Which viscous terms it can discretise."""
    takes_coarse_meshes = False
    """Whether it gives a fair answer on a mesh that is far too coarse, as adapting needs."""
    stress_factor = 1
    """The viscous stress is this times viscosity times the (symmetric) velocity gradient."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.capacity = self.model.scales.capacity
        self.step_rate.assign(float(self.step_rate) * self.capacity)

    def constrain_rigid_motions(self) -> None:
        """Hold the motions that nothing resists. Call it once the velocity has its conditions."""
        model = self.model
        if model.rigid_motions.modes:
            rate = CONSTRAINT_RATE * model.scales.viscosity / model.domain.extent**2
            self.constraint_rate = fd.Constant(rate)
        for turn in () if model.rigid_motions.is_buoyancy_driven else model.rigid_motions.modes:
            self.add_constraint(self.velocity, turn, self.data.initial_velocity())

    def strain_rate(self, view: Callable[[Unknown], Expr]) -> Expr:
        """Return sqrt(e : e), from the function that `view` gives for each unknown."""
        velocity = self.field(view(self.velocity))
        return self.model.strain_rate(velocity, ufl.grad(velocity))

    def carrying(self, coupling: Coupling) -> Expr:
        """Return the velocity that carries the scalars, which best meets continuity."""
        return self.u

    def on_boundary(self, condition: FlowCondition, scalars: States) -> BoundaryTerms:
        """Return the terms of a condition, by its primitive, with nothing lagged."""
        carrier = self.model.density.of(scalars) * self.u
        found: BoundaryTerms = condition.apply(self, carrier, scalars)
        return found

    def boundary_equations(self, carrier: Expr, scalars: States) -> Equations:
        """Return what all the conditions add to each unknown's residual."""
        terms = [given.apply(self, carrier, scalars) for given in self.model.assignment.flow]
        return {u: sum(found.equations.get(u, 0) for found in terms) for u in self.unknowns}

    def stress_on_boundary(self, scalars: States) -> Expr:
        """Return the force per area that the fluid's stress exerts on the boundary."""
        carried = self.model.momentum_flux(self.u, self.u)
        return -ufl.dot(self.pseudostress(scalars) + carried, self.n)

    def newton_damping(self, scalars: States) -> Expr:
        """Return the rate at which the linearised volume terms slow a disturbance of the flow."""
        return self.model.damping(scalars, 1.5 * magnitude(self.u))

    @property
    def quadrature_degree(self) -> int:
        """Return a degree that is exact for u x u against a test function, plus one."""
        return 3 * (self.degree + 1) + 1

    def energy(self) -> float:
        """Return the typical size of the momentum balance, tested with the velocity, per volume."""
        scales = self.model.current_scales
        return (scales.viscosity / self.model.domain.length**2 + scales.drag) * scales.speed**2

    def fill_pressure(self, level: float) -> None:
        """Give the unknowns a uniform pressure, outside closed bodies of fluid."""

    def before_assembly(self) -> None:
        """Update whatever its forms hold as constants, though it follows the state."""

    def speeds(self) -> np.ndarray:
        """Return the speed at this rank's nodes."""
        return np.asarray(np.sqrt(np.einsum("na,na->n", self.u.dat.data_ro, self.u.dat.data_ro)))

    def given_traction(self, condition: Traction, scalars: States) -> Expr:
        """Return a boundary's traction, in terms of this formulation's viscous stress."""
        traction = condition.traction(self.data, scalars)
        if not condition.is_do_nothing or self.stress_factor == 1:
            return traction
        viscosity = self.model.flow(scalars).viscosity
        return traction + viscosity * ufl.dot(self.n, ufl.grad(self.u))

    def tangential(self, vector: Expr) -> Expr:
        """Return the part of a vector that lies along the boundary."""
        return vector - ufl.dot(vector, self.n) * self.n

    @abstractmethod
    def equations(self, coupling: Coupling) -> Equations:
        """Return the residual form that each unknown's test function belongs to.

        Args:
            coupling: The velocity and the scalars to use in coefficients, and the time derivative.
        """

    @abstractmethod
    def at_velocity(self, condition: Velocity, carrier: Expr, scalars: States) -> BoundaryTerms:
        """Return the terms where the velocity is given, for the carrying velocity and scalars."""

    @abstractmethod
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> BoundaryTerms:
        """Return the terms on a slip wall."""

    @abstractmethod
    def at_traction(self, condition: Traction, carrier: Expr, scalars: States) -> BoundaryTerms:
        """Return the terms on an opening."""

    @abstractmethod
    def velocity_gradient(self, scalars: States) -> Expr:
        """Return grad u, recovered without differentiating the velocity where possible."""

    @abstractmethod
    def pressure(self) -> Expr:
        """Return the pressure, which in a closed domain is known up to a constant."""

    @abstractmethod
    def pseudostress(self, scalars: States) -> Expr:
        """Return viscous stress - u x u - p I, for these scalars in the viscosity."""

    @abstractmethod
    def outflow_speed(self, condition: FlowCondition, carrier: Expr) -> Expr:
        """Return the normal velocity on a boundary, in the form whose flux balances exactly."""

    @abstractmethod
    def null_mode(self) -> NullMode | None:
        """Return the mode of the pressure's level in a closed domain, and else None."""

    @abstractmethod
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        """Tell the solvers the nature of each diagonal block."""

    @abstractmethod
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        """Return the size of each diagonal block over that of a mass matrix."""

    def pseudostress_of(self, velocity: Expr, pressure: Expr, viscosity: Expr) -> Expr:
        """Return the pseudostress of given fields, with this formulation's viscous term."""
        gradient = ufl.grad(velocity)
        strain = 2 * ufl.sym(gradient) if self.stress_factor == 2 else gradient
        carried = self.model.momentum_flux(velocity, velocity)
        return viscosity * strain - carried - pressure * ufl.Identity(self.dimension)

    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        """Return the norms for the errors in stress, velocity, pressure and velocity_gradient."""
        gradient, stress = errors["velocity_gradient"].value, errors["stress"]
        return {
            "stress": norms.lebesgue(stress.value)
            if stress.derivative is None
            else norms.hilbert(stress),
            "velocity": norms.hilbert(errors["velocity"]),
            "pressure": norms.lebesgue(errors["pressure"].value),
            "velocity_gradient": norms.lebesgue(gradient),
            "strain": norms.lebesgue(ufl.sym(gradient)),
            "vorticity": norms.lebesgue(ufl.skew(gradient)),
        }
