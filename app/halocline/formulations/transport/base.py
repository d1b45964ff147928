"""The terms that all transport formulations share.

With `excess = c - reference`, the flux in the papers' sign is

    flux = diffusivity grad c + cross diffusion - settling - share advection excess u

and the remaining `(1 - share) advection u.grad c` stays in the balance. The share is 1 for the
conservative form, 1/2 for the skew form and 0 for the convective form.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override
from ufl import dot, grad

from halocline.algebra.system import Equations
from halocline.algebra.unknown import Unknown
from halocline.formulations import norms
from halocline.formulations.base import Coupling, Formulation, term
from halocline.formulations.flow.base import FlowFormulation
from halocline.mesh.domain import weighted
from halocline.model.data import Data
from halocline.model.model import ScalarCoefficients
from halocline.model.patchwork import joined_conditions
from halocline.physics.calculus import Expr, isotropic, times
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import Dirichlet, RobinFlux, ScalarCondition
from halocline.physics.states import ScalarState, States
from halocline.physics.terms.storage import enthalpy_rate

CONSTRAINT_RATE = 1e-3
"""In units of the rate of diffusion across the domain."""


Kind = TypeVar("Kind", bound=ScalarCondition)


class Transport(Formulation, ABC):
    """A discretisation of one scalar's equation.

    A subclass sets `scalar_family`, adds any further unknowns, and defines the abstract methods.
    It is declared in `case/schemes.py`. Its optional primitives are `upwinding`, `weak_value`,
    `through_face`, `hold_where_absent`, `limit`, `smoothed`, `by_wall_law`, `across_contact`,
    `along_sheets`, `takes_density` and `takes_radiation`.

    Args:
        data: The case's coefficients and boundary data on the mesh.
        name: The scalar.
        flow: The formulation whose velocity carries it.
    """

    scalar_family = "CG"

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data)
        self.name, self.flow = name, flow
        self.scalar = self.add_unknown(name, "scalar", self.scalar_family)
        self.c, self.psi = self.scalar.function, self.scalar.test
        self.evolving_unknowns = [self.scalar]
        """Those that `whole` makes the scalar of."""
        self.share = self.model.conserved_shares[name]
        self.is_conservative = self.share == 1
        self.reference = fd.Constant(self.model.scales.scalars[name].reference)
        self.conditions = self.model.assignment.scalars[name]
        self._joined = joined_conditions(self.model, self.conditions)
        self.valued = among(self.conditions, Dirichlet)
        if self.scalar_family == "CG":
            self.scalar.boundary_values = [
                fd.DirichletBC(self.scalar.space, wall.level_in(data), tuple(wall.patches))
                for wall in self.valued
            ]
        self.present, self.capacity = (
            self.model.scalar_indicators[name],
            self.model.scales.scalars[name].capacity,
        )
        self.step_rate.assign(float(self.step_rate) * self.capacity)
        scales = self.model.scales.scalars[name]
        self.advection = scales.advection
        is_unlike = not self.model.is_timed and scales.advection not in (0, scales.capacity)
        self._pseudo_capacity = fd.Constant(scales.advection) if is_unlike else None
        self.is_in_pseudo_time = fd.Constant(0.0)

        if self.model.assignment.absent[name]:
            self.hold_where_absent()  # type: ignore[attr-defined]
        self.typical = self.model.scalar(name, self.model.typical_scalars)
        self.typical_diffusivity = isotropic(self.typical.diffusivity)
        if name in self.model.floating:
            slowest = self.model.scales.scalars[name].diffusivity / self.model.domain.extent**2
            self.constraint_rate = fd.Constant(CONSTRAINT_RATE * slowest)
            self.add_constraint(
                self.scalar, fd.Constant(1.0), self.present * data.initial_scalar(name)
            )

    @abstractmethod
    def equations(self, coupling: Coupling) -> Equations:
        """Return the residual form that each unknown's test function belongs to.

        Args:
            coupling: The scalars to use in coefficients, and the time derivative.
        """

    @abstractmethod
    def flux_through_value(self, condition: Dirichlet, scalars: States) -> Expr:
        """Return `-flux.n` where the scalar's value is given."""

    def flux_at_value(self, condition: Dirichlet, speed: Expr, scalars: States) -> Expr:
        """Return `-flux.n` there, for a formulation that needs the flow's normal velocity."""
        return self.flux_through_value(condition, scalars)

    def energy(self) -> float:
        """Return the typical size of the balance, tested with the scalar, per volume."""
        scales, model = self.model.current_scales.scalars[self.name], self.model
        rate = scales.mean_diffusivity / model.domain.length**2
        duration = model.sampler.duration
        return (rate + scales.capacity / duration or 1 / duration) * scales.spread**2

    def from_unknowns(self, view: Callable[[Unknown], Expr]) -> Expr:
        """Return the scalar, or its like, from what `view` gives for each unknown."""
        return view(self.scalar)

    def function(self) -> fd.Function:
        """Return the scalar as one function of the Lagrange kind. All ranks must call it."""
        return self.scalar.function

    def by_equation(self, form: Any) -> dict[Unknown, Any]:
        """Return what a term of the balance, which `psi` tests, adds to each unknown's equation."""
        return {self.scalar: form}

    def mend_interpolated(self, entries: Callable[[Unknown], np.ndarray]) -> None:
        """Bring unknowns that were interpolated one by one back into the formulation's space."""

    def state(self, view: Callable[[Unknown], Expr]) -> ScalarState:
        """Return the scalar's value and gradient, from the functions that `view` gives."""
        return ScalarState(value := self.from_unknowns(view), grad(value))

    def describe_blocks(self, scalars: States, rate: Expr) -> None:
        """Tell the solvers the nature of diagonal blocks that are not plain elliptic ones."""

    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        """Return the size of each diagonal block over that of a mass matrix."""
        diffusion = self.typical_diffusivity / spacing**2
        return {self.scalar: diffusion + abs(self.typical.reaction) + self.step_rate}

    def drift(self, terms: ScalarCoefficients, value: Expr, velocity: Expr) -> Expr:
        """Return what the flux carries besides diffusion."""
        return terms.settling + self.share * terms.advection * (value - self.reference) * velocity

    def flux_of(self, scalars: States, state: ScalarState, velocity: Expr) -> Expr:
        """Return the flux, in the papers' sign, of a scalar's state in a velocity."""
        terms = self.model.scalar(self.name, scalars)
        diffusion = times(terms.diffusivity, state.gradient) - self.model.cross_flux(
            self.name, scalars
        )
        return diffusion - self.drift(terms, state.value, velocity)

    def discrete_flux(self, scalars: States) -> Expr:
        """Return the flux of the solution, in the papers' sign."""
        return self.flux_of(scalars, scalars[self.name], self.flow.u)

    def recovered_gradient(self, scalars: States) -> Expr:
        """Return grad c, from the flux where that is an unknown."""
        return scalars[self.name].gradient

    def uncounted(self, scalars: States) -> Expr:
        """Return the factor a for which the whole flux is `-flux + a u`."""
        advection = self.model.scalar(self.name, scalars).advection
        if self.share:
            return advection * (self.c - self.share * (self.c - self.reference))
        return self.model.carried(self.name, self.c, scalars)

    def whole_flux(self, scalars: States) -> Expr:
        """Return the diffusive, settling and advective flux, in the direction of motion."""
        return self.uncounted(scalars) * self.flow.u - self.discrete_flux(scalars)

    def balance(self, coupling: Coupling, gradient: Expr, divergence: Expr, test: Expr) -> Any:
        """Return (load - divergence, test), the scalar's balance.

        load = capacity dc/dt + (1 - share) advection u.gradient + reaction c - source
        """
        terms = self.model.scalar(self.name, coupling.scalars)
        carrier = self.flow.carrying(coupling)
        convection = (1 - self.share) * terms.advection * dot(carrier, gradient)
        load = (
            self.storage(coupling)
            + convection
            + self.model.sink(self.name, coupling.scalars, self.c)
            - self.share
            * terms.advection
            * (self.model.density.gain / self.model.density.of(coupling.scalars))
            * (self.c - self.reference)
        )
        source = term(self.data.scalar_source(self.name) * test, self.dx)
        return (load + self.constraint_term(self.scalar) - divergence) * test * self.dx - source

    @property
    def present_capacity(self) -> float:
        """Return the typical size of what `effective_capacity` now gives."""
        is_pseudo = self._pseudo_capacity is not None and float(self.is_in_pseudo_time)
        return self.advection if is_pseudo else self.capacity

    def effective_capacity(self, capacity: Expr) -> Expr:
        """Return a capacity, or in pseudo-time the fluid's `advection` in every region.

        A steady case need not give a fitting capacity, and a solid's would be far too slow.
        """
        if self._pseudo_capacity is None:
            return capacity
        return (
            1 - self.is_in_pseudo_time
        ) * capacity + self.is_in_pseudo_time * self._pseudo_capacity

    def storage(self, coupling: Coupling) -> Expr:
        """Return capacity dc/dt. One that depends on the scalar is differenced as an integral."""
        model = self.model
        if self.name not in model.melting:
            capacity = model.scalar(self.name, coupling.scalars).capacity
            return self.effective_capacity(capacity) * self.from_unknowns(coupling.ddt)
        slots = {unknown: coupling.ddt.states_behind(unknown) for unknown in self.evolving_unknowns}
        behind = [
            (weight, self.from_unknowns({u: pairs[slot][1] for u, pairs in slots.items()}.get))
            for slot, (weight, _) in enumerate(slots[self.scalar])
        ]
        return enthalpy_rate(model, self.name, coupling.scalars, self.c, behind)

    def boundary_pieces(
        self, primitive: type[Kind], within: list[int] | None = None
    ) -> Iterator[tuple[Kind, Expr, Any]]:
        """Yield each condition of a primitive, cut where the flow's changes, with u.n and ds."""
        for condition in among(self._joined, primitive):
            for flow_condition in self.model.assignment.flow:
                shared = set(condition.patches) & set(flow_condition.patches)
                if patches := sorted(shared & set(within or shared)):
                    speed = self.flow.outflow_speed(flow_condition, self.flow.u)
                    ds = self.ds(patches)
                    if condition.has_kink:
                        ds = ds(degree=self.flow.quadrature_degree)
                    yield condition, speed, weighted(ds, self.present)

    def speed_gap(self, speed: Expr) -> Expr:
        """Return how much faster than `speed` the excess over the reference leaves."""
        return 0

    def felt_speed(self, condition: RobinFlux, speed: Expr, scalars: States) -> Expr:
        """Return the outward speed that a condition's own flux is to follow."""
        return speed

    def given_flux(self, condition: RobinFlux, speed: Expr, scalars: States) -> Expr:
        """Return `-flux.n` where the scalar's value is not given."""
        advection = self.model.scalar(self.name, scalars).advection
        gap = self.speed_gap(speed)
        carried = self.model.carried(self.name, self.c, scalars) * speed
        carried += advection * (self.c - self.reference) * gap
        felt = self.felt_speed(condition, speed + gap, scalars)
        relative = condition.flux(self.data, scalars, self.c, carried, felt)
        return relative + self.share * advection * (self.c - self.reference) * (speed + gap)

    def boundary_flux(
        self, scalars: States, test: Expr, at_values: bool = True, within: list[int] | None = None
    ) -> Any:
        """Return the whole outward flux, tested, through all patches or those `within` a list.

        Without `at_values`, it lacks the part that `flux_at_value` gives.
        """
        form, parts = 0, []
        for wall, speed, ds in self.boundary_pieces(Dirichlet, within):
            parts.append((self.flux_at_value(wall, speed, scalars) if at_values else 0, speed, ds))
        for given, speed, ds in self.boundary_pieces(RobinFlux, within):
            parts.append((self.given_flux(given, speed, scalars), speed, ds))
        for counted, speed, ds in parts:
            advection = self.model.scalar(self.name, scalars).advection
            lag = (1 - self.share) * advection * (self.c - self.reference) * self.speed_gap(speed)
            form += term((counted + lag + self.uncounted(scalars) * speed) * test, ds)
        return form

    def error_norms(self, errors: dict[str, norms.Error]) -> dict[str, norms.Norm]:
        """Return the norms for the errors in the scalar (key ""), its flux and its gradient."""
        return {
            "": norms.hilbert(errors[""]),
            "_flux": norms.lebesgue(errors["_flux"].value),
            "_gradient": norms.lebesgue(errors["_gradient"].value),
        }


