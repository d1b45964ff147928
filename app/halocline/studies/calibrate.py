"""The values of some keys that make a case fit a log, by least squares."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from halocline.case.case import Case
from halocline.case.changes import end_time
from halocline.case.tables import MAX_TABLE_BYTES
from halocline.errors import ConvergenceError, InputError, suggest
from halocline.files.columns import read_log
from halocline.files.storage import as_columns
from halocline.files.table_rows import TableError
from halocline.files.text import read_text
from halocline.studies.optimise import has_adjoint
from halocline.studies.ranges import Ranges
from halocline.studies.report import Panel
from halocline.studies.solving import Answer
from halocline.studies.study import Settings, Study, listing, short_name
from halocline.studies.sweep import check_points

STEP = 0.005
"""That of the differences, as a share of a range."""
CONFIDENCE, MOST_ITERATIONS = 0.95, 25
_BOOKKEEPING = re.compile(r"|step|dt|error|residual|\w+_iterations|adapt\..*")


class Data:
    """A log: its measured columns, and the time or the parameters of each row."""

    def __init__(self, path: Path, case: Case) -> None:
        try:
            columns = read_log(read_text(path, MAX_TABLE_BYTES))
        except TableError as error:
            raise InputError(f"{path}: {error}") from None
        self.path, found = (
            path,
            {n: np.array(c) for n, c in columns.items() if not _BOOKKEEPING.fullmatch(n)},
        )
        self.times = next(
            (found.pop(n) for n in list(found) if n.casefold() in ("time", "t")), None
        )
        given = {n: found.pop(n) for n in list(found) if n.startswith("parameters.")}
        self.columns = {name: column for name, column in found.items() if np.isfinite(column).any()}
        if not self.columns:
            raise InputError(f"{path}: has no column of measurements")
        if (self.times is None) == bool(case.spec.time):
            cause = (
                "needs a column `time`" if case.spec.time else "has times, but the case is steady"
            )
            raise InputError(f"{path}: {cause}")
        if not all(
            np.isfinite(c).all()
            for c in [*given.values(), *([] if self.times is None else [self.times])]
        ):
            raise InputError(f"{path}: a row lacks its time, or a parameter")
        if self.times is not None and not 0 <= self.times.min() <= self.times.max() <= end_time(
            case
        ) * (1 + 1e-9):
            reach = f"{self.times.min():g} to {self.times.max():g}"
            raise InputError(
                f"{path}: its times run from {reach}, and the case's to {end_time(case):g}"
            )
        rows = len(next(iter(self.columns.values())))
        settings = np.reshape(list(given.values()), (len(given), rows)).T
        kinds, self.trials = np.unique(np.c_[settings, np.zeros(rows)], axis=0, return_inverse=True)
        self.settings = [dict(zip(given, kind.tolist(), strict=False)) for kind in kinds]
        """Those of each trial, which is a run of its own."""

    def _computed(self, name: str, answer: Answer, rows: np.ndarray) -> np.ndarray:
        known = as_columns(answer.summary) if self.times is None else answer.history[-1]
        if not isinstance(known.get(name), int | float):
            numbers = (key for key, value in known.items() if isinstance(value, float))
            raise InputError(
                f"{self.path}: the run has no column '{name}'. {suggest(name, numbers)}"
            )
        if self.times is None:
            return np.full(rows.sum(), known[name])
        series = np.array([(row["time"], row.get(name)) for row in answer.history], dtype=float)
        times, values = series[np.isfinite(series[:, 1])].T
        return np.asarray(
            PchipInterpolator(times, values)(self.times[rows].clip(times[0], times[-1]))
        )

    def computed(self, answers: list[Answer]) -> np.ndarray:
        """Return what the trials' runs give, by column and row."""
        found = np.empty((len(self.columns), len(self.trials)))
        for trial, answer in enumerate(answers):
            rows = self.trials == trial
            found[:, rows] = [self._computed(name, answer, rows) for name in self.columns]
        return found


