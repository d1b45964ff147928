"""Smooth fits to a fluid's properties, from CoolProp (Bell et al., 2014) and TEOS-10's gsw.

The logarithm of each property is a polynomial in that of the temperature. That of sea water's
density is also one in the salinity.
"""

import itertools
import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from halocline.errors import suggest
from halocline.expressions.composing import formula
from halocline.keys.types import Table, fold

PROPERTIES = "density", "dynamic_viscosity", "conductivity", "heat_capacity"
SEAWATER, STANDARD_SALINITY, SALTIEST = "seawater", 35.0, 42.0
HIGHEST_DEGREE, HOTTEST = 12, 1500
MISFITS = 1e-5, 5e-4, 5e-4, 5e-4
"""The relative error allowed in each property. Buoyancy comes from small changes of the first."""
SHARES_OF_RANGE = 1, 0.9, 0.6, 0.3, 0.1, 0.02
_OF_COOLPROP = "Dmass", "viscosity", "conductivity", "Cpmass"

Polynomial = Annotated[list[FiniteFloat], Field(min_length=1, max_length=HIGHEST_DEGREE + 1)]


class NoFit(Exception):
    """A fluid, or a state of one, that the libraries do not have."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Fit(Table):
    """The fits that a run used, which its `case.toml` keeps. There is no need to write one."""

    material: str
    """The fluid that they are for."""
    pressure: FiniteFloat
    """Its pressure."""
    is_gas: bool
    """Whether it is a gas."""
    low: FiniteFloat
    """The least temperature at which they hold."""
    high: FiniteFloat
    """The greatest."""
    polynomials: dict[str, Annotated[list[Polynomial], Field(min_length=1, max_length=4)]]
    """For each property, a polynomial for each power of the salinity."""

    @model_validator(mode="after")
    def _is_whole(self) -> "Fit":
        if not (0 < self.low < self.high and self.polynomials.keys() <= {*PROPERTIES}):
            raise ValueError("is not as a run wrote it; remove it")
        return self

    def serves(self, material: str, pressure: float, temperature: float) -> bool:
        """Tell whether it is for this fluid, and holds at this state."""
        is_same = fold(material) == self.material and pressure == self.pressure
        return is_same and self.low <= temperature <= self.high

    def law(self, name: str) -> Any:
        """Return a property as an expression in T and S, which holds its values at the ends."""
        middle, half = _centre(self.low, self.high)
        scaled = f"(ln(min(max(T, {self.low!r}), {self.high!r})) - {middle!r})/{half!r}"
        rows = [_horner(list(map(repr, row)), "s") for row in self.polynomials[name]]
        salt = formula(f"S/{STANDARD_SALINITY} - 1", S="S")
        return formula(f"exp({_horner(rows, 'r')})", s=formula(scaled, T="T"), r=salt)


def _horner(coefficients: list[str], variable: str) -> str:
    first, *others = coefficients
    return f"({first} + {variable}*{_horner(others, variable)})" if others else f"({first})"


def _centre(low: float, high: float) -> tuple[float, float]:
    return math.log(low * high) / 2, math.log(high / low) / 2


def _polynomials(
    values_at: Callable[[np.ndarray], np.ndarray], low: float, high: float, misfit: float
) -> list[list[float]] | None:
    """Return the polynomial of least degree that fits, for each column; None if none does."""
    places, (middle, half) = np.cos(np.linspace(0, math.pi, 60)), _centre(low, high)
    values = values_at(np.exp(middle + half * places)).reshape(len(places), -1)
    for degree in range(1, HIGHEST_DEGREE + 1) if np.isfinite(values).all() else ():
        found = np.polynomial.polynomial.polyfit(places, values, degree).T
        if abs(np.vander(places, degree + 1, True) @ found.T - values).max() < misfit:
            return [[float(f"{c:.10g}") for c in row] for row in found]
    return None


def _coolprop_name(material: str) -> str:
    from CoolProp import CoolProp

    known = {
        fold(alias): name
        for name in CoolProp.FluidsList()
        for alias in (*CoolProp.get_fluid_param_string(name, "aliases").split(","), name)
    }
    if fold(material) not in known or not material.strip():
        names = [SEAWATER, *map(fold, CoolProp.FluidsList())]
        raise NoFit("material", f"unknown fluid '{material}'. {suggest(material, names)}")
    return str(known[fold(material)])


def _phase(name: str, pressure: float, temperature: float) -> tuple[bool, float, float]:
    """Return whether a fluid is a gas at some state, and the temperatures that this phase spans."""
    from CoolProp.CoolProp import PropsSI

    low, high = PropsSI("Tmin", name), min(PropsSI("Tmax", name), max(HOTTEST, temperature))
    # A fluid freezes a little above its triple point, which only its library can tell.
    trials = np.linspace(low, temperature, 200)
    low = (
        trials[np.isfinite(_logarithms("Dmass", name, pressure)(trials)).argmax()]
        if low < temperature
        else low
    )
    if pressure >= PropsSI("pcrit", name):
        return temperature > PropsSI("Tcrit", name), low, high
    if pressure <= PropsSI("ptriple", name):
        return True, 1.001 * low, high
    boiling, dew = (PropsSI("T", "P", pressure, "Q", share, name) for share in (0, 1))
    if temperature < boiling:
        return False, low, boiling - 0.01
    # Far from its dew point a gas is nearly ideal, and takes short polynomials.
    return True, dew + 0.01 if temperature < 2.5 * dew else 1.8 * dew, high


def _logarithms(key: str, name: str, pressure: float) -> Callable[[np.ndarray], np.ndarray]:
    from CoolProp.CoolProp import PropsSI

    def values_at(temperatures: np.ndarray) -> np.ndarray:
        try:
            return np.log(PropsSI(key, "T", temperatures, "P", pressure, name))
        except ValueError:
            return np.full_like(temperatures, np.nan)

    return values_at


def _of_coolprop(material: str, pressure: float, temperature: float) -> dict[str, Any]:
    name = _coolprop_name(material)
    is_gas, low, high = _phase(name, pressure, temperature)
    if not low <= temperature <= high:
        state = f"{'a gas' if is_gas else 'a liquid'} from {low:.5g} to {high:.5g} K"
        raise NoFit(
            "temperature", f"is {temperature:g} K; at {pressure:g} Pa {material} is {state}"
        )
    laws = {
        key: (law, misfit)
        for key, theirs, misfit in zip(PROPERTIES, _OF_COOLPROP, MISFITS, strict=True)
        if np.isfinite((law := _logarithms(theirs, name, pressure))(np.array([temperature]))).all()
    }
    # Towards freezing or a critical point no polynomial serves, so the range draws in.
    shares = sorted(itertools.product(SHARES_OF_RANGE, repeat=2), key=math.prod, reverse=True)
    for down, up in shares if laws else ():
        ends = low + (1 - down) * (temperature - low), high - (1 - up) * (high - temperature)
        found = {key: _polynomials(law, *ends, misfit) for key, (law, misfit) in laws.items()}
        if all(found.values()):
            limits = {"low": float(ends[0]), "high": float(ends[1])}
            return {"is_gas": bool(is_gas), "polynomials": found} | limits
    raise NoFit("material", f"CoolProp has no smooth properties of {material} at this state")


def _of_seawater(pressure: float, temperature: float) -> dict[str, Any]:
    """The viscosity and the conductivity are those of Sharqawy et al. (2010), at 35 g/kg."""
    import gsw

    low, high, decibars = 271.15, 313.15, (pressure - 101325) / 1e4
    if not low <= temperature <= high:
        raise NoFit("temperature", f"is {temperature:g} K; TEOS-10 holds from {low} to {high} K")
    salinities = SALTIEST * np.sin(np.linspace(0, math.pi / 2, 30)) ** 2

    def density(temperatures: np.ndarray) -> np.ndarray:
        values = np.log(gsw.rho_t_exact(salinities[:, None], temperatures - 273.15, decibars))
        return np.polynomial.polynomial.polyfit(salinities / STANDARD_SALINITY - 1, values, 3).T

    def extended(key: str) -> Callable[[np.ndarray], np.ndarray]:
        # Their fits start at 0 degrees Celsius, two above freezing.
        known, law = np.linspace(273.2, high, 9), _logarithms(key, "INCOMP::MITSW[0.035]", 101325)
        return np.polynomial.Polynomial.fit(known, law(known), 4)

    laws = (
        density,
        *map(extended, _OF_COOLPROP[1:3]),
        lambda kelvin: np.log(gsw.cp_t_exact(STANDARD_SALINITY, kelvin - 273.15, decibars)),
    )
    misfits = 1e-7, *MISFITS[1:]
    found = (
        _polynomials(law, low, high, misfit) for law, misfit in zip(laws, misfits, strict=True)
    )
    polynomials = dict(zip(PROPERTIES, found, strict=True))
    if not all(polynomials.values()):
        raise NoFit("pressure", "is beyond the range of TEOS-10")
    return {"is_gas": False, "low": low, "high": high, "polynomials": polynomials}


def fitted(material: str, pressure: float, temperature: float) -> Fit:
    """Return the fits for the phase that a fluid has at some state."""
    try:
        found = (
            _of_seawater(pressure, temperature)
            if fold(material) == SEAWATER
            else _of_coolprop(material, pressure, temperature)
        )
    except ValueError as error:
        raise NoFit("material", f"CoolProp has no such state: {error}") from None
    return Fit(material=fold(material), pressure=pressure, **found)
