"""Whether the scalars keep to their ranges, and the mesh and the model suit the state."""

import math
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from halocline.case.rules import used_names
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.measure.bounds import data_range, joined
from halocline.measure.resolution import poor_resolution
from halocline.measure.turbulent_range import advice_on_failure, sign_of_turbulence
from halocline.physics.conditions.scalar_primitives import Range
from halocline.physics.needs import TRANSPORT

NOTICEABLE = 0.03
"""How far a scalar may leave its range, as a share of it, in the last state."""
NOTICEABLE_ON_THE_WAY = 0.25
"""The same for earlier steps, where a sudden start always overshoots a little."""
MOST_CUT = 0.25
"""The same for what limiting cuts off a steady state."""
BLOWN_UP = 1.0
_OTHER_SCHEME = 'Use scheme.name = "divergence-free", or a finer mesh'
PARAMETER_COLUMN = "parameters."
"""The start of the column of the history for a parameter that a caller has changed."""


class RangeCheck:
    """The checks of bounds and resolution.

    Args:
        problem: The problem that is solved.
        rows: The run's history, which grows.
        warn: Takes the kind and the text of each warning.
    """

    def __init__(
        self, problem: Problem, rows: list[dict[str, Any]], warn: Callable[[str, str], None]
    ) -> None:
        self._problem, self._rows, self._warn = problem, rows, warn
        self._is_timed = bool(problem.case.spec.time)
        self._data_vary = "t" in used_names(problem.case, lambda key: not key.startswith("flow."))
        self._allowed: dict[str, Range] = {}
        self._last_data: dict[str, tuple[float, dict[str, float]]] = {}
        self._rows_seen = 0
        is_robust = problem.case.spec.scheme.has(TRANSPORT, "upwinding") and (
            problem.flow.is_divergence_free or problem.flow.has_node_blocks
        )
        self._advice = "Refine or grade the mesh" if is_robust else _OTHER_SCHEME
        if problem.domain.shape.is_tensor:
            self._advice = 'Raise scheme.degree, refine or grade the mesh, or use "divergence-free"'
        self._for_bounds = "; scalars.{}.bounds keeps it in range" if is_robust else ""

    def _update_ranges(self) -> None:
        new = self._rows[self._rows_seen :] if self._is_timed else self._rows[-1:]
        for name in self._problem.transports:
            if self._is_timed and name not in self._allowed:
                new_ranges = [_extremes(self._rows[0], name)]
            else:
                new_ranges = [self._allowed[name]] if self._is_timed else []
            for row in new:
                columns = (key for key in row if key.startswith(PARAMETER_COLUMN))
                changed = {key.removeprefix(PARAMETER_COLUMN): row[key] for key in columns}
                time = self._problem.events.just_before(row.get("time", 0.0))
                data = time * self._data_vary, changed
                if data != self._last_data.get(name) or not self._is_timed:
                    new_ranges.append(data_range(self._problem.model, name, *data))
                self._last_data[name] = data
            self._allowed[name] = joined(*new_ranges)
        self._rows_seen = len(self._rows)

    def _excursion(self, name: str, row: dict[str, Any]) -> tuple[float, str]:
        """Return how far the scalar is out of its range, as a share of that, and in words."""
        (low, high), (least, most) = self._allowed[name], _extremes(row, name)
        if low > high:
            return 0.0, ""
        spread = self._problem.model.scales.scalars[name].spread
        width = high - low if math.isfinite(high - low) else most - least
        when = f" at t = {row['time']:g}" if self._is_timed else ""
        shown = _format_for(least, most)
        return max(low - least, most - high) / max(width, spread), (
            f"{name} runs from {least:{shown}} to {most:{shown}}{when}, where its data allow only "
            f"{low:{shown}} to {high:{shown}}"
        )

    def allow(self, ranges: dict[str, list[float]]) -> None:
        """Widen the ranges, to hold a state that a caller has set."""
        self._update_ranges()
        for name, (low, high) in ranges.items():
            self._allowed[name] = joined(self._allowed[name], (low, high))

    def refuse_blow_up(self) -> None:
        """End a time run whose last step took a scalar far out of its range."""
        self._update_ranges()
        for name in self._allowed:
            share, words = self._excursion(name, self._rows[-1])
            if share > BLOWN_UP:
                self._warn("bounds", words)
                raise ConvergenceError(
                    f"{self._problem.case.origin}: the run is blowing up: {words}. The mesh or "
                    f"the scheme is not up to this case. {self._advice}"
                    f"{self._for_bounds.format(name)}.{advice_on_failure(self._problem)}"
                )

    def _before_limiting(self, name: str, root: PETSc.Vec) -> tuple[float, str]:
        least, most = self._problem.scalar_range(name, root)
        row = {f"scalars.{name}.min": least, f"scalars.{name}.max": most}
        share, words = self._excursion(name, row)
        return share, f"before it is limited, {words}. {self._advice}"

    def examine(self, root: PETSc.Vec) -> None:
        """Check the last state, which the problem's functions hold, and the steps before it.

        In a steady run, `root` is that state before it was limited.
        """
        self._update_ranges()
        for name in self._allowed:
            share, words = self._excursion(name, self._rows[-1])
            if share <= NOTICEABLE and self._is_timed:
                share, words = max(self._excursion(name, row) for row in self._rows)
                share *= share > NOTICEABLE_ON_THE_WAY
            if share > NOTICEABLE:
                self._warn("bounds", f"{words}. {self._advice}{self._for_bounds.format(name)}")
            elif not self._is_timed and (cut := self._before_limiting(name, root))[0] > MOST_CUT:
                self._warn("bounds", cut[1])
            else:
                self._check_given_bounds(name)
        # Against an exact solution the errors are measured, and need no guessing.
        if not self._problem.data.exact and (sign := poor_resolution(self._problem)):
            advice = _OTHER_SCHEME if self._problem.flow.has_node_blocks else self._advice
            self._warn("resolution", f"{sign}, so the result may be far off. {advice}")
        speeds = (self._rows[-1][f"velocity.{key}"] for key in ("max", "rms"))
        if sign := sign_of_turbulence(self._problem, *speeds):
            self._warn("turbulence", sign)

    def _check_given_bounds(self, name: str) -> None:
        case = self._problem.case
        if bounds := case.spec.scalars[name].given_bounds:
            rows = self._rows if self._is_timed else self._rows[-1:]
            (low, high), (least, most) = (
                case.numbers(bounds),
                joined(*(_extremes(row, name) for row in rows)),
            )
            is_kept = case.spec.scheme.has(TRANSPORT, "limit")
            width = min(
                high - low, max(most - least, self._problem.model.scales.scalars[name].spread)
            )
            round_off = 1e-13 * max(abs(least), abs(most))
            if (
                max(low - least, most - high)
                > (1e-9 if is_kept else NOTICEABLE) * width + round_off
            ):
                cause = "Its whole amount does not fit between them" if is_kept else self._advice
                shown = _format_for(least, most)
                words = f"{name} runs from {least:{shown}} to {most:{shown}}, "
                words += f"beyond {low:g} to {high:g}"
                self._warn("bounds", f"{words}. {cause}")


def _format_for(low: float, high: float) -> str:
    """Return a format that shows four digits of a range, however far that lies from zero."""
    level = (
        max(abs(low), abs(high)) / (high - low) if math.isfinite(high - low) and high > low else 1
    )
    return f".{4 + min(int(math.log10(max(level, 1))), 12)}g"


def _extremes(row: dict[str, Any], name: str) -> Range:
    return row[f"scalars.{name}.min"], row[f"scalars.{name}.max"]