class _Fit:
    """The misfits over the unit box, each in units of its column's noise."""

    def __init__(self, study: Study, ranges: Ranges, data: Data) -> None:
        self._study, self._ranges, self._data = study, ranges, data
        self.measured = np.array(list(data.columns.values()))
        self.is_given = np.isfinite(self.measured)
        sizes = np.nanstd(self.measured, axis=1), np.nanmax(abs(self.measured), axis=1)
        self.noise = np.array([spread or size or 1.0 for spread, size in zip(*sizes, strict=True)])

    def answers(self, places: list[np.ndarray]) -> list[list[Answer]]:
        """Return the trials' answers at each place."""
        trials = self._data.settings
        found = self._study.answer([t | self._ranges.point(p) for p in places for t in trials])
        return [found[first : first + len(trials)] for first in range(0, len(found), len(trials))]

    def _of(self, answers: list[Answer]) -> np.ndarray | None:
        if not all(answer.has_converged for answer in answers):
            return None
        misfits = (self._data.computed(answers) - self.measured) / self.noise[:, None]
        return np.asarray(misfits[self.is_given])

    def misfits(self, place: np.ndarray) -> np.ndarray:
        """Return the misfits, which are not finite where a run fails."""
        found = self._of(self.answers([place])[0])
        return np.full(self.is_given.sum(), np.inf) if found is None else found

    def _by_adjoint(self, place: np.ndarray) -> np.ndarray | None:
        slopes = [answer.summary.get("sensitivity", {}) for answer in self.answers([place])[0]]
        rows = [
            [slopes[t].get(short_name(key)) for key in self._ranges.keys] for t in self._data.trials
        ]
        found = np.array(rows, dtype=float)[self.is_given[0]] * self._ranges.slopes(place)
        return found / self.noise[0] if np.isfinite(found).all() else None

    def jacobian(self, place: np.ndarray) -> np.ndarray:
        """Return their derivatives: the adjoint's, or differences that are solved at once."""
        if self._study.goal and (found := self._by_adjoint(place)) is not None:
            return found
        steps, here, columns = np.diag(np.where(place > 0.5, -STEP, STEP)), self.misfits(place), []
        for step, answers in zip(steps, self.answers(list(place + steps)), strict=True):
            if (there := self._of(answers)) is None:
                step, there = -step, self.misfits(place - step)
            columns.append(np.nan_to_num((there - here) / step.sum(), posinf=0.0, neginf=0.0))
        return np.transpose(columns)

    def solve(self, first: np.ndarray) -> Any:
        """Return SciPy's result. It stops once a step is far below the uncertainty."""
        tolerances = {"ftol": 0.02 / self.is_given.sum(), "xtol": 1e-4, "gtol": None}
        return least_squares(
            self.misfits,
            first,
            self.jacobian,
            (0, 1),
            x_scale=0.25,
            max_nfev=MOST_ITERATIONS,
            **tolerances,
        )

    def weigh_by(self, misfits: np.ndarray) -> bool:
        """Take each column's noise from its misfits, and tell whether the weights change."""
        counts = self.is_given.sum(axis=1)
        if len(counts) == 1 or counts.min() < 4 * len(self._ranges.keys):
            return False
        sizes = np.array(
            [np.sqrt(np.mean(part**2)) for part in np.split(misfits, counts.cumsum()[:-1])]
        )
        sizes = np.maximum(sizes, 1e-3 * sizes.max())
        if not sizes.max() > 1.2 * sizes.min():
            return False
        self.noise = self.noise * sizes
        return True


def _half_widths(found: Any) -> np.ndarray:
    """Return those of the confidence intervals; infinite for what the data leave open."""
    if (freedom := found.jac.shape[0] - found.jac.shape[1]) < 1:
        return np.full(len(found.x), np.inf)
    _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
    variances = (axes**2 / np.maximum(sizes, 1e-12 * sizes[0] + 1e-100)[:, None] ** 2).sum(axis=0)
    spread = np.sqrt(variances * (found.fun @ found.fun) / freedom)
    return np.asarray(stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * spread)


