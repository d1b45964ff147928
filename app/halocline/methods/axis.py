"""The scale on which a parameter is stepped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """Logarithmic if all the values have one sign; else linear, with their range as its unit."""

    sign: float
    unit: float

    @classmethod
    def through(cls, values: Sequence[float]) -> "Axis":
        """Return the axis that suits some values."""
        low, high = min(values), max(values)
        return cls(1 if low > 0 else -1 if high < 0 else 0, high - low or 1.0)

    def position(self, value: float) -> float:
        """Return a value's place on the axis."""
        return math.log(abs(value)) if self.sign else value / self.unit

    def value(self, position: float) -> float:
        """Return the value at a place on the axis."""
        return self.sign * math.exp(min(position, 700)) if self.sign else position * self.unit
