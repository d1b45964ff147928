"""Numbers with units, such as "3 l/min", which Pint turns into SI."""

import re
from functools import cache
from typing import Any

from halocline.expressions.parsing import ExpressionError, WithTables
from halocline.files.text import plain_numbers, plain_punctuation

_NUMBER_AND_UNIT = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![0-9.]))\s*((?:[^\W\d_]|[°℃%]|1/).*)"
)
_FACTOR = r"(?:[^\W\d_]|[°℃%])[\w°]*(?:\s*(?:\^|\*\*)\s*-?[0-9]|[⁻²³¹]+)?"
_UNIT = re.compile(rf"(?:1(?=/)|{_FACTOR})(?:[\s*·/()]+{_FACTOR}){{0,7}}\)?")
"""Pint would also work out sums and powers of numbers, which need not end."""


class Measured(WithTables):
    """The text of a number with a unit. Its tree is that number in SI."""

    unit: str


def looks_measured(text: str) -> bool:
    """Tell whether a text is a number and then some words, as one with a unit is."""
    match = _NUMBER_AND_UNIT.fullmatch(text.strip())
    return bool(match and _UNIT.fullmatch(match[2]))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _spelt_for_pint(unit: str) -> str:
    """Return a unit such as `W/m2K` or `J/kg K` with its powers and brackets written out."""
    unit = re.sub(r"(?<![^\W\d_]{3})(?<=m)([23])", r"^\1 ", unit).replace("℃", "degC").strip()
    unit = re.sub(r"\s+(?=[/)])", "", unit)
    above, slash, below = unit.partition("/")
    return f"{above}/({below})" if slash and not {*"/()*"} & {*below} else unit


def measured(text: str) -> Measured:
    """Return a number with a unit, in any of the usual spellings."""
    match = _NUMBER_AND_UNIT.fullmatch(plain_numbers(plain_punctuation(text)).strip())
    if not (match and _UNIT.fullmatch(match[2])):
        raise ExpressionError("it is no number with a unit")
    found = Measured(text.strip())
    found.unit = _spelt_for_pint(match[2])
    try:
        quantity = _registry().Quantity(float(match[1]), _registry().parse_units(found.unit))
        found.tree = float(quantity.to_base_units().magnitude)
    except Exception:
        # Pint's parser raises a dozen kinds of error.
        raise ExpressionError(f"'{match[2]}' is no unit that is known") from None
    if not abs(found.tree) < 1e308:
        raise ExpressionError("its value is too large")
    return found


def are_alike(first: str, second: str) -> bool:
    """Tell whether two units measure the same kind of thing."""
    kinds = (_registry().parse_units(unit).dimensionality for unit in (first, second))
    return bool(next(kinds) == next(kinds))
