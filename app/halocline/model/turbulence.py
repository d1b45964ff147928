"""A closure's formulas as UFL, for a state of the flow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import ufl

from halocline.closures.base import VARIATION, Closure, ClosureScalar
from halocline.expressions.composing import substituted
from halocline.expressions.parsing import CELL_SIZE, INTERNAL, VELOCITIES, names, parse
from halocline.model.model import Model
from halocline.model.wall_law import GAP, WallLaw
from halocline.physics.calculus import Expr, magnitude
from halocline.physics.conditions.flow_primitives import FlowCondition
from halocline.physics.states import ScalarState, States

Names = Mapping[str, ScalarState]
EDDY_LENGTH = 0.07
"""The default length of the eddies at an inlet, over its width."""
LEAST_SLIP = 1e-6
"""As a share of the typical speed, so that the law of the wall has a derivative at rest."""


@dataclass(frozen=True)
class FlowState:
    """The case's scalars with the flow, and the closure's scalars."""

    states: States
    scalars: Mapping[str, Expr]


def closure_speed(model: Model) -> float:
    """Return a closure's typical speed. In time it is what the run's own forcing can reach."""
    scales = model.scales
    is_lower = model.spec.time and scales.transient_speed < scales.speed
    return scales.transient_speed if is_lower else scales.speed


def _variation(field: Expr, mesh: Any) -> Expr:
    """Return the square of a field's change across a simplex, from its slope along every edge."""
    along = ufl.dot(ufl.grad(field), ufl.Jacobian(mesh))
    d = len(along)
    return ((d + 1) * ufl.inner(along, along) - sum(along[i] for i in range(d)) ** 2) / d


