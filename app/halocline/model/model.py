"""A case's coefficients and boundary data as UFL, for any formulation to use."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import ufl

from halocline.case.case import Case, leaves
from halocline.expressions.parsing import COORDINATES, names, parse
from halocline.mesh.domain import Domain
from halocline.model.assignment import assign
from halocline.model.freedom import Freedom, find_freedom
from halocline.model.levels import floating_scalars
from halocline.model.sampler import Sampler
from halocline.model.scales import find_scales
from halocline.model.symbols import Expr, Scalars, ScalarState, Symbols, magnitude, times


@dataclass(frozen=True)
class FlowCoefficients:
    viscosity: Expr
    force: Expr
    drag: Expr
    forchheimer: Expr
    capacity: Expr

    def resistance(self, velocity: Expr, lagged_velocity: Expr) -> Expr:
        return times(self.drag, velocity) + self.forchheimer * magnitude(lagged_velocity) * velocity


@dataclass(frozen=True)
class ScalarCoefficients:
    diffusivity: Expr
    advection: Expr
    settling: Expr
    reaction: Expr
    source: Expr


class Model:
    def __init__(self, case: Case, domain: Domain) -> None:
        self.case, self.spec, self.domain, self.mesh = case, case.spec, domain, domain.mesh
        self.dimension = domain.dimension
        self.assignment = assign(case, domain.parts)
        self.sampler = Sampler(case, domain, self.assignment)
        self.scales = find_scales(self.sampler)
        self.floating = (
            [] if self.spec.time else floating_scalars(self.sampler, self.scales.typical)
        )
        """The scalars whose mean is that of their initial value."""
        has_memory = self.spec.time and self.scales.capacity
        self.freedom = Freedom() if has_memory else find_freedom(self.sampler, self.scales)
        self.force_share = fd.Constant(1.0)
        """Multiplies the force in the equations; zero while the conductive state is sought."""
        self.symbols = Symbols(case, self.mesh)
        self.normal = ufl.FacetNormal(self.mesh)
        self.dx = ufl.dx(domain=self.mesh)
        self.length = fd.Constant(domain.length)
        self.speed = fd.Constant(self.scales.speed)
        self.typical_scalars = {
            name: ScalarState(fd.Constant(scales.typical), ufl.zero(self.dimension))
            for name, scales in self.scales.scalars.items()
        }
        self._indicators = [self._indicator(patches) for patches, _ in self.assignment.regions]

    def flow(self, scalars: Scalars) -> FlowCoefficients:
        tables = [self.spec.flow, *(region.flow for _, region in self.assignment.regions)]
        wanted = FlowCoefficients.__annotations__
        return FlowCoefficients(*(self._piecewise(tables, "flow", key, scalars) for key in wanted))

    def scalar(self, name: str, scalars: Scalars) -> ScalarCoefficients:
        wanted, tables = ScalarCoefficients.__annotations__, self._scalar_tables(name)
        return ScalarCoefficients(*(self._piecewise(tables, name, key, scalars) for key in wanted))

    def varies_in_space(self, scalar: str | None, key: str) -> bool:
        """By position or by region, apart from what it owes to the scalars."""
        sources = [source for _, source, _ in self.sampler.pieces(scalar, key)]
        used = (name for entry in leaves(sources) for name in names(parse(entry)))
        return len(sources) > 1 or any(name in COORDINATES for name in used)

    def conserved_share(self, name: str) -> float:
        """How much of `advection u.grad c` is written as a divergence."""
        first, *regional = (
            getattr(table, "advection", None) for table in self._scalar_tables(name)
        )
        is_uniform = names(parse(first)) <= {"pi", "t", *self.spec.parameters}
        if not is_uniform or any(other not in (None, first) for other in regional):
            return 0.0
        return {"conservative": 1.0, "skew": 0.5, "convective": 0.0}[
            self.spec.scheme.advective_form
        ]

    def viscous_stress(self, viscosity: Expr, velocity_gradient: Expr) -> Expr:
        if self.spec.flow.viscous_term == "symmetric":
            return 2 * viscosity * ufl.sym(velocity_gradient)
        return viscosity * velocity_gradient

    def momentum_flux(self, velocity: Expr, carrier: Expr) -> Expr:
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

    def _piecewise(self, tables: list[Any], owner: str, key: str, scalars: Scalars) -> Expr:
        """The first table's coefficient, overridden region by region; a later region wins."""
        default = [0.0] * self.dimension if key in ("force", "settling") else None
        source = getattr(tables[0], key)
        value = self.symbols(default if source is None else source, f"{owner}.{key}", scalars)
        if key == "capacity" and source == 1:
            value = ufl.as_ufl(1)
        for number, (table, indicator) in enumerate(zip(tables[1:], self._indicators, strict=True)):
            if (source := getattr(table, key, None)) is not None:
                regional = self.symbols(source, f"{number}.{owner}.{key}", scalars)
                if regional.ufl_shape != value.ufl_shape:
                    identity = ufl.Identity(self.dimension)
                    regional, value = (
                        e if e.ufl_shape else e * identity for e in (regional, value)
                    )
                value = ufl.conditional(indicator > 0.5, regional, value)
        return value
