"""PETSc options from a command line, a table or a file. PETSc parses them, once it has started.

Ours is what it would get wrong: files as people save them, and words that it would pass over.
"""

import re
import shlex
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.errors import InputError
from halocline.files.text import plain_numbers, plain_punctuation, read_text

Options = dict[str, str]
"""Values by name, without the dash. A flag's value is empty."""

MAX_FILES_DEEP = 10

_FILES = ("options_file", "options_file_yaml")
_YAML = "options_string_yaml"
_NAME = re.compile(r"-(?!(?i:inf|infinity)$)[A-Za-z]\w*", re.ASCII)
_FORTRAN_VALUE = re.compile(r"[-+]?[\d.]+[dD][-+]?\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


def is_option_name(word: str) -> bool:
    """Tell whether a word is an option's name, and no negative number."""
    return bool(_NAME.fullmatch(word))


def _checked_value(name: str, value: str, origin: str) -> str:
    if name.endswith("tol") and _DECIMAL_COMMA.fullmatch(value):
        raise InputError(f"{origin}: -{name} {value}: write a decimal point, not a decimal comma")
    return plain_numbers(value) if _FORTRAN_VALUE.fullmatch(value) else value


def _pairs(words: Iterable[str], origin: str) -> Iterator[tuple[str, str]]:
    pending = list(words)[::-1]
    while pending:
        if not is_option_name(word := pending.pop()):
            raise InputError(
                f"{origin}: '{word[:60]}' stands where an option like -ksp_view should"
            )
        has_value = pending and not is_option_name(pending[-1])
        yield word[1:].lower(), pending.pop() if has_value else ""


def checked_words(
    words: Iterable[str], origin: str, folder: Path = Path(), depth: int = 0
) -> list[str]:
    """Return the words of some options, with the content of each file that they name."""
    found = []
    for name, value in _pairs(words, origin):
        if name in ("prefix_push", _YAML, *_FILES) and not value:
            raise InputError(f"{origin}: -{name} needs a value")
        if name in _FILES:
            path = folder / value if (folder / value).exists() else Path(value)
            found += _words_in(path, depth + 1, is_yaml=name.endswith("yaml"))
        else:
            found += as_words({name: _checked_value(name, value, origin)})
    return found


def _words_in(path: Path, depth: int, is_yaml: bool) -> list[str]:
    if depth > MAX_FILES_DEEP:
        raise InputError(
            f"{path}: options files include each other more than {MAX_FILES_DEEP} deep"
        )
    text, words = plain_punctuation(read_text(path)), []
    if is_yaml or path.suffix.lower() in (".yaml", ".yml") or text.startswith(("%YAML", "---")):
        return [f"-{_YAML}", f"{text}\n"]
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            words += shlex.split(line, comments=True)
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    return checked_words(words, str(path), path.parent, depth)


def plain_options(words: list[str]) -> Options:
    """Return those options among checked words that need no PETSc: with no prefix, and no YAML."""
    found, depth = {}, 0
    for name, value in _pairs(words, ""):
        if name in ("prefix_push", "prefix_pop"):
            depth += 1 if value else -1
        elif not depth and name != _YAML:
            found[name] = value
    return found


def parse_options(words: Iterable[str], origin: str) -> Options:
    """Return the options that PETSc makes of some words. A later value wins."""
    from petsc4py import PETSc

    database, found = PETSc.Options().create(), {}
    try:
        with tempfile.NamedTemporaryFile("w", encoding="utf-8") as yaml:
            for name, value in _pairs(checked_words(words, origin), origin):
                if name == _YAML:
                    # A string of options has no way to hold both kinds of quote.
                    Path(yaml.name).write_text(value, encoding="utf-8")
                    name, value = "options_file_yaml", yaml.name
                database.insertString(f"-{name} {_quoted(value)}")
        for name in filter(database.hasName, database.getAll()):
            found[name.lower()] = _checked_value(name, database.getString(name) or "", origin)
    except PETSc.Error as error:
        cause = str(error).splitlines()[-1].split("] ", 1)[-1]
        raise InputError(f"{origin}: PETSc cannot read -{name}: {cause}") from None
    finally:
        database.destroy()
    return found


def read_options(path: Path) -> Options:
    """Read an options file, in PETSc's own format or in YAML."""
    return parse_options(["-options_file", str(path)], str(path))


def table_words(table: Mapping[str, Any], origin: str) -> list[str]:
    """Return the options of a TOML table or a dictionary as checked words."""
    texts = {key.lstrip("-"): "" if value is None else str(value) for key, value in table.items()}
    texts = {
        key: text.lower() if text in ("True", "False") else text for key, text in texts.items()
    }
    return checked_words(as_words(texts), origin)


def case_words(case: Case) -> list[str]:
    """Return the options of a case's `solver.options` as checked words."""
    return table_words(case.spec.solver.options, f"{case.origin}: solver.options")


def case_options(case: Case) -> Options:
    """Return the options of a case's `solver.options`."""
    return parse_options(case_words(case), f"{case.origin}: solver.options")


def _quoted(value: str) -> str:
    return f'"{value}"' if re.search(r"[\s#']", value) else value


def as_words(options: Options) -> list[str]:
    """Return options as the words of a command line."""
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]


def as_text(options: Options) -> str:
    """Return options as the text of an options file."""
    return "".join(f"-{name} {_quoted(value)}".rstrip() + "\n" for name, value in options.items())
