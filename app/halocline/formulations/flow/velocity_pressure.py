"""What the formulations in a velocity and a pressure share."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import dot, grad, inner

from halocline.algebra.system import NullMode
from halocline.algebra.unknown import SchurModel, Unknown
from halocline.formulations.base import term
from halocline.formulations.flow.base import BoundaryTerms, FlowFormulation
from halocline.formulations.flow.openings import Openings
from halocline.formulations.jumps import Jumps, inflow
from halocline.mesh.domain import weighted
from halocline.model.assignment import patches_under
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.conditions.flow_primitives import FlowCondition, NormalVelocity, Traction
from halocline.physics.states import States


class VelocityPressureFlow(FlowFormulation):
    """The base of the formulations whose unknowns are the velocity and the pressure.

    A subclass sets `families`, and defines `equations` and `at_velocity`.

    Args:
        data: The case's coefficients and boundary data on the mesh.
    """

    families: tuple[str, str]
    """Of the velocity and of the pressure."""
    conservative_share = 0.5
    """The part of the inertia that is written as a divergence."""
    has_symmetric_stress = has_gradient_stress = takes_coarse_meshes = True
    has_forces_in_residual = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        model, self.jumps = self.model, Jumps(self.model, self.degree)
        components = self.dimension * (self.families[0] == "CG")
        self.velocity = self.add_unknown("velocity", "velocity", self.families[0], components)
        self.pressure_unknown = self.add_unknown("pressure", "pressure", self.families[1])
        self.pressure_unknown.local = False
        self.u, self.v = self.field(self.velocity.function), self.field(self.velocity.test)
        self.p, self.q = self.pressure_unknown.function, self.pressure_unknown.test
        self.typical = model.flow(model.typical_scalars)

        slips_on_curve = {*patches_under(model.assignment.slips)} & {
            *model.domain.parts.bent_patches
        }
        # Where the two viscous terms agree, the gradient is the cheaper.
        is_turbulent = model.has_closure and not self.splits_eddy_stress
        if slips_on_curve or is_turbulent or model.viscous_term_matters:
            self.stress_factor = 2 if model.has_symmetric_stress else 1

        self.velocity.strong = True
        self.velocity.boundary_values = self.nodal_conditions()
        self.openings = Openings(model, self.u)
        self.constrain_rigid_motions()

    @property
    def splits_eddy_stress(self) -> bool:
        """Tell whether an eddy viscosity leaves the molecular stress in its gradient form."""
        return False

    def nodal_conditions(self) -> list[fd.DirichletBC]:
        """Return the conditions that hold at the velocity's nodes. A later one wins."""
        # Where a moving wall meets one at rest, rest holds at the corner.
        return [
            fd.DirichletBC(
                self.velocity.space, self.stored(wall.value(self.data)), tuple(wall.patches)
            )
            for wall in sorted(self.imposed_at_nodes, key=lambda wall: wall.velocity is None)
        ]

    @property
    def imposed_at_nodes(self) -> list[FlowCondition]:
        """Return the conditions whose velocity its nodes take."""
        return [*self.model.assignment.velocities]

    def continuity(self, divergence: Expr) -> Any:
        """Return the continuity equation, tested with q, for the velocity's divergence."""
        return -self.q * self.model.density.continuity(divergence) * self.dx

    def carried_out(self, carrier: Expr) -> Expr:
        """Return the momentum that the inertia's conservative part takes across the boundary."""
        return int(self.model.has_inertia) * self.conservative_share * dot(carrier, self.n) * self.u

    @override
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> BoundaryTerms:
        # The normal part is all in the residual.
        force, ds = -condition.traction(self.data, scalars), self.ds(condition.patches)
        form = term(inner(force, self.v), weighted(ds, self.model.fluid))
        return BoundaryTerms({self.velocity: form}, force)

    @override
    def at_traction(self, condition: Traction, carrier: Expr, scalars: States) -> BoundaryTerms:
        force, ds = -self.given_traction(condition, scalars), self.ds(condition.patches)
        form = sum(term(inner(part, self.v), ds) for part in (force, self.carried_out(carrier)))
        return BoundaryTerms({self.velocity: form}, force)

    def well_momentum(self) -> Any:
        """Return the term by which wells put in fluid at rest, and take it out as it moves."""
        density = self.model.density
        if (is_zero(density.expansion) and is_zero(density.change)) or not self.model.has_inertia:
            return 0
        wells, share = density.expansion, self.conservative_share
        rate = (1 - share) * wells - inflow(wells) + share * density.change
        return term(rate * inner(self.u, self.v), self.dx)

    def backflow_loss(self, carrier: Expr) -> Any:
        """Return the term that keeps fluid which enters by an opening from bringing energy.

        With s = min(u.n, 0) it is -(1/2) (share s u, v) on the openings, the directional do-nothing
        condition of Braack and Mucha (2014). `Openings` gives the share.
        """
        entering = inflow(dot(carrier, self.n))
        return sum(
            -share * entering / 2 * inner(self.u, self.v) * self.ds(patches)
            for patches, share in self.openings.shares
        )

    @override
    def before_assembly(self) -> None:
        self.openings.update()

    def stress_of(self, viscosity: Expr, gradient: Expr) -> Expr:
        """Return the viscous stress of a velocity gradient."""
        return viscosity * (gradient + gradient.T if self.stress_factor == 2 else gradient)

    def energy_with_inertia(self) -> float:
        """Return `energy` for a formulation that stays stable where inertia rules a cell."""
        scales = self.model.current_scales
        inertial = self.model.has_inertia * scales.top_speed / self.model.domain.length
        return (scales.least_resistance + inertial) * scales.top_speed**2

    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        """Return the blocks' sizes. Where the drag jumps, the moving fluid's counts."""
        scales, speed = self.model.scales, fd.Constant(self.model.current_scales.top_speed)
        viscous = (self.degree + 2) ** 2 * self.typical.viscosity / spacing**2
        damping = fd.Constant(scales.least_resistance) + self.typical.forchheimer * speed
        inertial = int(self.model.has_inertia) * speed / spacing
        stiffness = viscous + damping + inertial + self.step_rate
        return {self.velocity: stiffness, self.pressure_unknown: 1 / (stiffness * spacing**2)}

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        model, terms, scales = self.model, self.model.flow(scalars), self.model.scales
        p, q, viscous = self.pressure_unknown.trial, self.q, None
        if scales.viscosity:
            least = fd.Constant(1e-12 * scales.viscosity)
            viscous = p * q / (self.stress_factor * terms.viscosity + least) * self.dx
        damping = self.newton_damping(scalars) + terms.capacity * rate
        positive = damping + fd.Constant(1e-3 * scales.least_resistance)
        inside = (damping * p + dot(self.u, grad(p)) * int(model.has_inertia)) * q / positive
        carried = term(inside, self.dx)
        if model.has_inertia:
            carried += self.carried_across_facets(p, q / positive)
        self.pressure_unknown.schur = SchurModel(
            self.velocity, viscous, positive, carried, model.domain.circumference
        )

    def carried_across_facets(self, p: Expr, q: Expr) -> Any:
        """Return the facets' part in the advection of a pressure."""
        return (
            -inflow(dot(self.u, self.n))
            * p
            * q
            * self.ds(self.model.domain.parts.boundaries.all_patches())
        )

    @override
    def velocity_gradient(self, scalars: States) -> Expr:
        return grad(self.u)

    @override
    def fill_pressure(self, level: float) -> None:
        values = self.p.dat.data_wo
        for compartment in self.model.compartments:
            if not any(compartment is closed for closed in self.model.closed_compartments):
                values[compartment.has_entries(self.pressure_unknown.space)] = level

    def true_pressure(self, unknown: Expr, scalars: States) -> Expr:
        """Return the pressure. The unknown also holds the stress of the fluid's expansion."""
        if not (self.model.density.varies and self.stress_factor == 2):
            return unknown
        viscosity = self.model.coefficient(None, "viscosity", scalars)
        return unknown - 2 / 3 * viscosity * self.model.div(scalars.velocity)

    @override
    def pressure(self) -> Expr:
        return self.true_pressure(self.p, self.scalars)

    @override
    def pseudostress(self, scalars: States) -> Expr:
        return self.pseudostress_of(self.u, self.p, self.model.flow(scalars).viscosity)

    @override
    def outflow_speed(self, condition: FlowCondition, carrier: Expr) -> Expr:
        return dot(self.u, self.n) if condition.is_open or condition.velocity else ufl.zero()

    @override
    def null_mode(self) -> NullMode | None:
        if not self.model.closed_compartments:
            return None
        sizes = fd.assemble(self.q * self.dx).dat.data_ro
        mean = sizes / self.mesh.comm.allreduce(sizes.sum())
        return NullMode(self.pressure_unknown, np.ones(len(sizes)), mean)
