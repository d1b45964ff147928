"""Spectral elements: Taylor and Hood's pair of high degree, on quadrilaterals and hexahedra."""

import firedrake as fd
import ufl
from typing_extensions import override

from halocline.algebra.helmholtz import Helmholtz, is_uniform
from halocline.formulations.flow.base import BoundaryTerms
from halocline.formulations.flow.taylor_hood import TaylorHoodFlow
from halocline.formulations.flow.velocity_pressure import VelocityPressureFlow
from halocline.formulations.separable import (
    box_sides_of,
    has_diagonal_mass,
    key_against_box,
    separable_on_box,
)
from halocline.model.assignment import patches_under
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.conditions.flow_primitives import NormalVelocity
from halocline.physics.states import States


class SpectralFlow(TaylorHoodFlow):
    """Flow in Q_(k+1) velocity and Q_k pressure, with nodes at Gauss-Lobatto points.

    The weak form is Taylor and Hood's, without the grad-div term, which would tie the components
    together. On a box, slip is imposed at the nodes.
    """

    has_grad_div = takes_coarse_meshes = False
    has_tensor_cells = True

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        if has_diagonal_mass(self.model):
            self.model.forms.lumped = {self.quadrature_degree: self.degree + 1}

    @property
    @override
    def splits_eddy_stress(self) -> bool:
        # The fast solves need that form, and on a box's walls the rest of the stress is zero.
        return bool(self.model.box) and not self.model.assignment.openings

    @override
    def nodal_conditions(self) -> list[fd.DirichletBC]:
        slips = {*patches_under(self.model.assignment.slips)}
        normal_parts = [
            fd.DirichletBC(self.velocity.space.sub(axis), 0, tuple(patches))
            for axis, (low, high) in enumerate(box_sides_of(self.model))
            if (patches := sorted(slips & {*low, *high}))
        ]
        return normal_parts + super().nodal_conditions()

    @override
    def at_normal_velocity(
        self, condition: NormalVelocity, carrier: Expr, scalars: States
    ) -> BoundaryTerms:
        base = VelocityPressureFlow if self.model.box else TaylorHoodFlow
        return base.at_normal_velocity(self, condition, carrier, scalars)

    def smoothed(self, scalars: States) -> States:
        """Return the states that the solvers take, which have no eddy viscosity."""
        return scalars.molecular

    def _transfers(self, component: int) -> dict[int, Expr | None]:
        """Return None for each patch of a box on which a component is given, and else 0."""
        conditions = self.model.assignment
        across = {p for side in box_sides_of(self.model)[component] for p in side}
        given = {*patches_under(conditions.velocities)} | {
            *patches_under(conditions.slips)
        } & across
        return {patch: None if patch in given else 0 for patch in patches_under(conditions.flow)}

    @override
    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        self.velocity.helmholtz = self.helmholtz(self.smoothed(scalars), rate)

    def helmholtz(self, scalars: States, rate: Expr) -> Helmholtz:
        """Return the velocity's block as a Helmholtz operator, which needs no matrix."""
        model, terms = self.model, self.model.flow(scalars)
        penalty = 2 * self.stress_factor * self.jumps.penalty * terms.viscosity
        blocks = fd.TestFunction(fd.TensorFunctionSpace(model.mesh, "CG", self.degree + 1))
        across = ufl.dot(self.n, blocks * self.n)
        weak_slips = [] if model.box else model.assignment.slips
        rate = self.newton_damping(scalars) + terms.capacity * rate + self.constraint_rate
        axes = range(self.dimension * bool(model.box))
        separable = separable_on_box(model, [self._transfers(axis) for axis in axes])
        has_mass = bool(model.scales.capacity)
        is_plain = self.stress_factor == 1 and not (weak_slips or ufl.as_ufl(terms.drag).ufl_shape)
        off_the_box = key_against_box(model)
        causes = {
            off_the_box: bool(off_the_box),
            "flow.viscosity": not is_uniform(terms.viscosity),
            "flow.capacity": not has_mass,
            "flow.forchheimer": not is_zero(terms.forchheimer),
            "flow.drag": not is_uniform(rate, terms.drag),
            "[boundary]": not (separable and is_plain),
        }
        return Helmholtz(
            self.velocity.space,
            diffusivity=terms.viscosity,
            rate=rate,
            carrier=self.u * int(model.has_inertia),
            on_boundary=sum(penalty * across * self.ds(c.patches) for c in weak_slips),
            is_whole=is_plain and has_mass,
            cause=next((key for key, holds in causes.items() if holds), ""),
            separable=separable,
            has_diagonal_mass=has_diagonal_mass(model) and has_mass and not weak_slips,
            openings=patches_under(model.assignment.openings),
            least_rate=1e-3 * model.scales.least_resistance,
            is_creeping=not has_mass,
        )
