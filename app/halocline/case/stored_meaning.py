"""A case that resumes a stored run keeps that run's choices, whatever the defaults now are."""

import json
from typing import Any

from halocline.case.abilities import is_free_to_choose
from halocline.case.case import Case
from halocline.case.changes import changes
from halocline.case.load import vary


def _stored_value(table: Any, key: str) -> Any:
    # A stored case spells every default out, so one that lacks a switch is older than it.
    return getattr(table, key) if key in table.model_fields_set else False


def _choices(case: Case, stored: Case) -> dict[str, Any]:
    """Return the stored run's value of each key that the case leaves to us, where they differ."""
    ours, theirs, found = case.written, stored.written, dict[str, Any]()
    keys = ("name", "flow", "transport")
    if is_free_to_choose(case) and any(
        getattr(ours.scheme, key) != getattr(theirs.scheme, key) for key in keys
    ):
        found |= {f"scheme.{key}": getattr(theirs.scheme, key) for key in keys}
    switches = [("time", ours.time, theirs.time, "tolerance")] + [
        (f"scalars.{json.dumps(name)}", table, theirs.scalars.get(name), "bounds")
        for name, table in ours.scalars.items()
    ]
    for place, table, before, key in switches:
        if table and before and getattr(table, key) is True and not _stored_value(before, key):
            found[f"{place}.{key}"] = False
    for name, curve in ours.tables.items():
        if not curve.outside and name in theirs.tables and theirs.tables[name].outside == "hold":
            found[f"tables.{json.dumps(name)}.outside"] = "hold"
    return found


def with_stored_meaning(case: Case, stored: Case) -> Case:
    """Return a case with a stored run's scheme, step control, bounds and tables' ends."""
    choices = _choices(case, stored)
    return vary(case, choices) if choices else case


def changes_since(stored: Case, case: Case) -> list[str]:
    """Return each key in which a case is another problem than the one that a stored run solved."""
    return changes(with_stored_meaning(stored, stored), with_stored_meaning(case, stored))
