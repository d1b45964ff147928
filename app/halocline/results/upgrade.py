"""All that is needed to open what earlier releases stored, with the meaning that it had."""

import hashlib
import json
from pathlib import Path
from typing import Any

from halocline.case.abilities import is_free_to_choose
from halocline.case.case import Case
from halocline.case.changes import changes
from halocline.case.load import is_resolved, load_case, vary
from halocline.errors import InputError
from halocline.mesh.identity import mesh_digest
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import FluxLaw
from halocline.results.names import OF_ANY_RUN, OF_CONVERGENCE, files_of_run

_STORED_AS = {
    "starts_from_result": "is_seeded",
    "strategy": "way",
    "fallback": "reserve",
    "fallback_value": "reserve_value",
    "is_coarse_stage": "is_scouting",
    "stop_reason": "verdict",
    "forced_refinements": "rescues",
    "failures": "refusals",
    "nominal_steps": "marks",
    "operator_age": "held",
    "jacobian_age": "kept",
}
"""The fields of a method's state whose key in checkpoint format 1 is not their name."""
_NAMED = {key: name for name, key in _STORED_AS.items()}


def by_stored_key(values: dict[str, Any]) -> dict[str, Any]:
    """Return a state's numbers or vectors under their keys in a checkpoint."""
    return {_STORED_AS.get(name, name): value for name, value in values.items()}


def by_name(values: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's numbers or vectors under their names in a state."""
    return {_NAMED.get(key, key): value for key, value in values.items()}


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
    if ours.fluid and theirs.fluid and theirs.fluid.fit and ours.fluid.fit != theirs.fluid.fit:
        # Another release of the library may give other properties.
        found["fluid.fit"] = theirs.fluid.fit.model_dump()
    for name, curve in ours.tables.items():
        if not curve.outside and name in theirs.tables and theirs.tables[name].outside == "hold":
            found[f"tables.{json.dumps(name)}.outside"] = "hold"
    return found


def with_stored_meaning(case: Case, stored: Case) -> Case:
    """Return a case with a stored run's scheme, step control, bounds, fits and tables' ends."""
    choices = _choices(case, stored)
    return vary(case, choices) if choices else case


def _spelt_out_since(stored: Case, case: Case) -> set[str]:
    """Return the keys of the zero fluxes that a case gives where its stored run left them out.

    The first release, which had no `mesh.scale`, took zero flux wherever a condition was missing.
    """
    if "scale" in stored.spec.mesh.model_fields_set:
        return set()
    before = {given.key for given in stored.written.conditions()}
    added = (c for c in among(case.written.conditions(), FluxLaw) if c.key not in before)
    return {f"{c.key}.{key}" for c in added if c.given_flux == 0 for key in ("flux", "outflow")}


def changes_since(stored: Case, case: Case) -> list[str]:
    """Return each key in which a case is another problem than the one that a stored run solved."""
    old, new = (with_stored_meaning(either, stored) for either in (stored, case))
    return changes(old, new, _spelt_out_since(stored, case))


def mesh_has_changed(case: Case, stored: str | None) -> bool:
    """Tell whether a case's mesh files differ from those with a stored digest.

    A run resumes on its stored mesh, so files that have gone do no harm. The first release stored
    the digest of `mesh.file` alone.
    """
    if (now := mesh_digest(case)) is None or now == stored:
        return False
    with Path(str(case.spec.mesh.file)).open("rb") as file:
        return stored != hashlib.file_digest(file, "sha256").hexdigest()


def names_written_in(folder: Path) -> set[str]:
    """Return the names that a run wrote in a folder with no record of them, by its stored case."""
    case = folder / "case.toml"
    if not is_resolved(case):
        has_lost_case = not case.exists() and any(folder.glob("checkpoint/*-*.h5"))
        left = {*OF_ANY_RUN, "fields", "fields.pvd", "fields.png", "history.png", "coarse"}
        return left | {"animation", "animation.html"} if has_lost_case else set()
    if not (folder / "run.log").exists() and (folder / "convergence.png").exists():
        return {*OF_CONVERGENCE}
    try:
        return files_of_run(load_case(case), (folder / "modes.pvd").exists())
    except InputError:
        return {*OF_ANY_RUN}
