"""The ranges that an optimiser searches, as a unit box."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from halocline.errors import InputError
from halocline.expressions.parsing import ExpressionError
from halocline.expressions.units import measured
from halocline.studies.study import short_name

WIDE = 10
"""A positive range that spans this factor is searched in the logarithm."""
AT_END = 0.01


def _number(value: Any) -> float:
    return float(measured(value).tree if isinstance(value, str) else value)  # type: ignore[arg-type]


class Ranges:
    """Some keys, each with a low and a high end."""

    def __init__(self, over: Mapping[str, Any]) -> None:
        if not over:
            raise InputError("--over: is missing; give a range, as in parameters.k=0.1:10")
        self.keys, self._ends = list(over), []
        for key, given in over.items():
            try:
                low, high = map(_number, given)
            except (TypeError, ValueError, ExpressionError):
                low = high = math.nan
            if not -math.inf < low < high < math.inf:
                raise InputError(f"--over {key}: should be a range from low to high, as in 0.1:10")
            self._ends.append((low, high, low > 0 and high >= WIDE * low))

    def values(self, shares: Any) -> np.ndarray:
        """Return the keys' values at a place in the unit box."""
        places = zip(np.clip(np.atleast_1d(shares), 0, 1), self._ends, strict=True)
        found = (a * (b / a) ** s if is_wide else a + s * (b - a) for s, (a, b, is_wide) in places)
        # Round-off must not make a new point of one that a stopped study has solved.
        return np.array([float(f"{value:.10g}") for value in found])

    def point(self, shares: Any) -> dict[str, float]:
        """Return the same by key."""
        return dict(zip(self.keys, self.values(shares).tolist(), strict=True))

    def slopes(self, shares: Any) -> np.ndarray:
        """Return the derivative of each value by its share."""
        places = zip(self.values(shares), self._ends, strict=True)
        return np.array(
            [v * math.log(b / a) if is_wide else b - a for v, (a, b, is_wide) in places]
        )

    def shares(self, point: Mapping[str, float]) -> np.ndarray:
        """Return some values' place. One that is lacking or out of range is in the middle."""
        found = []
        for key, (a, b, is_wide) in zip(self.keys, self._ends, strict=True):
            if not a <= (value := point.get(key, math.nan)) <= b:
                found.append(0.5)
            else:
                found.append(math.log(value / a, b / a) if is_wide else (value - a) / (b - a))
        return np.array(found)

    def warnings(self, shares: Any, near: float = AT_END) -> list[dict[str, str]]:
        """Return a warning for each key whose best value is at an end of its range."""
        return [
            {"kind": "range", "message": f"the best {short_name(key)} is at an end of its range"}
            for key, share in zip(self.keys, shares, strict=True)
            if not near < share < 1 - near
        ]
