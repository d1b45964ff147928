"""What each section last gave, and whether the code has changed since. It needs only Python.

A record is `tests/records/COMMAND/SECTION.json`. Run as a program, this is `make status`.
"""

import ast
import hashlib
import json
import sys
from collections import Counter
from functools import cache
from pathlib import Path

from support.sections import SECTIONS, TESTS

ROOT = TESTS.parent
PRODUCT = ("app", "solvers", "jobs", "meshes", "scripts/stack-pins.txt")
_SOURCES = (".py", ".c", ".opts", ".toml", ".geo", ".sbatch", ".sh", ".txt", ".edp")
CURRENT, STALE, FAILED = "current", "stale", "failed"


def _shape(node):
    """A syntax tree without its docstrings, in words that are the same in each Python release."""
    if isinstance(node, list):
        return [_shape(entry) for entry in node if not _is_docstring(entry)]
    if not isinstance(node, ast.AST):
        return repr(node)
    given = ((name, value) for name, value in ast.iter_fields(node) if value not in (None, []))
    return [type(node).__name__, *((name, _shape(value)) for name, value in given)]


def _is_docstring(node):
    is_bare = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_bare and isinstance(node.value.value, str)


@cache
def _digest(path):
    content = path.read_bytes()
    if path.suffix == ".py":
        content = repr(_shape(ast.parse(content))).encode()
    return hashlib.sha256(content).hexdigest()


def fingerprint(paths, root=ROOT):
    """Of what some files do: Python's comments, docstrings and layout do not count."""
    lines = sorted(f"{path.relative_to(root).as_posix()} {_digest(path)}" for path in paths)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def _sources(place):
    found = [place] if place.is_file() else place.rglob("*")
    return {p for p in found if p.suffix in _SOURCES and ".egg-info" not in str(p)}


@cache
def product_fingerprint():
    return fingerprint(path for top in PRODUCT for path in _sources(ROOT / top))


@cache
def _used_by(path):
    """The test modules that a file imports, and the scripts beside it that it names."""
    if path.suffix != ".py":
        return set()
    found = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module:
            stem = TESTS / node.module.replace(".", "/")
            found |= {stem.with_suffix(".py"), *(stem / f"{n.name}.py" for n in node.names)}
        elif isinstance(node, ast.Constant) and str(node.value).endswith((".py", ".edp")):
            found.add(path.parent / Path(node.value).name)
    return {path for path in found if path.is_file()}


def section_fingerprint(section):
    if section.page:
        pending = {TESTS / f"{section.source.replace('.', '/')}.py"}
    else:
        pending = {TESTS / section.source, TESTS / "conftest.py", *_sources(TESTS / "data")}
    found = set()
    while pending:
        found |= pending
        pending = {used for path in pending for used in _used_by(path)} - found
    # The list of sections and the keeping of records decide no result.
    return fingerprint(found - {Path(__file__).resolve(), TESTS / "support" / "sections.py"})


def fingerprints(section):
    return {"product": product_fingerprint(), "section": section_fingerprint(section)}


def path_of(section):
    return TESTS / "records" / section.command / f"{section.name}.json"


def read(section):
    path = path_of(section)
    return json.loads(path.read_text()) if path.exists() else {}


def write(section, record):
    path_of(section).parent.mkdir(parents=True, exist_ok=True)
    partial = path_of(section).with_suffix(".partial")
    partial.write_text(json.dumps(record, indent=1) + "\n")
    partial.replace(path_of(section))


def state(section):
    record = read(section)
    if record.get("verdict") == FAILED:
        return FAILED
    return CURRENT if record.get("fingerprints") == fingerprints(section) else STALE


def main(sections=SECTIONS):
    counts = Counter()
    for section in sections:
        record, found = read(section), state(section)
        counts[found] += 1
        ran = f"{record['seconds']:6.0f} s on {record['date']}" if "seconds" in record else ""
        tests = record.get("tests", "")
        print(f"{found:8}{section.command:7}{section.name:35}{ran}  {tests}".rstrip())
    print(", ".join(f"{counts[kind]} {kind}" for kind in (CURRENT, STALE, FAILED)))
    return int(counts[CURRENT] < len(sections))


if __name__ == "__main__":
    sys.exit(main())
