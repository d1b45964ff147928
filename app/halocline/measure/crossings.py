"""Where a scalar or a component of the velocity passes a level along a line."""

import numpy as np
from typing_extensions import override

from halocline.measure.points import Points
from halocline.measure.quantity import Quantity

WALL_NOISE = 1e-3
"""As a share of the greatest speed on the line."""


def first_crossing(values: np.ndarray, level: float, noise: float = 0.0) -> float | None:
    """Return the fractional index at which values first pass a level, or None.

    Points outside the mesh are NaN, and nothing crosses there. Nor does it at either end, before
    the values have been further than `noise` from the level.
    """
    over = values - level
    if noise:
        is_clear = abs(over) > noise
        over[~(np.maximum.accumulate(is_clear) & np.maximum.accumulate(is_clear[::-1])[::-1])] = (
            np.nan
        )
    found = np.flatnonzero((np.sign(over[:-1]) * np.sign(over[1:]) <= 0) & (over[:-1] != over[1:]))
    if not len(found):
        return None
    before, after = over[found[0] : found[0] + 2]
    return float(found[0] + before / (before - after))


class Crossings(Quantity):
    """Each of `output.crossings`: `x`, `y`, `z` and `distance` from its start, or nulls."""

    key, always = "crossings", False

    @override
    def prepare(self) -> None:
        problem, samples, case = self.problem, self.samples, self.problem.case
        self._lines, self._columns = {}, {}
        axes = "xyz"[: problem.domain.dimension + case.has_swirl]
        known = {f"{u}_{axis}": f"velocity_{axis}" for u in ("u", "velocity") for axis in axes}
        known |= {name: name for name in case.written.scalars}
        for name, crossing in case.spec.output.crossings.items():
            if crossing.of not in known:
                raise case.error(f"output.crossings.{name}.of", "the flow has no such component")
            self._columns[name] = known[crossing.of]
            places = np.linspace(
                case.numbers(crossing.start), case.numbers(crossing.end), crossing.points
            )
            self._lines[name] = Points(problem.domain, places, samples.nodal.has_jumps)
            if not self._lines[name].is_inside.any():
                raise case.error(f"output.crossings.{name}", "lies outside the mesh")

    def _noise(self, name: str, values: np.ndarray) -> float:
        """Return the size up to which a velocity on a wall, though not quite 0, crosses nothing."""
        is_scalar = self._columns[name] in self.problem.transports
        return 0.0 if is_scalar else WALL_NOISE * float(np.nanmax(abs(values)))

    @override
    def measure(self) -> dict[str, dict[str, float | None]]:
        case, found = self.problem.case, {}
        if self._lines:
            self.samples.nodal.update()
        for name, line in self._lines.items():
            crossing, (start, second) = case.spec.output.crossings[name], line.points[:2]
            values = self.samples.columns(line)[self._columns[name]]
            index = first_crossing(values, case.number(crossing.level), self._noise(name, values))
            keys = [*"xyz"[: len(start)], "distance"]
            found[name] = dict.fromkeys(keys)
            if index is not None:
                offset = index * (second - start)
                place = [*(start + offset).tolist(), float(np.linalg.norm(offset))]
                found[name] = dict(zip(keys, place, strict=True))
        return found