def _doubts(fit: _Fit, data: Data, ranges: Ranges, found: Any, widths: np.ndarray) -> list[str]:
    doubts = [
        f"the data do not fix {short_name(k)}"
        for k, w in zip(ranges.keys, widths, strict=True)
        if not w < 0.5
    ]
    doubts += [f"the search ended early: {found.message}"] * (not found.success)
    parts = np.split(found.fun, fit.is_given.sum(axis=1).cumsum()[:-1])
    for name, part in zip(data.columns, parts, strict=True):
        is_small = part @ part < 1e-6 * len(part) * np.nanvar(
            data.columns[name] / fit.noise[list(data.columns).index(name)]
        )
        if (
            data.times is not None
            and len(part) > 9
            and not is_small
            and part[1:] @ part[:-1] > 0.7 * part @ part
        ):
            doubts.append(f"the misfit of {name} is no noise, so the uncertainty is too small")
    return doubts


def run_calibrate(
    case: Case, over: Mapping[str, Any], path: Path, settings: Settings
) -> dict[str, Any]:
    """Fit the keys to a log, and return the study's summary."""
    ranges, data = Ranges(over), Data(path, case)
    if both := data.settings[0].keys() & {*ranges.keys}:
        raise InputError(f"{path}: gives {min(both)}, which is to be found")
    study = Study("calibrate", case, [*ranges.keys, *data.settings[0]], settings)
    given = case.spec.output.model_fields_set
    study.overrides = {f"output.{key}": False for key in {"picture", "paraview"} - given}
    study.meshed_like = case if case.spec.time or case.spec.turbulence else None
    (name, *others), fit = data.columns, _Fit(study, ranges, data)
    study.goal = name if not others and has_adjoint(case, name, ranges.keys) else None
    first = ranges.shares({f"parameters.{n}": v for n, v in case.parameters.items()}).clip(
        0.05, 0.95
    )
    check_points(study, [data.settings[0] | ranges.point(first)])
    with study:
        starts = [first, *stats.qmc.Halton(len(first), scramble=False).random(6)[1:]]
        if (start := next((s for s in starts if np.isfinite(fit.misfits(s)).all()), None)) is None:
            study.refuse_if_all_failed()
            raise ConvergenceError(
                f"{case.origin}: at no values did every trial of {path} converge"
            )
        if fit.weigh_by((found := fit.solve(start)).fun):
            found = fit.solve(found.x)
        point, widths = ranges.point(found.x), _half_widths(found)
        computed = data.computed(fit.answers([found.x])[0])
        errors = np.ma.masked_invalid(widths * ranges.slopes(found.x)).tolist()
        for key, error in zip(point, errors, strict=True):
            study.log(listing({key: point[key]}) + ("" if error is None else f" +- {error:.2g}"))
        doubts = [
            {"kind": "fit", "message": text} for text in _doubts(fit, data, ranges, found, widths)
        ]
        misfits = np.sqrt(np.nanmean((computed - fit.measured) ** 2, axis=1))
        findings = {
            "best": {short_name(key): value for key, value in point.items()},
            "uncertainty": dict(zip(map(short_name, point), errors, strict=True)),
            "best_run": f"run-{study.index_of(data.settings[0] | point)}",
            "misfit": dict(zip(data.columns, misfits.tolist(), strict=True)),
            "uses_adjoint": bool(study.goal),
            "warnings": ranges.warnings(found.x) + doubts,
        }
        places = np.arange(1, len(data.trials) + 1) if data.times is None else data.times
        curves = [
            Panel(
                "row" if data.times is None else "time",
                name,
                {"measured": (places, column), "fitted": (places, fitted)},
                {"measured"},
            )
            for (name, column), fitted in zip(data.columns.items(), computed, strict=True)
        ]
        return study.conclude(findings, curves)
