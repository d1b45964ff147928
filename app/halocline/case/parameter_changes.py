"""Which parameters a run may change between two steps."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from halocline.case.case import Case
from halocline.case.plain_data import plain_data
from halocline.case.rules import check_values, used_names
from halocline.errors import suggest
from halocline.keys.entries import Scope, entries


def with_parameters(case: Case, values: Mapping[str, float | str]) -> Case:
    """Return the case with other values of some parameters, without validating it again."""
    parameters = {**case.spec.parameters, **values}
    return replace(case, spec=case.spec.model_copy(update={"parameters": parameters}))


def checked_changes(
    case: Case, earlier: Mapping[str, float], wanted: Mapping[str, Any]
) -> dict[str, float]:
    """Return new values of parameters as numbers, and refuse any that the run cannot take.

    Args:
        case: The case as the run began.
        earlier: The changes that the run has had so far.
        wanted: The new values, by name.
    """
    values, path = plain_data(wanted), None if case.spec.time else case.spec.continuation
    fixed = {e.key for e in entries(case.spec) if e.meaning.scope in (Scope.CONSTANT, Scope.PLACE)}
    fixed -= {key for key in fixed if case.spec.time and key.startswith("continuation.")}
    fixed |= {"mesh.file"}
    in_settings = used_names(case, fixed.__contains__)
    for name, value in values.items():
        key = f"set_parameters({name})"
        if name not in case.parameters:
            raise case.error(key, f"no such parameter. {suggest(name, case.parameters)}")
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise case.error(key, f"should be a finite number, not {value!r}")
        if path and name == path.parameter:
            raise case.error(key, "the continuation varies this parameter")
        if name in in_settings:
            user = next(k for k in sorted(fixed) if name in used_names(case, k.__eq__))
            raise case.error(key, f"{user} depends on it, and is fixed once a run has begun")
    numbers = {name: float(value) for name, value in values.items()}
    check_values(with_parameters(case, {**earlier, **numbers}))
    return numbers
