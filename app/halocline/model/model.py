"""A case's coefficients and boundary data as UFL, for any formulation to use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, strip_variables

from halocline.case.case import Case, for_dimension, leaves
from halocline.case.expansion import source_symbol
from halocline.case.features import depends_on_itself
from halocline.expressions.parsing import COORDINATES, SWIRL, names, parse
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
from halocline.model.rigid_motions import RigidMotions, find_rigid_motions
from halocline.model.sampler import Sampler
from halocline.model.scales import find_scales
from halocline.model.symbols import (
    Expr,
    Scalars,
    ScalarState,
    Symbols,
    magnitude,
    times,
    with_changes,
)
from halocline.model.terms import UserTerms
from halocline.model.wall_law import with_wall_laws


@dataclass(frozen=True)
class FlowCoefficients:
    """The coefficients of the momentum equation, as UFL."""

    viscosity: Expr
    force: Expr
    drag: Expr
    forchheimer: Expr
    capacity: Expr
    rotation: Expr = None
    swirl: Expr = None
    """The frame's angular velocity, and the velocity's component out of a 2D mesh, if any."""

    def resistance(self, velocity: Expr, lagged_velocity: Expr) -> Expr:
        """Return drag u + forchheimer |u| u + 2 rotation x u, with |u| from the lagged velocity."""
        whole = lagged_velocity
        if self.swirl is not None:
            whole = ufl.as_vector([whole[0], whole[1], self.swirl])
        found = times(self.drag, velocity) + self.forchheimer * magnitude(whole) * velocity
        if self.rotation is None:
            return found
        if len(velocity) == 2:
            return found + 2 * self.rotation[2] * ufl.perp(velocity)
        return found + 2 * ufl.cross(self.rotation, velocity)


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
        self.dimension = domain.dimension
        self.assignment = assign(case, domain.parts)
        self.has_wall_law = bool(case.closure and case.closure.has_wall_law)
        if self.has_wall_law:
            walls = wall_patches(case, domain, self.assignment)
            self.assignment = with_wall_laws(self.assignment, walls)
        self.fields = MeshFields(case, domain, self.assignment)
        self.symbols = Symbols(case, self.mesh, self.fields)
        self.user_terms = UserTerms(case, self.symbols, self.mesh)
        self.sampler = Sampler(case, domain, self.assignment, self.user_terms, self.fields)
        self.compartments = compartments_outside(domain, self.assignment.solid)
        if not self.compartments:
            raise case.error("region", "every cell is solid, so there is no fluid")
        self.closed_compartments = closed_compartments(self.compartments, self.assignment)
        self.scales = find_scales(self.sampler)
        """From the data alone. The forms use these, so that no answer depends on the way to it."""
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
        self.has_wells = any(source.flow for source in self.spec.sources.values())
        self.wells = sum(map(self.well, self.spec.sources), ufl.zero())
        """The velocity's divergence."""
        self.force_share = fd.Constant(1.0)
        """Multiplies the force in the equations; zero while the conductive state is sought."""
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
        self.typical_scalars = {
            name: ScalarState(fd.Constant(scales.typical), ufl.zero(self.dimension))
            for name, scales in self.scales.scalars.items()
        }
        self._indicators = [self._indicator(patches) for patches, _ in self.assignment.regions]
        self.fluid = self._outside(self.assignment.solid)
        self.present = {
            name: self._outside(patches) for name, patches in self.assignment.absent.items()
        }
        """These are 1 where there is fluid, or the scalar, and 0 elsewhere."""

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

    def well(self, name: str) -> Expr:
        """Return the flow of one of `[sources]`, per volume."""
        rate = self.symbols(self.spec.sources[name].flow, f"sources.{name}.flow")
        return rate * self.fields.function(source_symbol(name))

    def _project_loads(self) -> None:
        for load in self.sampler.loads.values():
            for shape in load.missed.values():
                shape.project({**self.symbols.values, "t": float(self.symbols.time)})

    def load(self, key: str, source: Any, role: str, scalars: Scalars) -> Expr:
        """Return a source or a boundary flux, in a form whose integral quadrature gets right."""
        load = self.sampler.loads.get(key)
        if not (load and load.missed):
            return self.symbols(source, role, scalars)
        shapes = {name: ScalarState(shape.projection, None) for name, shape in load.missed.items()}
        return self.symbols.of_tree(load.projected_tree, with_changes(scalars, shapes))

    def size_of(self, indicator: Expr) -> float:
        """Return the volume in which an indicator is 1."""
        whole = self.domain.parts.volume
        return whole if isinstance(indicator, int) else float(fd.assemble(indicator * self.dx))

    def flow(self, scalars: Scalars) -> FlowCoefficients:
        """Return the flow's coefficients, for some state of the scalars."""
        tables = [self.spec.flow, *(region.flow for _, region in self.assignment.regions)]
        wanted = ("viscosity", "force", "drag", "forchheimer", "capacity")
        terms = FlowCoefficients(*(self._piecewise(tables, "flow", key, scalars) for key in wanted))
        terms = replace(terms, force=self._with_user_term(None, terms.force, scalars))
        if (eddy := getattr(scalars, "eddy_viscosity", None)) is not None:
            terms = replace(terms, viscosity=terms.viscosity + eddy)
        if any(rotation := self.spec.flow.rotation or ()):
            terms = replace(terms, rotation=self.symbols(rotation, "flow.rotation", scalars))
        if self.case.has_swirl:
            terms = replace(terms, swirl=scalars[SWIRL].value)
        if not self.assignment.solid:
            return terms
        viscosity = _where(self.fluid, terms.viscosity, self._stand_in(self.scales.viscosity))
        return replace(terms, viscosity=viscosity, force=_where(self.fluid, terms.force))

    def scalar(self, name: str, scalars: Scalars) -> ScalarCoefficients:
        """Return one scalar's coefficients, for some state of the scalars."""
        wanted, tables = ScalarCoefficients.__annotations__, self._scalar_tables(name)
        terms = ScalarCoefficients(*(self._piecewise(tables, name, key, scalars) for key in wanted))
        terms = replace(terms, source=self._with_user_term(name, terms.source, scalars))
        if (eddy := getattr(scalars, "eddy_viscosity", None)) is not None:
            eddy = abs(terms.advection) * eddy / self.turbulent_prandtl(name)
            identity = ufl.Identity(self.dimension) if terms.diffusivity.ufl_shape else 1
            terms = replace(terms, diffusivity=terms.diffusivity + eddy * identity)
        if not self.assignment.solid:
            return terms
        present, diffusivity = self.present[name], self.scales.scalars[name].diffusivity
        return replace(
            terms,
            settling=_where(self.fluid, terms.settling),
            source=_where(present, terms.source),
            diffusivity=_where(present, terms.diffusivity, self._stand_in(diffusivity)),
        )

    def turbulent_prandtl(self, name: str) -> Expr:
        """Return a scalar's turbulent Prandtl or Schmidt number."""
        assert self.spec.turbulence
        return self.symbols(self.spec.turbulence.prandtl_of(name), f"turbulence.prandtl.{name}")

    def force_slopes(self, scalars: Scalars) -> dict[str, Expr]:
        """Return the force's derivative by each scalar."""
        values = {name: ufl.variable(state.value) for name, state in scalars.items()}
        varied = {name: ScalarState(values[name], s.gradient) for name, s in scalars.items()}
        force = self.flow(with_changes(scalars, varied)).force
        return {
            name: strip_variables(expand_derivatives(ufl.diff(force, value)))
            for name, value in values.items()
        }

    def _with_user_term(self, scalar: str | None, given: Expr, scalars: Scalars) -> Expr:
        """Add the caller's term to a source or the force, unless the scalars are mere stand-ins."""
        velocity = getattr(scalars, "velocity", None)
        if scalar not in self.user_terms or velocity is None:
            return given
        values = {name: state.value for name, state in scalars.items()}
        return given + self.user_terms(scalar, velocity, values)

    def _stand_in(self, value: float) -> Expr:
        """Return a coefficient for the cells in which its field is held at zero."""
        return self.symbols(value, "solid")

    def cross_diffusivities(self, name: str, scalars: Scalars) -> dict[str, Expr]:
        """Return the coefficient of each other scalar's gradient in a scalar's flux."""
        tables, found = (
            [getattr(table, "cross_diffusivity", {}) for table in self._scalar_tables(name)],
            {},
        )

        def build(other: str, place: str, source: Any) -> Expr:
            return self.symbols(source, f"{place}{name}.cross_diffusivity.{other}", scalars)

        for other in dict.fromkeys(other for table in tables for other in table):
            sources = [tables[0].get(other, 0.0), *(table.get(other) for table in tables[1:])]
            coefficient = self._by_region(sources, partial(build, other))
            if not isinstance(coefficient, ufl.constantvalue.Zero):
                found[other] = _where(self.present[name], _where(self.present[other], coefficient))
        return found

    def cross_flux(self, name: str, scalars: Scalars) -> Expr:
        """Return what the other scalars' gradients drive, in the direction in which it moves."""
        crossing = self.cross_diffusivities(name, scalars).items()
        return -sum(
            (coefficient * scalars[b].gradient for b, coefficient in crossing),
            ufl.zero(self.dimension),
        )

    def by_capacity(self, name: str, term: Callable[[float | str], Expr]) -> Expr:
        """Return a term that is made from the text of a scalar's capacity, region by region."""
        return self.by_coefficient(name, "capacity", term)

    def by_coefficient(self, name: str, key: str, term: Callable[[float | str], Expr]) -> Expr:
        """Return a term that is made from the text of a scalar's coefficient, region by region."""
        sources = [getattr(table, key, None) for table in self._scalar_tables(name)]
        return self._by_region(sources, lambda _, source: term(source))

    def enthalpy(self, name: str) -> Enthalpy:
        """Return the integrals over a scalar of the coefficients that depend on it."""
        if name not in self.enthalpies:
            scales = self.current_scales.scalars[name]
            self.enthalpies[name] = Enthalpy(self.symbols, name, scales.typical, scales.spread)
        return self.enthalpies[name]

    def carried(self, name: str, value: Expr, scalars: Scalars) -> Expr:
        """Return what a unit of volume carries: the integral of `advection` from 0 to `value`."""
        if not depends_on_itself(self.case, name, "advection"):
            return self.scalar(name, scalars).advection * value
        integral = self.enthalpy(name).from_zero
        return self.by_coefficient(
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

    def with_swirl(self, strain_rate: Expr, scalars: Scalars) -> Expr:
        """Return the strain rate in the plane, with that of a third component added."""
        if not self.case.has_swirl:
            return strain_rate
        slopes, swirl = scalars[SWIRL].gradient, ufl.as_vector([scalars[SWIRL].value, 0])
        return ufl.sqrt(
            strain_rate**2 + ((slopes[0] - self.hoop_strain(swirl)) ** 2 + slopes[1] ** 2) / 2
        )

    def varies_in_space(self, scalar: str | None, key: str) -> bool:
        """Tell whether a coefficient varies by position or region, apart from the scalars."""
        sources = [source for _, source, _ in self.sampler.pieces(scalar, key)]
        used = (name for entry in leaves(sources) for name in names(parse(entry)))
        return (
            len(sources) > 1
            or bool(self.assignment.solid)
            or any(name in COORDINATES or name in self.fields.names for name in used)
        )

    def conserved_share(self, name: str) -> float:
        """Return how much of `advection u.grad c` is written as a divergence."""
        first, *regional = (
            getattr(table, "advection", None) for table in self._scalar_tables(name)
        )
        is_uniform = names(parse(first or 0.0)) <= {"pi", "t", *self.spec.parameters}
        if not is_uniform or any(other not in (None, first) for other in regional):
            return 0.0
        return {"conservative": 1.0, "skew": 0.5, "convective": 0.0}[
            self.spec.scheme.advective_form
        ]

    def viscous_stress(self, viscosity: Expr, velocity_gradient: Expr) -> Expr:
        """Return the viscous stress in the case's own form."""
        if self.spec.flow.viscous_term == "symmetric":
            return 2 * viscosity * ufl.sym(velocity_gradient)
        return viscosity * velocity_gradient

    def momentum_flux(self, velocity: Expr, carrier: Expr) -> Expr:
        """Return velocity x carrier, or zero without inertia."""
        if self.spec.flow.inertia:
            return ufl.outer(velocity, carrier)
        return ufl.zero(self.dimension, self.dimension)

    def _scalar_tables(self, name: str) -> list[Any]:
        regional = (region.scalars.get(name) for _, region in self.assignment.regions)
        return [self.spec.scalars[name], *regional]

    def _indicator(self, patches: list[int]) -> fd.Function:
        indicator = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0))
        nodes = indicator.cell_node_map().values_with_halo[self.domain.cells_in(patches), 0]
        indicator.dat.data_wo_with_halos[nodes] = 1
        return indicator

    def _outside(self, patches: list[int]) -> Expr:
        return self.domain.by_cell(~self.domain.is_in(patches)) if patches else 1

    def _piecewise(self, tables: list[Any], owner: str, key: str, scalars: Scalars) -> Expr:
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

        return self._by_region(sources, build)

    def _by_region(self, sources: list[Any], build: Callable[[str, Any], Expr]) -> Expr:
        """Return the first source, overridden region by region; a later region wins."""
        value = build("", sources[0])
        for number, (source, inside) in enumerate(zip(sources[1:], self._indicators, strict=True)):
            if source is not None:
                value = _either(inside, build(f"{number}.", source), value)
        return value


def _either(indicator: Expr, inside: Expr, outside: Expr) -> Expr:
    if inside.ufl_shape != outside.ufl_shape:
        identity = ufl.Identity((inside.ufl_shape or outside.ufl_shape)[0])
        inside, outside = (
            value if value.ufl_shape else value * identity for value in (inside, outside)
        )
    return ufl.conditional(indicator > 0.5, inside, outside)


def _where(indicator: Expr, value: Expr, otherwise: Expr = None) -> Expr:
    """Return a coefficient inside an indicator only. One that is zero stays so."""
    if isinstance(indicator, int) or isinstance(value, ufl.constantvalue.Zero):
        return value
    return _either(indicator, value, 0 * value if otherwise is None else otherwise)
