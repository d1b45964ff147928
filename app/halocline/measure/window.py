"""Time means and periods, from the rows of a history."""

from typing import Any

import numpy as np

from halocline.measure.range_check import PARAMETER_COLUMN

_SAMPLES = 4096
_QUIET = 1e-6
"""A swing that is a smaller share of the largest value of its kind is round-off."""
_DOMINANT = 0.25
"""A period counts if its wave holds this share of what a straight line leaves unexplained."""
_LEAST_CYCLES = 2
_NOT_MEASURED = (
    "step",
    "time",
    "dt",
    "error",
    "nonlinear_iterations",
    "linear_iterations",
    "residual",
)


def _unexplained(values: np.ndarray, cycles: float | None = None) -> float:
    """Return what a straight line and a wave leave unexplained of some values.

    The ends count for less, as other waves leak in there.
    """
    s = np.linspace(0, 1, len(values))
    waves = [f(2 * np.pi * cycles * s) for f in (np.sin, np.cos)] if cycles else []
    basis, taper = np.column_stack([s**0, s, *waves]), np.sin(np.pi * s)
    fit = np.linalg.lstsq(basis * taper[:, None], values * taper, rcond=None)[0]
    return float((((values - basis @ fit) * taper) ** 2).sum())


def dominant_cycles(values: np.ndarray) -> float | None:
    """Return how many cycles of its strongest wave fit into an evenly sampled record."""
    from scipy.optimize import minimize_scalar

    s = np.linspace(0, 1, len(values))
    level = values - np.polyval(np.polyfit(s, values, 1), s)
    peak = int(np.abs(np.fft.rfft(level * np.hanning(len(s)), 8 * len(s))).argmax()) / 8
    if peak < _LEAST_CYCLES - 0.5:
        return None
    best = minimize_scalar(
        lambda cycles: _unexplained(level, cycles),
        bounds=(peak - 0.3, peak + 0.3),
        method="bounded",
    )
    is_wave = best.fun < (1 - _DOMINANT) * _unexplained(level) and best.x > _LEAST_CYCLES - 0.05
    return float(best.x) if is_wave else None


def _with_place(measured: Any, values: dict[str, Any], key: str = "") -> Any:
    """Return the columns' values, nested as the measurements are."""
    if isinstance(measured, dict):
        return {n: _with_place(branch, values, f"{key}{n}.") for n, branch in measured.items()}
    if isinstance(measured, list):
        return [values.get(key + axis) for axis in "xyz"[: len(measured)]]
    return values.get(key[:-1])


def over_window(
    rows: list[dict[str, Any]], measured: dict[str, Any], start: float, end: float
) -> dict[str, Any]:
    """Return the means, extremes and periods of a history's columns between two times.

    `measured` is any one row as a tree. Between two rows, all is taken as linear.
    """
    times = np.array([row["time"] for row in rows])
    start, end = max(start, times[0]), min(end, times[-1])
    knots = np.unique(np.clip(times, start, end))
    even = np.linspace(start, end, max(_SAMPLES, 2 * len(knots)))
    columns = {
        key: np.array([row.get(key) for row in rows], dtype=float)
        for key in rows[-1]
        if key not in _NOT_MEASURED and not key.startswith(PARAMETER_COLUMN)
    }
    inside = {key: np.interp(knots, times, values) for key, values in columns.items()}
    inside = {key: values for key, values in inside.items() if np.isfinite(values).all()}
    means, periods, strengths = {}, {}, {}
    for key, values in inside.items():
        means[key] = float(np.diff(knots) @ (values[1:] + values[:-1]) / 2 / (end - start))
        kind = key.split(".")[0]
        size = max(
            np.abs(other).max() for name, other in inside.items() if name.split(".")[0] == kind
        )
        if np.ptp(values) > _QUIET * size and (
            cycles := dominant_cycles(np.interp(even, knots, values))
        ):
            periods[key], strengths[key] = (end - start) / cycles, np.ptp(values) / size
    strongest = max(strengths, key=strengths.__getitem__, default="")
    return {
        "start": float(start),
        "end": float(end),
        "dominant_period": periods.get(strongest),
        "mean": _with_place(measured, means),
        "min": _with_place(measured, {key: float(values.min()) for key, values in inside.items()}),
        "max": _with_place(measured, {key: float(values.max()) for key, values in inside.items()}),
        "period": _with_place(measured, periods),
    }