class MixedTransport(Transport):
    """Transport with the flux p as a Raviart-Thomas unknown, tested with q."""

    error_factors = (0.05,)

    def __init__(self, data: Data, name: str, flow: FlowFormulation) -> None:
        super().__init__(data, name, flow)
        self.flux = self.add_unknown(f"{name}_flux", "flux", "RT")
        self.p, self.q = self.flux.function, self.flux.test
        self.kappa_equilibrium = self.model.kappa(
            "scalar_equilibrium",
            1 / self.slowest_rate(self.typical_diffusivity, abs(self.typical.reaction)),
        )
        self.flux_weight = self.wall_spacing / self.typical_diffusivity

    @override
    def stiffnesses(self, spacing: Expr) -> dict[Unknown, Expr]:
        stiffness = 1 / self.typical_diffusivity + self.kappa_equilibrium / spacing**2
        return super().stiffnesses(spacing) | {self.flux: stiffness}

    @override
    def discrete_flux(self, scalars: States) -> Expr:
        return self.p

    def boundary_terms(self, scalars: States) -> tuple[Any, Any]:
        """Return the boundary terms of the flux's definition, and those of the balance."""
        definition = balance = 0
        normal_test = dot(self.q, self.n)
        for condition in among(self._joined, Dirichlet):
            value = condition.level_in(self.data)
            definition -= term((value - self.reference) * normal_test, self.ds(condition.patches))
        for given, speed, ds in self.boundary_pieces(RobinFlux):
            misfit = dot(self.p, self.n) + self.given_flux(given, speed, scalars)
            definition -= (self.c - self.reference - self.flux_weight * misfit) * normal_test * ds
            balance += misfit * self.psi * ds
        return definition, balance


def inverse(coefficient: Expr) -> Expr:
    """Return the inverse of a number or of a matrix."""
    return ufl.inv(coefficient) if coefficient.ufl_shape else 1 / coefficient
