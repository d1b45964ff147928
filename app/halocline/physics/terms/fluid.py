"""`[fluid]`: a case in SI units and kelvin, whose coefficients follow from the properties."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import model_validator
from typing_extensions import override

from halocline.expressions import parameters
from halocline.expressions.composing import formula, substituted, with_tree
from halocline.expressions.parsing import GAS_PRESSURE, GAS_PRESSURE_RATE, INTERNAL, names, parse
from halocline.keys.entries import AnyDimension, Key, Scope, Sign, entries, leaves, meanings
from halocline.keys.types import Expression, Table, Vector, fold
from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flux import Flux
from halocline.physics.conditions.transfer import Transfer
from halocline.physics.fluid_fits import PROPERTIES, SALTIEST, SEAWATER, Fit, NoFit, fitted
from halocline.physics.states import States
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.case.schema import Document
    from halocline.model.model import Model

GRAVITY, SALT_DIFFUSIVITY = 9.81, 1.4e-9
EVEN_ENOUGH = 0.01
"""A heat capacity that changes by less over a case's temperatures is taken as constant. Heat is
then conserved exactly, and every stepper serves."""
OVERSHOOT = 0.03
"""A solution may leave a fit's range by this share of its own."""


def _property(unit: str) -> Key:
    return Key(unit, Scope.COEFFICIENT, Sign.POSITIVE)


class FluidTable(Table):
    """The fluid of a case in SI units and kelvin.

    It fills in `[flow]` and `[scalars.T]`, whose own keys still win. Heat flows are then in W,
    forces in N and pressures in Pa. See [Heat transfer](heat.md).
    """

    material: str | None = None
    """Any pure fluid of CoolProp's, such as `air` or `water`, or `seawater`. Leave it out to give
    all four properties."""
    temperature: Annotated[Expression, Key("K+")] = 293.15
    """The reference, and the default for the initial, entering and ambient temperature."""
    pressure: Annotated[Expression, Key("Pa", sign=Sign.POSITIVE)] = 101325.0
    """The absolute pressure."""
    salinity: Annotated[Expression | None, Key("g/kg", sign=Sign.NOT_NEGATIVE)] = None
    """For `seawater`, the reference and the default of its scalar `S`; 35 if left out."""
    gravity: Annotated[Vector | None, Key("m/s^2", Scope.FIELD, of_flow=True)] = None
    """Left out, it is 9.81 down the last axis."""
    density: Annotated[Expression | None, Key("kg/m^3", Scope.MATERIAL, Sign.POSITIVE)] = None
    """Replaces the material's. It may use the scalars and `thermodynamic_pressure`."""
    dynamic_viscosity: Annotated[Expression | None, _property("Pa*s")] = None
    """Replaces the material's."""
    conductivity: Annotated[Expression | None, _property("W/m/K")] = None
    """Replaces the material's."""
    heat_capacity: Annotated[Expression | None, _property("J/kg/K")] = None
    """Replaces the material's, which is that at constant pressure."""
    boussinesq: bool | None = None
    """With `true` the density varies in the weight alone. That is the default, but for a gas from
    the library."""
    fit: Fit | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> FluidTable:
        if self.material is None and (lacking := [k for k in PROPERTIES if not getattr(self, k)]):
            raise ValueError(f"give a material, or else its {', '.join(lacking)}")
        if self.salinity is not None and not self.is_seawater:
            raise ValueError('salinity goes with material = "seawater"')
        return self

    @property
    def is_seawater(self) -> bool:
        """Tell whether it has the scalar `S`."""
        return fold(self.material or "") == SEAWATER

    @property
    def references(self) -> dict[str, Any]:
        """Return the reference value of each of its scalars."""
        salinity = 35.0 if self.salinity is None else self.salinity
        return {"T": self.temperature} | ({"S": salinity} if self.is_seawater else {})


def _named(law: Any, words: str) -> Any:
    """Return one of our formulas under a short name, or as a number if it is no more."""
    tree = parse(law)
    return with_tree(words, tree) if names(tree) - {"pi"} else parameters.evaluate(tree, {})


def _filled(table: Any, **defaults: Any) -> Any:
    """Return a table with these values of the keys that it leaves out."""
    given = {key for key in table.model_fields_set if getattr(table, key, None) is not None}
    return table.model_copy(update={k: v for k, v in defaults.items() if k not in given})


