"""From a file, a shipped name or a dictionary to a validated case."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from halocline.case.abilities import with_able_scheme
from halocline.case.boundary_schema import Boundary
from halocline.case.case import Case
from halocline.case.plain_data import plain_data
from halocline.case.rules import check_case, used_names
from halocline.case.schema import Document
from halocline.case.shipped import shipped_cases
from halocline.case.tables import curves_of, read_tables
from halocline.case.toml_text import parse_key, parse_toml
from halocline.errors import InputError, suggest
from halocline.expressions.composing import DefinitionError, resolve_definitions
from halocline.files.text import MAX_TEXT_BYTES, read_text
from halocline.keys.types import first_error, fold, tables_in_scope, units_in_scope, with_unit

Overrides = Mapping[str, Any]

CASE_HEADER = "# The case as Halocline resolved it.\n"
_MAX_RESOLVED_BYTES = 200_000_000

# Setting the first key makes the others meaningless, so they are dropped.
_REPLACES: dict[tuple[str, ...], tuple[str, ...]] = {
    ("mesh", "file"): ("box", "cells", "grading", "diagonal", "facets"),
    ("mesh", "box"): ("file", "facets", "surround"),
    ("scheme", "name"): ("flow", "transport"),
}


def find_case(case: str | os.PathLike[str]) -> Path:
    """Return the file of a path or a shipped name; a path wins."""
    path, shipped = Path(case).expanduser(), shipped_cases()
    if os.path.isfile(path) or (os.path.exists(path) and not os.path.isdir(path)):
        return path
    if fold(str(case)) in shipped:
        return shipped[fold(str(case))]
    if os.path.isfile(path / "case.toml"):
        return path / "case.toml"
    raise InputError(f"{case}: no such case file or shipped case. {suggest(str(case), shipped)}")


def is_resolved(path: Path) -> bool:
    """Tell whether a run wrote it. It then holds the rows of its tables, and may be long."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(len(CASE_HEADER)) == CASE_HEADER.encode()


def load_case(case: str | os.PathLike[str], overrides: Overrides | None = None) -> Case:
    """Read a case file or a shipped case, and return it validated.

    Args:
        case: The path of a case file or of an output folder, or a shipped case's name.
        overrides: Values by dotted key, as in `{"mesh.cells": 32}`. None removes a key.

    Raises:
        InputError: With the file, the key and the cause, if the case cannot be used.
    """
    path = find_case(case)
    origin = path.stem if path in shipped_cases().values() else str(path)
    text = read_text(path, _MAX_RESOLVED_BYTES if is_resolved(path) else MAX_TEXT_BYTES)
    data = parse_toml(text, str(path))
    return build_case(data, overrides, name=path.stem, origin=origin, folder=path.parent)


def build_case(
    data: Mapping[str, Any],
    overrides: Overrides | None = None,
    *,
    name: str = "case",
    origin: str = "case",
    folder: str | os.PathLike[str] = Path(),
) -> Case:
    """Validate a case that is given as nested dictionaries, and return it.

    Args:
        data: The tables of a case file. NumPy values, tuples and paths are accepted.
        overrides: Values by dotted key, which win over `data`. None removes a key.
        name: A short name for the case, for pictures and default folders.
        origin: What messages call its source.
        folder: Where to look for the mesh and the tables that it names.

    Raises:
        InputError: With the key and the cause, if the case cannot be used.
    """
    tables, folder = plain_data(data), Path(folder)
    settings = {parse_key(key): value for key, value in plain_data(overrides or {}).items()}
    for path in settings.keys() & _REPLACES.keys():
        if isinstance(tables.get(path[0]), dict):
            for replaced in _REPLACES[path]:
                tables[path[0]].pop(replaced, None)
    _spell_out_tables(tables)
    for path, value in settings.items():
        _assign(tables, path, value, origin)
    for key in ("file", "facets"):
        folders = [Path(), folder] if ("mesh", key) in settings else [folder]
        _locate(tables.get("mesh"), f"mesh.{key}", folders, origin)
    if isinstance(solver := tables.get("solver"), dict):
        for key in ("options_file", "options_file_yaml"):
            _locate(solver.get("options"), f"solver.options.{key}", [Path(), folder], origin)
    for table, entry in _spell_out_tables(tables).items():
        if ("tables", table, "file") in settings:
            for key in ("rows", "axes", "values"):
                entry.pop(key, None)
        is_set = any(path == ("tables", table, "file")[: len(path)] for path in settings)
        _locate(entry, f"tables.{table}.file", [Path()] * is_set + [folder], origin)
    with units_in_scope("fluid" in tables):
        case = _validated(tables, name, origin)
    check_case(case)
    case = with_able_scheme(_expanded(case))
    declared = data.get("parameters", {})
    for path in settings:
        is_new = len(path) == 2 and path[0] == "parameters" and path[1] not in declared
        if is_new and path[1] not in used_names(case, lambda _: True):
            raise case.error(".".join(path), f"no such parameter. {suggest(path[1], declared)}")
    return case


