"""`list` and `new`."""

import argparse
import json
import re
import tomllib
from pathlib import Path

from halocline.case.load import find_case, load_case
from halocline.case.shipped import shipped_cases, starter_case
from halocline.errors import InputError
from halocline.files.text import read_text


def list_command(_: argparse.Namespace) -> None:
    """Print each shipped case's name, scheme and title."""
    for name, path in shipped_cases().items():
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        named = tables.get("scheme", {})
        scheme = named.get("name") or named.get("flow") or load_case(path).spec.scheme.name
        print(f"{name:28}{scheme:21}{tables['title']}")


def new_command(arguments: argparse.Namespace) -> None:
    """Write a new case file, as a copy of another.

    A shipped geometry is copied along, so that it can be edited too.
    """
    source = find_case(arguments.source) if arguments.source else starter_case()
    name = arguments.name
    target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    text, files = read_text(source), {}
    mesh = load_case(source).spec.mesh
    for key, place in {"file": mesh.file, "facets": mesh.facets}.items():
        if not place:
            continue
        if source in shipped_cases().values():
            files[target.with_suffix(".geo")] = read_text(Path(place))
            place = target.with_suffix(".geo").name
        text = _with_path(text, key, place)
    files = {target: text} | files
    for path in files:
        if path.exists():
            raise InputError(f"{path}: exists already; choose another name")
    target.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_text(content, encoding="utf-8")
        print(f"Wrote {path}")


def _with_path(text: str, key: str, place: str) -> str:
    quoted = json.dumps(place, ensure_ascii=False)
    pattern = rf"""(\b{key}\s*=\s*)("[^"\n]*"|'[^'\n]*')"""
    return re.sub(pattern, lambda found: found[1] + quoted, text, count=1)
