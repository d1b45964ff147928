"""Where a scalar passes a level along a line."""

import numpy as np

from halocline.formulations.problem import Problem
from halocline.measure.points import Points
from halocline.measure.samples import Samples


def first_crossing(values: np.ndarray, level: float) -> float | None:
    """Return the fractional index at which values first pass a level, or None.

    Points outside the mesh are NaN, and nothing crosses there.
    """
    over = values - level
    found = np.flatnonzero((np.sign(over[:-1]) * np.sign(over[1:]) <= 0) & (over[:-1] != over[1:]))
    if not len(found):
        return None
    before, after = over[found[0] : found[0] + 2]
    return float(found[0] + before / (before - after))


class Crossings:
    """The lines of `output.crossings`, located in the mesh."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self._problem, self._samples, case = problem, samples, problem.case
        self._lines = {}
        for name, crossing in case.spec.output.crossings.items():
            places = np.linspace(
                case.numbers(crossing.start), case.numbers(crossing.end), crossing.points
            )
            self._lines[name] = Points(problem.domain, places, samples.nodal.has_jumps)
            if not self._lines[name].is_inside.any():
                raise case.error(f"output.crossings.{name}", "lies outside the mesh")

    def measure(self) -> dict[str, dict[str, float | None]]:
        """Return where each scalar first passes its level, or None for each coordinate."""
        case, found = self._problem.case, {}
        if self._lines:
            self._samples.nodal.update()
        for name, line in self._lines.items():
            crossing, (start, second) = case.spec.output.crossings[name], line.points[:2]
            index = first_crossing(
                self._samples.columns(line)[crossing.of], case.number(crossing.level)
            )
            keys = [*"xyz"[: len(start)], "distance"]
            found[name] = dict.fromkeys(keys)
            if index is not None:
                offset = index * (second - start)
                place = [*(start + offset).tolist(), float(np.linalg.norm(offset))]
                found[name] = dict(zip(keys, place, strict=True))
        return found
