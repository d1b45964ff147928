"""Whether the numbers of a case in SI have the units that their keys expect."""

import re

from halocline.case.case import Case
from halocline.expressions.parsing import names, parse
from halocline.expressions.units import Measured, are_alike
from halocline.keys.entries import Entry, entries, leaves

COLDEST_BARE, CRYOGENIC = 150, 200
"""A bare temperature below the first was meant as Celsius, unless the fluid is below the second."""
_IN_SI = {"L": "m", "T": "s", "C": "K", "B": "K", "E": "(W/m^3)", "M": "1", "V": "m^3"}
_CUSTOMARY = "m s K m/s m/s^2 m^2/s m^3/s 1/s 1/m W W/m W/m^2 W/m^3 W/K W/m/K W/m^2/K J/m^3/K"


def _of_another_scalar(case: Case, entry: Entry) -> bool:
    return bool({*entry.key.split(".")} & case.spec.scalars.keys() - {"T"})


def expected_unit(case: Case, entry: Entry) -> str | None:
    """Return a key's unit in SI; None if that is a scalar's own, which only the user knows."""
    unit = entry.meaning.unit.rstrip("+")
    if not re.fullmatch(r"[LTCBEMV0-9^/ ]+", unit):
        return None if unit == "g/kg" else unit
    if unit == "M L^2/T^2":
        return "Pa"
    if re.search("[CBE]", unit) and _of_another_scalar(case, entry):
        return None
    above, _, below = (re.sub("[A-Z]", lambda m: _IN_SI[m[0]], p) for p in unit.partition("/"))
    whole = f"({above.replace(' ', '*')})/({below.replace(' ', '*') or 1})"
    return next((plain for plain in _CUSTOMARY.split() if are_alike(plain, whole)), whole)


def _measured_in(case: Case, entry: Entry) -> list[Measured]:
    """Return a key's numbers with units, also those that it takes straight from a parameter."""
    values = (case.spec.parameters.get(value, value) for value in leaves(entry.value))
    return [value for value in values if isinstance(value, Measured)]


def check_units(case: Case, dimension: int = 0) -> None:
    """Refuse a unit of the wrong kind. In a plane, a total may be per metre of depth."""
    may_be_plane = dimension != 3 and not case.spec.mesh.axisymmetric
    for entry in (entry for entry in entries(case.written) if entry.meaning.unit):
        for value in _measured_in(case, entry):
            if not (unit := expected_unit(case, entry)):
                cause = f"'{value}': its unit is the scalar's own, so give a bare number"
                raise case.error(entry.key, cause)
            fitting = [unit, *[f"{unit}/m"] * (may_be_plane and "V" in entry.meaning.unit)]
            if not any(are_alike(value.unit, other) for other in fitting):
                wanted = "no unit" if are_alike(unit, "") else f"a unit such as {unit}"
                raise case.error(entry.key, f"'{value}' is of the wrong kind: it takes {wanted}")


def _is_bare(case: Case, value: float | str) -> bool:
    given = case.spec.parameters
    used = (given[name] for name in names(parse(value)) & given.keys())
    return not isinstance(value, Measured) and all(_is_bare(case, other) for other in used)


def refuse_celsius(case: Case) -> None:
    """Refuse a temperature with no unit that was plainly not meant as kelvin."""
    assert case.spec.fluid
    reference = case.spec.fluid.temperature
    is_cryogenic = not _is_bare(case, reference) and case.number(reference) < CRYOGENIC
    for entry in entries(case.spec):
        if entry.meaning.unit not in ("C+", "K+") or _of_another_scalar(case, entry):
            continue
        for value in filter(case.is_constant, leaves(entry.value)):
            number = case.number(value)
            if number < COLDEST_BARE and _is_bare(case, value) and not is_cryogenic:
                raise case.error(
                    entry.key,
                    f"{number:g} would be in kelvin, as all temperatures are with [fluid]. "
                    f'Write "{number:g} degC", or "{number:g} K" if that is meant',
                )
            if number <= 0 and not entry.key.endswith(".bounds"):
                raise case.error(entry.key, f"is {number:g} K, at or below absolute zero")


def refuse_units_in_geometry(case: Case) -> None:
    """Refuse a number with a unit for a script whose own lengths are not in metres."""
    for name in sorted(case.geometry_parameters) if case.number(case.spec.mesh.scale) != 1 else ():
        if not _is_bare(case, name):
            cause = (
                "the .geo file takes it before mesh.scale. Give a bare number, in the file's unit"
            )
            raise case.error(f"parameters.{name}", cause)