class Turbulence:
    """A case's closure on a mesh.

    Args:
        model: The case on its mesh.
        closure: The formulas.
        present: The unknowns.
        lagged: Copies of them with the same values, which the Jacobian takes as given.
        blended: The unknowns as the closure's definitions see them, which may be either.
    """

    def __init__(
        self,
        model: Model,
        closure: type[Closure],
        present: FlowState,
        lagged: FlowState,
        blended: FlowState,
    ) -> None:
        self.model, self.closure, self._present, self._lagged = model, closure, present, lagged
        self._used = {name for _, text, _ in closure.formulas() for name in names(parse(text))}
        self.viscosity = model.kinematic_viscosity(present.states)
        """The molecular one."""
        self._nodes_across = model.spec.scheme.degree + 1
        self.gap = GAP / self._nodes_across / model.domain.inverse_height
        """On a wall, the distance to the true wall."""
        self.is_starting = fd.Constant(0.0)
        """1 while the flow takes the bound of the eddy viscosity, which no strain can limit."""
        self._speed = fd.Constant(closure_speed(model))
        self._given = self._of_flow(blended.states)
        self._defined = self._given | self._of_scalars(blended.scalars)
        for name, text in closure.definitions.items():
            self._defined[name] = ScalarState(self._evaluate(text, self._defined))
        eddy = self.defined(closure.eddy_viscosity)
        bound = self.defined(closure.largest_eddy_viscosity or closure.eddy_viscosity)
        if closure.scalars and not model.spec.time:
            eddy += self.is_starting * (bound - eddy)
        self.eddy_viscosity, self.bound = model.fluid * eddy, model.fluid * bound

    def _in_space(self, gradient: Expr) -> Expr:
        """Return a gradient, with a third entry round an axis, where the hoop strain has one."""
        is_revolved = self.model.domain.parts.is_revolved
        return ufl.as_vector([gradient[0], gradient[1], 0]) if is_revolved else gradient

    def _of_flow(self, states: States) -> dict[str, ScalarState]:
        model, velocity = self.model, states.velocity
        zero = ScalarState(ufl.zero(), self._in_space(ufl.zero(model.dimension)))
        found = dict.fromkeys(VELOCITIES, zero) | {
            name: ScalarState(velocity[axis], self._in_space(ufl.grad(velocity)[axis, :]))
            for axis, name in enumerate(VELOCITIES[: model.dimension])
        }
        if model.domain.parts.is_revolved:
            hoop = ufl.as_vector([0, 0, model.hoop_strain(velocity)])
            found[VELOCITIES[2]] = ScalarState(ufl.zero(), hoop)
        values = {"viscosity": self.viscosity, "strain_rate": states.strain_rate}
        values |= {"speed": magnitude(velocity), "stratification": self._stratification()}
        values |= {"typical_speed": self._speed, "typical_length": model.length}
        if self._used & {"cell_size", "node_spacing"}:
            values["cell_size"] = model.fields.function(INTERNAL + CELL_SIZE)
            values["node_spacing"] = values["cell_size"] / self._nodes_across
        if "wall_distance" in self._used:
            gap = GAP / self._nodes_across * self.closure.has_wall_law
            values["wall_distance"] = model.fields.distance_to_true_wall(gap)
        return found | {name: ScalarState(value) for name, value in values.items()}

    def _of_scalars(self, scalars: Mapping[str, Expr]) -> dict[str, ScalarState]:
        found = {
            name: ScalarState(field, self._in_space(ufl.grad(field)))
            for name, field in scalars.items()
        }
        for name, field in scalars.items():
            found[name + VARIATION] = ScalarState(_variation(field, self.model.mesh))
        return found

    def _stratification(self) -> Expr:
        """Return the buoyancy frequency squared, each scalar's part over its Prandtl number."""
        model, states = self.model, self._present.states
        if "stratification" not in self._used:
            return ufl.zero()
        parts = (
            ufl.dot(slope, states[name].gradient) / model.turbulent_prandtl(name)
            for name, slope in model.force_slopes(states).items()
        )
        return model.force_share * sum(parts, ufl.zero()) / model.density.of(states)

    def _evaluate(self, text: str, known: Names) -> Expr:
        # A closure's names hide the case's parameters, and must not be taken for them.
        prefix, tree = f"{INTERNAL}closure ", parse(text)
        tree = substituted(tree, {name: prefix + name for name in known})
        return self.model.symbols.of_tree(
            tree, States({prefix + n: state for n, state in known.items()})
        )

    def defined(self, text: str) -> Expr:
        """Return a formula in the closure's scalars and definitions."""
        return self._evaluate(text, self._defined)

    def implicit(self, text: str) -> Expr:
        """Return such a formula, in which the scalars that it spells out are never lagged."""
        return self._evaluate(text, self._defined | self._of_scalars(self._present.scalars))

    def given(self, text: str, **more: Expr) -> Expr:
        """Return a formula in the flow and the mesh alone, and in some more names."""
        return self._evaluate(
            text, self._given | {n: ScalarState(value) for n, value in more.items()}
        )

    def added_to(self, states: States) -> States:
        """Return some states, with this closure's eddy viscosity in their coefficients."""
        return replace(states, turbulence=self, eddy_viscosity=self.eddy_viscosity)

    def at_inlet(self, scalar: ClosureScalar, inlet: FlowCondition) -> Expr:
        """Return the value of one of its scalars where fluid enters."""
        model, settings = self.model, self.model.spec.turbulence
        assert settings
        if settings.length is None:
            area = model.sampler.total(model.domain.facets(inlet.patches).sizes)
            is_plane = model.dimension == 2 and not model.domain.parts.is_revolved
            width = (area / len(inlet.patches)) ** (1 if is_plane else 0.5)
            length = fd.Constant(EDDY_LENGTH * width)
        else:
            length = model.symbols(settings.length, "turbulence.length")
        intensity = model.symbols(settings.intensity, "turbulence.intensity")
        return self.given(scalar.inlet, intensity=intensity, length=length)

    def first_guess(self, name: str) -> Expr:
        """Return the initial value of one of its scalars, for the flow that the functions hold."""
        model, scalar, settings = self.model, self.closure.scalars[name], self.model.spec.turbulence
        assert settings
        if (given := settings.initial.get(scalar.quantity(name))) is None:
            return self.given((model.is_timed and scalar.start) or scalar.initial)
        key = f"turbulence.initial.{scalar.quantity(name)}"
        if (least := model.sampler.value_range(key, given, model.sampler.centres)[0]) <= 0:
            raise model.case.error(key, f"must be positive, but reaches {least:g}")
        value = model.symbols(given, key)
        return ufl.ln(ufl.max_value(value, 1e-3 * least)) if scalar.is_logarithm else value

    def wall_law(self, wall: FlowCondition | None) -> WallLaw:
        """Return the law on the wall that has this flow condition; with None, on a solid's face."""
        is_moving = wall is not None and wall.velocity
        moving = self.model.symbols(wall.velocity, wall.key) if wall and is_moving else 0

        def reynolds(state: FlowState, viscosity: Expr) -> Expr:
            slip = state.states.velocity - moving if is_moving else state.states.velocity
            least = LEAST_SLIP * self.model.speed
            return ufl.sqrt(ufl.inner(slip, slip) + least**2) * self.gap / viscosity

        lagged = reynolds(self._lagged, self._lagged_viscosity)
        return WallLaw.of(self.viscosity, self.gap, reynolds(self._present, self.viscosity), lagged)

    @cached_property
    def _lagged_viscosity(self) -> Expr:
        return self.model.kinematic_viscosity(self._lagged.states)

    def wall_transfer(self, scalar: str, wall: FlowCondition | None) -> Expr:
        """Return the coefficient of a scalar's transfer to a wall, or to a solid's face."""
        terms, n = self.model.scalar(scalar, self._present.states), self.model.normal
        diffusivity = terms.diffusivity
        if diffusivity.ufl_shape:
            diffusivity = ufl.dot(n, ufl.dot(diffusivity, n))
        prandtl = self.model.turbulent_prandtl(scalar)
        return self.wall_law(wall).transfer(diffusivity, terms.advection, prandtl)

    def fields(self) -> dict[str, Expr]:
        """Return the closure's output fields. One that a scalar's name hides ends in `_`."""
        found = {
            name: self.model.fluid * self.defined(f) for name, f in self.closure.fields.items()
        }
        found["eddy_viscosity"] = self.eddy_viscosity
        return {name + "_" * (name in self.model.spec.scalars): f for name, f in found.items()}
