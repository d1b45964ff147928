"""Whether a case is still the one that a stored run solved."""

import hashlib
from collections.abc import Collection
from typing import Any

from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.files.storage import flatten

_HARMLESS = (
    "title",
    "format",
    "solver.",
    "fluid.fit.",
    "output.",
    "stability.",
    "continuation.max_steps",
    "time.end",
    "time.until_steady",
)


def _matters(key: str) -> bool:
    return not key.startswith(_HARMLESS)


def _physical_keys(case: Case, of_geometry: set[str]) -> dict[str, Any]:
    used = used_names(case, lambda key: _matters(key) and key != "mesh.file") | of_geometry
    tables = case.to_dict()
    tables["parameters"] = {name: v for name, v in case.parameters.items() if name in used}
    # Files are compared by content, since a folder may move.
    tables["mesh"].pop("file", None)
    if tables["mesh"].pop("facets", None):
        tables["mesh"]["facets"] = "a file"
    for table in tables["tables"].values():
        rows = table.pop("values", None) or table["rows"]
        digest = hashlib.sha256(repr([*rows, *table.pop("axes", ())]).encode()).hexdigest()
        table.setdefault("outside", "hold")
        table["rows"] = f"{len(rows)} with digest {digest[:12]}"
    # `membrane` only confirms what a zero flux says.
    flat = flatten(tables)
    return {key: flat[key] for key in flat if _matters(key) and not key.endswith(".membrane")}


def end_time(case: Case) -> float:
    """Return the time at which a run ends; 0 for a steady one."""
    return case.number(case.spec.time.end) if case.spec.time else 0.0


def changes(old: Case, new: Case, ignored: Collection[str] = ()) -> list[str]:
    """Return each key whose change makes it another problem, with both values."""
    # The file of a stored case may have moved.
    of_geometry = old.geometry_parameters | new.geometry_parameters
    before, after = (_physical_keys(case, of_geometry) for case in (old, new))
    found = [
        f"{key} (was {before.get(key, 'not set')}, now {after.get(key, 'not set')})"
        for key in sorted(before.keys() | after.keys())
        if before.get(key) != after.get(key) and key not in ignored
    ]
    if old.spec.time and new.spec.time and end_time(new) < end_time(old):
        found.append(f"time.end (was {end_time(old):g}, now earlier: {end_time(new):g})")
    return found


def measures_the_same(old: Case, new: Case) -> bool:
    """Tell whether two cases ask for the same measurements of their last state."""
    keys = {"every", "paraview", "picture", "animation", "force_history", "average"}
    keys |= {"checkpoint", "checkpoint_seconds", "fields", "profiles", "report"}
    return old.spec.output.model_dump(exclude=keys) == new.spec.output.model_dump(exclude=keys)