def _validated(tables: dict[str, Any], name: str, origin: str) -> Case:
    read = read_tables(tables.get("tables", {}), origin)
    try:
        curves, given = curves_of(read), tables.get("definitions")
        texts = given if isinstance(given, dict) else {}
        definitions = resolve_definitions(texts, curves, with_unit)
        with tables_in_scope(curves, definitions):
            return Case(Document.model_validate(tables | {"tables": read}), name, origin)
    except DefinitionError as error:
        raise InputError(f"{origin}: definitions.{error.name}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{origin}: {_error_message(error, tables)}") from None


def _expanded(case: Case) -> Case:
    """Return a case in which the terms that are mere coefficients have been written as such."""
    spec = case.spec
    for term in case.physics:
        spec = term.expanded(spec)
    case = case if spec is case.spec else replace(case, spec=spec, as_written=case.spec)
    for term in case.physics:
        term.check_expanded()

    return case


def vary(case: Case, overrides: Overrides) -> Case:
    """Return a copy of a case with some keys set anew.

    Args:
        case: The case, which stays as it is.
        overrides: Values by dotted key, as in `{"parameters.Ra": 1e5}`. None removes a key.
    """
    tables = case.to_dict()
    if not case.names_scheme:
        del tables["scheme"]["name"]
    for part in ("flow", "transport") if case.scheme_note else ():
        tables["scheme"].pop(part, None)
    return replace(
        build_case(tables, overrides, name=case.name, origin=case.origin), terms=case.terms
    )


def vary_in_its_scheme(case: Case, overrides: Overrides) -> Case:
    """Return a varied copy whose scheme is not chosen anew, as a stand-in needs."""
    varied = build_case(case.to_dict(), overrides, name=case.name, origin=case.origin)
    return replace(varied, terms=case.terms)


def at_last_continuation_value(case: Case) -> Case:
    """Return the case with its continued parameter at the last listed value.

    Scales and reported parameters belong to the state at which a continuation ends.
    """
    path = case.spec.continuation
    if not path or case.spec.time:
        return case
    values = case.numbers(path.values)
    if values[-1] == case.parameters[path.parameter]:
        return case
    return vary(case, {f"parameters.{path.parameter}": values[-1], "continuation.values": values})


def _spell_out_tables(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Write each table that is only a file's name as `{ file = NAME }`, and return all."""
    if not isinstance(given := document.get("tables"), dict):
        return {}
    for name, entry in given.items():
        given[name] = {"file": entry} if isinstance(entry, str | os.PathLike) else entry
    return {name: entry for name, entry in given.items() if isinstance(entry, dict)}


def _assign(tables: dict[str, Any], path: tuple[str, ...], value: Any, origin: str) -> None:
    for depth, part in enumerate(path[:-1], start=1):
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            key, parent = ".".join(path), ".".join(path[:depth])
            raise InputError(f"{origin}: {key}: cannot be set, because {parent} is not a table")
    if value is None:
        tables.pop(path[-1], None)
    else:
        tables[path[-1]] = copy.deepcopy(value)


def _locate(table: Any, key: str, folders: list[Path], origin: str) -> None:
    """Make a file's name absolute. `key` is dotted, and its last part names it in the table."""
    name = key.rpartition(".")[2]
    if not isinstance(table, dict) or not isinstance(table.get(name), str | os.PathLike):
        return
    given = str(table[name])
    if not given.isprintable():
        raise InputError(f"{origin}: {key}: {given!r} has an escape in it; write paths with /")
    spellings = (given, given.strip().replace("\\", "/"))
    places = [folder / os.path.expanduser(name) for folder in folders for name in spellings]
    table[name] = os.path.abspath(next(filter(os.path.isfile, places), places[0]))


def _error_message(error: ValidationError, tables: dict[str, Any]) -> str:
    key, cause = first_error(error)
    location, scalars = error.errors()[0]["loc"], tables.get("scalars", {})
    if len(location) == 3 and location[0] == "boundary" and isinstance(scalars, dict):
        # An unknown key in a boundary table is first read as a scalar's name.
        known = [*Boundary.model_fields, *scalars, *("T", "S") * ("fluid" in tables)]
        if location[2] not in known:
            cause = f"unknown key '{location[2]}'. {suggest(str(location[2]), known)}"
    return f"{key}: {cause}" if key else cause
