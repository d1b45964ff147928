"""A case's coefficients and boundary data as UFL, for any formulation to use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.algebra.forms import FormBatch
from halocline.case.case import Case, for_dimension
from halocline.expressions.parsing import COORDINATES, INTERNAL, OF_GAS, SWIRL, names, parse
from halocline.keys.entries import leaves
from halocline.mesh.box import Box
from halocline.mesh.domain import Domain
from halocline.model.assignment import assign
from halocline.model.compartments import (
    closed_compartments,
    compartments_outside,
    refuse_cut_off_scalars,
)
from halocline.model.enthalpy import Enthalpy
from halocline.model.levels import floating_scalars
from halocline.model.mesh_fields import MeshFields
from halocline.model.no_slip import wall_patches
from halocline.model.regions import Regions, within
from halocline.model.rigid_motions import RigidMotions, find_rigid_motions
from halocline.model.sampler import Sampler
from halocline.model.scales import find_scales
from halocline.model.symbols import Symbols
from halocline.model.user_terms import UserTerms
from halocline.model.wall_law import with_wall_laws
from halocline.physics.calculus import Expr, derivative, is_zero
from halocline.physics.density import ConstantDensity, VariableDensity
from halocline.physics.states import ScalarState, States
from halocline.physics.terms.advection import conserved_share
from halocline.physics.terms.base import depends_on_itself
from halocline.physics.terms.storage import has_latent_heat
from halocline.physics.terms.stress import uses_strain_rate, why_viscous_term_matters
from halocline.physics.terms.variable_density import force_uses_pressure


@dataclass(frozen=True)
class FlowCoefficients:
    """The coefficients of the momentum equation, as UFL."""

    viscosity: Expr
    force: Expr
    drag: Expr
    forchheimer: Expr
    capacity: Expr


@dataclass(frozen=True)
class ScalarCoefficients:
    """The coefficients of one scalar's equation, as UFL."""

    diffusivity: Expr
    advection: Expr
    settling: Expr
    reaction: Expr
    source: Expr
    capacity: Expr


LEAST_STRAIN_RATE = 1e-8
"""As a share of the typical one, so that a power of it is finite at rest."""