class Fluid(Term):
    """The table `[fluid]`."""

    @property
    def table(self) -> FluidTable:
        """Return it, in a case that has it."""
        assert self.spec.fluid
        return self.spec.fluid

    @cached_property
    def fit(self) -> Fit | None:
        """Return the fits to its material's properties; None if it names no material."""
        table, number = self.table, self.case.number
        if table.material is None:
            return None
        state = table.material, number(table.pressure), number(table.temperature)
        try:
            return table.fit if table.fit and table.fit.serves(*state) else fitted(*state)
        except NoFit as error:
            raise self.case.error(f"fluid.{error.key}", str(error)) from None

    @property
    def is_boussinesq(self) -> bool:
        """Tell whether its density varies in the weight alone."""
        given = self.table.boussinesq
        return not (self.fit and self.fit.is_gas) if given is None else given

    def law(self, key: str) -> Any:
        """Return a property as an expression."""
        if (law := getattr(self.table, key)) is None:
            assert self.fit
            if key not in self.fit.polynomials:
                cause = f"is missing, and CoolProp has none for {self.table.material}"
                raise self.case.error(f"fluid.{key}", cause)
            law = self.fit.law(key)
        is_gas = self.fit and self.fit.is_gas and not self.is_boussinesq
        if key == "density" and is_gas and GAS_PRESSURE not in self.case.uses(law):
            return formula(f"rho*{GAS_PRESSURE}", rho=law)
        return law

    def reference(self, key: str, temperature: float | None = None) -> Any:
        """Return a property at the reference state, in which any further scalar is 0."""
        state: dict[str, Any] = dict.fromkeys(self.spec.scalars, 0.0) | self.table.references
        state |= {"T": temperature or state["T"], INTERNAL + GAS_PRESSURE: 1.0}
        state |= {GAS_PRESSURE: 1.0} if self.case.means_built_in(GAS_PRESSURE) else {}
        tree = substituted(parse(self.law(key)), {n: parse(v) for n, v in state.items()})
        return _named(with_tree("", tree), f"the fluid's {key}")

    def given_temperatures(self) -> list[float]:
        """Return the temperatures that the case gives as plain numbers."""
        case, others = self.case, self.spec.scalars.keys() - {"T"}
        levels = (
            entry.value
            for entry in entries(case.written)
            if entry.meaning.unit in ("C+", "K+")
            and not {*entry.key.split(".")} & {*others, "bounds"}
        )
        return case.numbers(list(filter(case.is_constant, leaves(list(levels)))))

    def _heat_capacity(self) -> Any:
        if self.table.heat_capacity is not None:
            return self.table.heat_capacity
        typical = self.case.number(constant := self.reference("heat_capacity"))
        values = (self.reference("heat_capacity", value) for value in self.given_temperatures())
        is_even = all(abs(self.case.number(v) / typical - 1) < EVEN_ENOUGH for v in values)
        return constant if is_even else self.law("heat_capacity")

    @override
    def check(self) -> None:
        for given in () if self.spec.fluid else self.spec.conditions():
            if isinstance(given, Transfer) and given.given.ambient is None:
                raise self.case.error(given.key, given.LACKS_AMBIENT)

    def _gravity(self, excess: Any) -> list[Any]:
        def weight(entry: Any) -> Any:
            return _named(formula("g*e", g=entry, e=excess), "the weight over that at rest")

        if self.table.gravity is not None:
            return list(map(weight, self.table.gravity))
        down = weight(-GRAVITY)
        if (box := self.spec.mesh.box) or self.spec.flow.components == 3:
            is_plane = len(box) == 2 if box else True
            return (
                [0.0, down, *[0.0] * (self.spec.flow.components == 3)]
                if is_plane
                else [0.0, 0.0, down]
            )
        return AnyDimension([0.0, 0.0, down], [0.0, down])

    def _with_defaults(self, label: str, table: Any, density: Any) -> Any:
        """Return a boundary with stresses per unit density, and the default values outside."""
        changes = {}
        for key, meaning in meanings(table).items():
            if meaning.unit.startswith("M L^2/T^2") and (given := getattr(table, key)):
                parts = [formula("p/rho", p=entry, rho=density) for entry in leaves(given)]
                changes[key] = parts if isinstance(given, list) else parts[0]
        flow = table.flow_condition
        for name, scalar in table.scalars.items():
            if scalar.transfer is not None and scalar.ambient is None:
                if name not in self.table.references:
                    raise self.case.error(f"boundary.{label}.{name}", Transfer.LACKS_AMBIENT)
                changes[name] = scalar.model_copy(update={"ambient": self.table.references[name]})
        for name, value in self.table.references.items():
            if flow and (flow.is_open or flow.velocity) and name not in table.scalars:
                changes[name] = table.scalar_table(inflow=value)
        return table.model_copy(update=changes)

    @override
    def expanded(self, spec: Document) -> Document:
        if not spec.fluid:
            return spec
        density = self.reference("density")
        if not self.case.number(density) > 0:
            raise self.case.error("fluid.density", "must be positive at the reference temperature")
        ratio = _named(formula("a/b", a=self.law("density"), b=density), "that of [fluid]")
        varies = not self.case.is_constant(ratio)
        viscosity = formula("a/b", a=self.law("dynamic_viscosity"), b=density)
        flow = _filled(
            spec.flow,
            viscosity=_named(viscosity, "that of [fluid]"),
            force=self._gravity(formula("r - 1", r=ratio)) if varies else None,
            density=ratio if varies and not self.is_boussinesq else None,
        )
        holding = _named(formula("a*b", a=density, b=self._heat_capacity()), "rho cp")
        conductivity = _named(self.law("conductivity"), "the conductivity")
        scalars = dict(spec.scalars)
        scalars["T"] = _filled(
            scalars["T"], diffusivity=conductivity, advection=holding, capacity=holding
        )
        if self.table.is_seawater:
            scalars["S"] = _filled(scalars["S"], diffusivity=SALT_DIFFUSIVITY)
        boundary = {n: self._with_defaults(n, table, density) for n, table in spec.boundary.items()}
        changes = {"fluid": self.table.model_copy(update={"fit": self.fit}), "boundary": boundary}
        spec = spec.model_copy(update=changes | {"flow": flow})
        # In a steady case an initial value would be taken for a guess that the user made.
        held = {given.scalar for given in spec.conditions() if getattr(given, "level", None)}
        for name, value in self.table.references.items():
            if spec.time or name not in held:
                scalars[name] = _filled(scalars[name], initial=value)
        return spec.model_copy(update={"scalars": scalars})

    def _is_compressed(self, model: Model, scalar: str) -> bool:
        is_gas = self.spec.fluid and GAS_PRESSURE in self.case.uses(self.spec.flow.density)
        return bool(is_gas and scalar == "T" and model.closed_compartments)

    @override
    def lifts_bounds(self, model: Model, scalar: str) -> bool:
        return model.is_timed and self._is_compressed(model, scalar)

    @override
    def sink(self, model: Model, scalar: str, states: States, value: Expr) -> Expr:
        """Return -beta T dP/dt, by which a sealed gas warms at its c_v."""
        if not self._is_compressed(model, scalar):
            return ufl.zero()
        rate = model.fields.function(GAS_PRESSURE_RATE)
        expansion = -model.density.slope(states, "T") / model.density.of(states)
        return -expansion * value * model.symbols(self.table.pressure, "fluid.pressure") * rate

    def _refuse_outside(self, key: str, name: str, ends: tuple[float, float], slack: float) -> None:
        assert self.fit
        low, high = (self.fit.low, self.fit.high) if name == "T" else (0.0, SALTIEST)
        for value in ends if ends[0] <= ends[1] else ():
            if not low - slack <= value <= high + slack:
                phase = "a gas" if self.fit.is_gas else "a liquid"
                raise self.case.error(
                    key,
                    f"{name} reaches {value:.5g} in the fluid, but at {self.fit.pressure:g} Pa the "
                    f"properties of {self.table.material} as {phase} hold only from {low:.5g} to "
                    f"{high:.5g}{' K' * (name == 'T')}. Nothing here boils, condenses or freezes",
                )

    @property
    def _fitted_scalars(self) -> list[str]:
        is_fitted = self.spec.fluid and any(getattr(self.table, k) is None for k in PROPERTIES)
        return list(self.table.references) if is_fitted else []

    @override
    def check_data(self, model: Model) -> None:
        sampler = model.sampler
        for flux in among(model.assignment.scalars["T"], Flux) if self.spec.fluid else ():
            if any(any(sampler.crossing(flux.patches, {"t": t})) for t in sampler.times):
                raise self.case.error(
                    flux.key,
                    "fluid crosses here, and a flux or a supply would count all that it carries "
                    "from 0 K. Write T = { inflow = ... }, and give the heat to a wall or a region",
                )
        is_fluid = ~model.domain.is_in(model.assignment.solid)
        for name in self._fitted_scalars:
            given = [(c.key, c.level, c) for c in sampler.with_values(name) if c.gives_fluid_value]
            for key, law, condition in [*given, (f"scalars.{name}.initial", None, None)]:
                if condition:
                    facets = model.domain.facets(condition.patches)
                    points = facets.centres[is_fluid[facets.cells]]
                else:
                    law, points = self.spec.scalars[name].initial, sampler.centres[is_fluid]
                if law is not None:
                    values = np.concatenate(
                        [sampler.at(law, points, {"t": t}) for t in sampler.times]
                    )
                    self._refuse_outside(key, name, sampler.extremes(values), 0.02)

    @override
    def check_state(self, model: Model, scalars: Mapping[str, Any]) -> None:
        is_fluid = ~model.domain.is_in(model.assignment.solid)
        for name in self._fitted_scalars:
            values = scalars[name].dat.data_ro_with_halos[scalars[name].cell_node_map().values]
            ends = model.sampler.extremes(values[is_fluid].mean(axis=1))
            self._refuse_outside(
                "fluid.material", name, ends, OVERSHOOT * (ends[1] - ends[0]) + 0.02
            )

    @override
    def describe(self) -> Iterator[str]:
        if self.spec.fluid:
            kind = "varies in its weight alone" if self.is_boussinesq else "varies in every term"
            yield f"The fluid is {self.table.material or 'as given'}, and its density {kind}."
