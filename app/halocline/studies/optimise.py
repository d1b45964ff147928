"""The values of some keys that make a result least or greatest, by SciPy's optimisers."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.errors import InputError, suggest
from halocline.expressions.parameters import evaluate
from halocline.expressions.parsing import ExpressionError, names, parse
from halocline.files.storage import as_columns
from halocline.studies.ranges import Ranges
from halocline.studies.solving import Answer
from halocline.studies.study import Settings, Study, listing, short_name
from halocline.studies.sweep import check_points

CLOSE = 0.02
"""The best values are sought to this share of their ranges."""
MOST_RUNS_PER_KEY = 30
_GOLDEN = (3 - math.sqrt(5)) / 2
_WITH_ADJOINT = re.compile(
    r"(flux|force|integrals)\.[\w.]+|velocity\.rms|(scalars|regions)\.[\w.]+\.mean"
)
_DOTTED = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.\w+)+")


def value_of(goal: str, summary: dict[str, Any]) -> float:
    """Return an entry of a summary, or an expression in its entries and the parameters."""
    known = {k: v for k, v in as_columns(summary).items() if isinstance(v, int | float)}
    if goal in known:
        return float(known[goal])
    entries = {key: f"entry{n}_" for n, key in enumerate(_DOTTED.findall(goal))}
    values = summary["parameters"] | {entries.get(k, k): v for k, v in known.items()}
    try:
        tree = parse(_DOTTED.sub(lambda key: entries[key[0]], goal))
        for name in sorted(entries.keys() - known.keys() or names(tree) - {"pi", *values}):
            raise ExpressionError(f"the summary has no entry '{name}'. {suggest(name, known)}")
        return evaluate(tree, values)
    except ExpressionError as error:
        raise InputError(f"the goal {goal}: {error}") from None


def has_adjoint(case: Case, goal: str, keys: list[str]) -> bool:
    """Tell whether a run can find the derivative of a goal by each of some keys."""
    of_mesh = used_names(case, lambda key: key.startswith("mesh."))
    are_free = all(key != short_name(key) and short_name(key) not in of_mesh for key in keys)
    return bool(
        are_free and _WITH_ADJOINT.fullmatch(goal) and not (case.spec.time or case.spec.turbulence)
    )


class _Objective:
    """The goal over the unit box, with the sign that makes its best value the least."""

    def __init__(self, study: Study, ranges: Ranges, goal: str, sign: int) -> None:
        self._study, self._ranges, self._goal, self._sign = study, ranges, goal, sign
        self.seen: dict[tuple[float, ...], float] = {}

    def _answers(self, places: list[Any]) -> list[Answer]:
        answers = self._study.answer([self._ranges.point(place) for place in places])
        for place, answer in zip(places, answers, strict=True):
            if answer.has_converged:
                key = tuple(np.clip(np.atleast_1d(place), 0, 1).tolist())
                self.seen[key] = self._sign * value_of(self._goal, answer.summary)
        return answers

    def begin(self, places: list[Any]) -> np.ndarray:
        """Solve some places at once, and more if none converges. Return the best."""
        from scipy.stats import qmc

        self._answers(places)
        for place in qmc.Halton(len(self._ranges.keys), scramble=False).random(6)[1:]:
            if not self.seen:
                self._answers([place])
        self._study.refuse_if_all_failed()
        return self.best

    @property
    def best(self) -> np.ndarray:
        """Return the best place so far."""
        return np.array(min(self.seen, key=self.seen.__getitem__))

    def __call__(self, place: Any) -> float:
        if (answer := self._answers([place])[0]).has_converged:
            return self._sign * value_of(self._goal, answer.summary)
        # A point that fails is worse than any, and more so the farther it is from the best.
        worst, best = max(self.seen.values()), min(self.seen.values())
        return float(
            worst + (worst - best or abs(worst) or 1) * (1 + np.linalg.norm(place - self.best))
        )

    def gradient(self, place: Any) -> np.ndarray:
        """Return the adjoint's gradient; NaN where there is none."""
        slopes = self._answers([place])[0].summary.get("sensitivity", {})
        found = np.array([slopes.get(short_name(key)) for key in self._ranges.keys], dtype=float)
        return np.asarray(self._sign * found * self._ranges.slopes(place))


def _search(study: Study, objective: _Objective, first: np.ndarray) -> Any:
    count, box = len(first), [(0.0, 1.0)] * len(first)
    most = MOST_RUNS_PER_KEY * count
    if study.goal:
        first = objective.begin([first])
        if np.isfinite(size := np.linalg.norm(objective.gradient(first))):
            level, unit = objective(first), 4 * float(size) or 1.0
            return minimize(
                lambda place: (objective(place) - level) / unit,
                first,
                jac=lambda place: np.nan_to_num(objective.gradient(place)) / unit,
                method="SLSQP",
                bounds=box,
                options={"ftol": CLOSE**2 / 40, "maxiter": most},
            )
        study.goal = None
    if count == 1:
        # These are the first two of Brent's search.
        objective.begin([_GOLDEN, _GOLDEN + _GOLDEN * (1 - _GOLDEN)])
        options = {"xatol": CLOSE, "maxiter": most}
        return minimize_scalar(objective, bounds=box[0], method="bounded", options=options)
    # These are the first of COBYQA's.
    first = np.clip(first, 0.25, 0.75)
    objective.begin([first, *(first + 0.25 * np.vstack([np.eye(count), -np.eye(count)]))])
    options = {"initial_tr_radius": 0.25, "final_tr_radius": CLOSE / 2, "maxfev": most}
    return minimize(objective, first, method="COBYQA", bounds=box, options=options)


def run_optimise(
    case: Case,
    over: Mapping[str, Any],
    minimise: str | None,
    maximise: str | None,
    settings: Settings,
) -> dict[str, Any]:
    """Search the ranges, and return the study's summary."""
    if (minimise is None) == (maximise is None):
        raise InputError("optimise: give either --minimise or --maximise")
    goal, sign, ranges = str(minimise or maximise).strip(), -1 if maximise else 1, Ranges(over)
    study = Study("optimise", case, ranges.keys, settings)
    first = ranges.shares({f"parameters.{name}": v for name, v in case.parameters.items()})
    check_points(study, [ranges.point(first), ranges.point(0 * first), ranges.point(0 * first + 1)])
    study.goal = goal if has_adjoint(case, goal, ranges.keys) else None
    study.columns = lambda answer: {"objective": value_of(goal, answer.summary)}
    study.meshed_like = case if case.spec.time or case.spec.turbulence else None
    with study:
        found = _search(study, objective := _Objective(study, ranges, goal, sign), first)
        point = ranges.point(objective.best)
        warnings = ranges.warnings(objective.best, 1.5 * CLOSE)
        if not found.success:
            warnings.append(
                {"kind": "search", "message": f"the search ended early: {found.message}"}
            )
        value, index = sign * min(objective.seen.values()), study.index_of(point)
        study.log(
            f"The {'greatest' if maximise else 'least'} {goal} is {value:.6g}, at {listing(point)}."
        )
        findings = {
            "goal": goal,
            "sense": "maximise" if maximise else "minimise",
            "value": value,
            "best": {short_name(key): number for key, number in point.items()},
            "best_run": f"run-{index}",
            "uses_adjoint": bool(study.goal),
            "warnings": warnings,
        }
        return study.conclude(findings)