class Model:
    """A case's physics on a mesh: its coefficients, conditions, regions and scales.

    Args:
        case: The case.
        domain: Its mesh, with the names of its parts.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        self.case, self.spec, self.domain, self.mesh = case, case.spec, domain, domain.mesh
        self.dimension, self.physics, self.forms = domain.dimension, case.physics, FormBatch()
        self._read_settings(case)
        self.assignment = assign(case, domain.parts)

        if self.has_wall_law:
            walls = wall_patches(case, domain, self.assignment)
            self.assignment = with_wall_laws(self.assignment, walls)
        self.fields = MeshFields(case, domain, self.assignment)
        self.symbols = Symbols(case, self.mesh, self.fields)
        self.user_terms = UserTerms(case, self.symbols, self.mesh)
        sampler = Sampler(case, domain, self.assignment, self.user_terms, self.fields)
        self.compartments = compartments_outside(domain, self.assignment.solid)
        if not self.compartments:
            raise case.error("region", "every cell is solid, so there is no fluid")
        self.closed_compartments = closed_compartments(self.compartments, self.assignment)
        self.scales = find_scales(sampler)
        """From the data alone. The forms use these, so that no answer depends on the way to it."""
        self.sampler = sampler.about(typical=self.scales.typical, **self.scales.sampled_flow)
        self.current_scales = self.scales
        """These follow a solution that outgrows them, and decide weights, tolerances and tables."""
        if not self.spec.time:
            refuse_cut_off_scalars(self.sampler, self.scales.typical)
        self.floating = (
            [] if self.spec.time else floating_scalars(self.sampler, self.scales.typical)
        )
        """The scalars whose mean is that of their initial value."""
        has_memory = self.spec.time and self.scales.capacity
        is_held = has_memory or "velocity" in self.user_terms.names_in(None)
        self.rigid_motions = (
            RigidMotions() if is_held else find_rigid_motions(self.sampler, self.scales)
        )
        if case.has_swirl and self.rigid_motions.is_turned:
            self.floating = [name for name in self.floating if name != SWIRL]
        wells = sum(term.expansion(self) for term in self.physics)
        self.density = (
            ConstantDensity(wells)
            if self.spec.flow.density is None
            else VariableDensity(wells, self._density)
        )
        self.reference_density: Expr = 1
        """What the pressures and the forces in the equations have been divided by."""
        if self.spec.fluid:
            self.reference_density = self.symbols(case.reference_density, "fluid.density")
        self.has_wells = not is_zero(self.density.expansion)
        self.force_share = fd.Constant(1.0)
        """Multiplies the force in the equations; zero while the conductive state is sought."""
        self.steering_share, self.timed_share = fd.Constant(1.0), fd.Constant(1.0)
        """For a stabilisation: 0 while it lags the flow, and 0 while the time is pseudo-time."""
        self.braking_share = fd.Constant(0.0)
        """1 while each point's step in pseudo-time is kept under its time of overturning."""
        self.resolved_rate = fd.Constant(self.step_rate)
        """About one over the step. It moves by factors of 4, as each change jolts a flow."""
        self.is_conducting = fd.Constant(0.0)
        """1 while that state is sought. With no flow, an inflow value then holds all round."""
        self.symbols.typical_strain_rate.assign(self.sampler.strain_rate)
        self.symbols.typical_speed.assign(self.sampler.speed)
        self._project_loads()
        self.symbols.on_change.append(self._project_loads)
        self.enthalpies: dict[str, Enthalpy] = {}
        self.normal = ufl.FacetNormal(self.mesh)
        self.dx = domain.dx
        self.length = fd.Constant(domain.length)
        self.speed = fd.Constant(self.scales.speed)
        self.typical_scalars = States(
            {
                name: ScalarState(fd.Constant(scales.typical), ufl.zero(self.dimension))
                for name, scales in self.scales.scalars.items()
            }
        )
        self._regions = Regions(self.spec, domain, self.assignment)
        self.fluid = self._regions.outside(self.assignment.solid)
        self.scalar_indicators = {
            name: self._regions.outside(patches) for name, patches in self.assignment.absent.items()
        }
        """These are 1 where there is fluid, or the scalar, and 0 elsewhere."""

    def _read_settings(self, case: Case) -> None:
        """Note what the formulations must know of the case, which they do not read."""
        spec = case.spec
        self.error = case.error
        self.degree, self.is_timed = spec.scheme.degree, bool(spec.time)
        self.steps_are_linear = spec.steps_are_linear
        self.step_rate = 1 / case.number(spec.time.step) if spec.time else 0.0
        self.has_inertia: bool = spec.flow.inertia
        self.has_symmetric_stress = spec.flow.viscous_term == "symmetric"
        self.viscous_term_matters = bool(why_viscous_term_matters(case))
        self.follows_strain_rate = uses_strain_rate(case)
        self.force_uses_pressure = force_uses_pressure(case)
        self.has_radiation = bool(spec.radiation)
        self.has_closure = bool(case.closure)
        self.has_wall_law = bool(case.closure and case.closure.has_wall_law)
        self.melting = [name for name in spec.scalars if has_latent_heat(case, name)]
        self.conserved_shares = {name: conserved_share(case, name) for name in spec.scalars}
        self.given_bounds = {
            name: case.numbers(scalar.bounds)
            for name, scalar in spec.scalars.items()
            if scalar.given_bounds
        }

    @cached_property
    def box(self) -> Box | None:
        """Return the lines of its mesh, if that is a box."""
        return Box(self.case, self.domain.parts.has_moved_lines) if self.spec.mesh.box else None

    def kappa(self, name: str, default: Expr) -> Expr:
        """Return a stabilisation weight: the case's, or else this default."""
        given = getattr(self.spec.scheme.kappa, name)
        return default if given is None else self.symbols(given, f"kappa.{name}")

    @property
    def is_closed(self) -> bool:
        """Tell whether no fluid has an opening."""
        return len(self.closed_compartments) == len(self.compartments)

    @property
    def has_beds(self) -> bool:
        """Tell whether some of the fluid has a viscosity, and some has only a drag."""
        viscosity = self.sampler.in_cells(None, "viscosity", self.scales.typical)
        is_bed = (viscosity == 0) & ~self.domain.is_in(self.assignment.solid)
        return bool(self.scales.viscosity and self.sampler.total(is_bed))

    def _project_loads(self) -> None:
        for load in self.sampler.loads.values():
            for shape in load.missed.values():
                shape.project({**self.symbols.values, "t": float(self.symbols.time)})

    def load(self, key: str, source: Any, role: str, scalars: States) -> Expr:
        """Return a source or a boundary flux, in a form whose integral quadrature gets right."""
        load = self.sampler.loads.get(key)
        if not (load and load.missed):
            return self.symbols(source, role, scalars)
        shapes = {name: ScalarState(shape.projection) for name, shape in load.missed.items()}
        return self.symbols.of_tree(load.projected_tree, scalars.with_scalars(shapes))

    def size_of(self, indicator: Expr) -> float:
        """Return the volume in which an indicator is 1."""
        whole = self.domain.parts.volume
        return whole if isinstance(indicator, int) else float(fd.assemble(indicator * self.dx))

    def mean(self, expression: Expr) -> float:
        """Return an expression's mean over the domain."""
        if not ufl.domain.extract_domains(expression):
            return float(expression)
        return float(fd.assemble(expression * self.dx(degree=1))) / self.domain.parts.volume

    def _density(self, scalars: States) -> Expr:
        density = self.symbols(self.spec.flow.density, "flow.density", scalars)
        return within(self.fluid, density, ufl.as_ufl(1.0))

    def kinematic_viscosity(self, scalars: States) -> Expr:
        """Return the molecular viscosity over the density."""
        return self.flow(scalars.molecular).viscosity / self.density.of(scalars)

    def flow(self, scalars: States) -> FlowCoefficients:
        """Return the flow's coefficients, for some state of the scalars."""
        wanted = FlowCoefficients.__annotations__
        terms = FlowCoefficients(*(self.coefficient(None, key, scalars) for key in wanted))
        terms = replace(terms, force=self._with_user_term(None, terms.force, scalars))
        density = self.density.of(scalars)
        terms = replace(terms, capacity=density * terms.capacity)
        if (eddy := scalars.eddy_viscosity) is not None:
            terms = replace(terms, viscosity=terms.viscosity + density * eddy)
        if not self.assignment.solid:
            return terms
        viscosity = within(self.fluid, terms.viscosity, self._stand_in(self.scales.viscosity))
        return replace(terms, viscosity=viscosity, force=within(self.fluid, terms.force))

    def scalar(self, name: str, scalars: States) -> ScalarCoefficients:
        """Return one scalar's coefficients, for some state of the scalars."""
        wanted = ScalarCoefficients.__annotations__
        terms = ScalarCoefficients(*(self.coefficient(name, key, scalars) for key in wanted))
        terms = replace(terms, source=self._with_user_term(name, terms.source, scalars))
        rho = self.density.of(scalars)
        terms = replace(terms, capacity=rho * terms.capacity, advection=rho * terms.advection)
        if (eddy := scalars.eddy_viscosity) is not None:
            eddy = abs(terms.advection) * eddy / self.turbulent_prandtl(name)
            identity = ufl.Identity(self.dimension) if terms.diffusivity.ufl_shape else 1
            terms = replace(terms, diffusivity=terms.diffusivity + eddy * identity)
        if not self.assignment.solid:
            return terms
        present, diffusivity = self.scalar_indicators[name], self.scales.scalars[name].diffusivity
        return replace(
            terms,
            settling=within(self.fluid, terms.settling),
            source=within(present, terms.source),
            diffusivity=within(present, terms.diffusivity, self._stand_in(diffusivity)),
        )

    def resistance(self, states: States, velocity: Expr, carrier: Expr) -> Expr:
        """Return the volume terms on the left side of the momentum equation."""
        parts = (term.resistance(self, states, velocity, carrier) for term in self.physics)
        return sum(parts, ufl.zero(self.dimension))

    def damping(self, states: States, speed: Expr) -> Expr:
        """Return the rate at which those terms slow a flow of some speed."""
        return sum(term.damping(self, states, speed) for term in self.physics)

    def sink(self, name: str, states: States, value: Expr) -> Expr:
        """Return the volume terms on the left side of a scalar's equation."""
        return sum(term.sink(self, name, states, value) for term in self.physics)

    def turbulent_prandtl(self, name: str) -> Expr:
        """Return a scalar's turbulent Prandtl or Schmidt number."""
        assert self.spec.turbulence
        return self.symbols(self.spec.turbulence.prandtl_of(name), f"turbulence.prandtl.{name}")

    def force_slopes(self, scalars: States) -> dict[str, Expr]:
        """Return the force's derivative by each scalar."""
        values = {name: ufl.variable(state.value) for name, state in scalars.items()}
        varied = {name: ScalarState(values[name], s.gradient) for name, s in scalars.items()}
        force = self.flow(scalars.with_scalars(varied)).force
        return {name: derivative(force, value) for name, value in values.items()}

    def _with_user_term(self, scalar: str | None, given: Expr, scalars: States) -> Expr:
        """Add the caller's term to a source or the force, unless the scalars are mere stand-ins."""
        if scalar not in self.user_terms or (velocity := scalars.velocity) is None:
            return given
        values = {name: state.value for name, state in scalars.items()}
        return given + self.user_terms(scalar, velocity, values)

    def _stand_in(self, value: float) -> Expr:
        """Return a coefficient for the cells in which its field is held at zero."""
        return self.symbols(value, "solid")

    def cross_diffusivities(self, name: str, scalars: States) -> dict[str, Expr]:
        """Return the coefficient of each other scalar's gradient in a scalar's flux."""
        tables, found = (
            [getattr(table, "cross_diffusivity", {}) for table in self._regions.tables(name)],
            {},
        )

        def build(other: str, place: str, source: Any) -> Expr:
            return self.symbols(source, f"{place}{name}.cross_diffusivity.{other}", scalars)

        for other in dict.fromkeys(other for table in tables for other in table):
            sources = [tables[0].get(other, 0.0), *(table.get(other) for table in tables[1:])]
            coefficient = self._regions.piecewise(sources, partial(build, other))
            if not is_zero(coefficient):
                found[other] = within(
                    self.scalar_indicators[name], within(self.scalar_indicators[other], coefficient)
                )
        return found

    def cross_flux(self, name: str, scalars: States) -> Expr:
        """Return what the other scalars' gradients drive, in the direction in which it moves."""
        crossing = self.cross_diffusivities(name, scalars).items()
        return -sum(
            (coefficient * scalars[b].gradient for b, coefficient in crossing),
            ufl.zero(self.dimension),
        )

    def by_coefficient(self, name: str, key: str, term: Callable[[float | str], Expr]) -> Expr:
        """Return a term that is made from the text of a scalar's coefficient, region by region."""
        sources = [getattr(table, key, None) for table in self._regions.tables(name)]
        return self._regions.piecewise(sources, lambda _, source: term(source))

    def enthalpy(self, name: str) -> Enthalpy:
        """Return the integrals over a scalar of the coefficients that depend on it."""
        if name not in self.enthalpies:
            scales = self.current_scales.scalars[name]
            self.enthalpies[name] = Enthalpy(self.symbols, name, scales.typical, scales.spread)
        return self.enthalpies[name]

    def carried(self, name: str, value: Expr, scalars: States) -> Expr:
        """Return what a unit of volume carries: the integral of `advection` from 0 to `value`."""
        if not depends_on_itself(self.case, name, "advection"):
            return self.scalar(name, scalars).advection * value
        integral = self.enthalpy(name).from_zero
        return self.density.of(scalars) * self.by_coefficient(
            name, "advection", lambda law: integral(parse(law), scalars, value)
        )

    def carried_level(self, name: str) -> float:
        """Return about what a unit of volume carries at a scalar's typical value."""
        scales, sampler = self.scales.scalars[name], self.sampler
        is_fluid = ~self.domain.is_in(self.assignment.solid)
        places, weights = np.polynomial.legendre.leggauss(
            8 if depends_on_itself(self.case, name, "advection") else 1
        )
        integral = 0.0
        for place, weight in zip(places, weights, strict=True):
            state = (
                self.scales.typical | self.symbols.values | {name: scales.typical * (place + 1) / 2}
            )
            advection = np.nan_to_num(sampler.in_cells(name, "advection", state))
            integral += weight / 2 * sampler.total((advection * sampler.volumes)[is_fluid])
        return scales.typical * integral / sampler.total(sampler.volumes[is_fluid])

    def div(self, field: Expr) -> Expr:
        """Return the divergence of a vector or a tensor.

        Round an axis, a tensor's hoop entry is left to the caller.
        """
        if not self.domain.parts.is_revolved:
            return ufl.div(field)
        return ufl.div(field) + field[..., 0] / self.domain.radius

    def hoop_strain(self, velocity: Expr) -> Expr:
        """Return u_r / r round an axis, and else zero."""
        return velocity[0] / self.domain.radius if self.domain.parts.is_revolved else ufl.zero()

    def strain_rate(self, velocity: Expr, gradient: Expr) -> Expr:
        """Return sqrt(e : e), which is kept a little above zero."""
        strain, least = ufl.sym(gradient), LEAST_STRAIN_RATE * self.symbols.typical_strain_rate
        return ufl.sqrt(ufl.inner(strain, strain) + self.hoop_strain(velocity) ** 2 + least**2)

    def states(self, scalars: Mapping[str, ScalarState], velocity: Expr, in_plane: Expr) -> States:
        """Return the states of some fields, given the strain rate without a third component."""
        if not self.case.has_swirl:
            return States(scalars, velocity, in_plane)
        slopes, swirl = scalars[SWIRL].gradient, ufl.as_vector([scalars[SWIRL].value, 0])
        across = ((slopes[0] - self.hoop_strain(swirl)) ** 2 + slopes[1] ** 2) / 2
        return States(scalars, velocity, ufl.sqrt(in_plane**2 + across))

    def varies_in_space(self, scalar: str | None, key: str) -> bool:
        """Tell whether a coefficient varies by position or region, apart from the scalars."""
        sources = [source for _, source, _ in self.sampler.pieces(scalar, key)]
        used = (name for entry in leaves(sources) for name in names(parse(entry)))
        places = {*COORDINATES, *self.fields.names}
        return (
            len(sources) > 1
            or (self.density.varies and key == "capacity")
            or bool(self.assignment.solid)
            or any(name in places and name.removeprefix(INTERNAL) not in OF_GAS for name in used)
        )

    def viscous_stress(self, viscosity: Expr, velocity_gradient: Expr) -> Expr:
        """Return the viscous stress in the case's own form."""
        if self.has_symmetric_stress:
            return 2 * viscosity * ufl.sym(velocity_gradient)
        return viscosity * velocity_gradient

    def momentum_flux(self, velocity: Expr, carrier: Expr) -> Expr:
        """Return velocity x carrier, or zero without inertia."""
        if self.has_inertia:
            return ufl.outer(velocity, carrier)
        return ufl.zero(self.dimension, self.dimension)

    def coefficient(self, scalar: str | None, key: str, scalars: States) -> Expr:
        """Return a key of a scalar's table, or with None the flow's, region by region."""
        tables, owner = self._regions.tables(scalar), scalar or "flow"
        sources = [for_dimension(getattr(table, key, None), self.dimension) for table in tables]
        if sources[0] is None:
            sources[0] = [0.0] * self.dimension

        def build(place: str, source: Any) -> Expr:
            if key == "source":
                region = f"region.{list(self.spec.region)[int(place[:-1])]}." if place else ""
                return self.load(
                    f"{region}scalars.{owner}.source", source, f"{place}{owner}.{key}", scalars
                )
            is_plain = key == "capacity" and source == 1 and not place
            return (
                ufl.as_ufl(1)
                if is_plain
                else self.symbols(source, f"{place}{owner}.{key}", scalars)
            )

        return self._regions.piecewise(sources, build)
