"""A case at every combination of some values."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from halocline.case.case import Case
from halocline.errors import InputError
from halocline.studies.study import Settings, Study

MOST_POINTS = 1000


def _in_a_snake(counts: list[int]) -> list[tuple[int, ...]]:
    """Return all places of a grid, so that each is next to the one before."""
    places: list[tuple[int, ...]] = [()]
    for count in counts:
        places = [(*p, i) for n, p in enumerate(places) for i in range(count)[:: (-1) ** n]]
    return places


def points_of(over: Mapping[str, Any], flag: str = "--over") -> list[dict[str, Any]]:
    """Return every combination, with the last key running fastest."""
    for key in (key for key, values in over.items() if not isinstance(values, list)):
        raise InputError(f"{flag} {key}: should be a list of values, as in {key}=1,2,4")
    if not over or not 0 < math.prod(map(len, over.values())) <= MOST_POINTS:
        raise InputError(f"{flag}: should give between 1 and {MOST_POINTS} runs")
    return [dict(zip(over, point, strict=True)) for point in itertools.product(*over.values())]


def check_points(study: Study, points: list[dict[str, Any]]) -> None:
    """Refuse a key that is wrong at every point. A value that is wrong fails only its own."""
    refusals = []
    for point in points:
        try:
            study.case_at(point)
        except InputError as error:
            refusals.append(error)
        else:
            return
    raise refusals[0]


def run_sweep(case: Case, over: Mapping[str, Any], settings: Settings) -> list[dict[str, Any]]:
    """Solve every combination, and return the rows of the table."""
    points, study = points_of(over), Study("sweep", case, list(over), settings)
    check_points(study, points)
    with study:
        for point in points:
            study.index_of(point)
        places = _in_a_snake([len(values) for values in over.values()])
        order = [
            {key: over[key][i] for key, i in zip(over, place, strict=True)} for place in places
        ]
        study.answer(order, len(points))
        study.refuse_if_all_failed()
        study.conclude({})
        return study.rows()
