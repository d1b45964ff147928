"""PETSc options as text: from a command line, an options file, or a preset."""

import re
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.errors import InputError
from halocline.files.text import plain_numbers, plain_punctuation, read_text
from halocline.options.yaml_text import yaml_words

Options = dict[str, str]
"""Values by name, without the dash. A flag's value is empty."""

MAX_FILES_DEEP = 10

_FILES = ("options_file", "options_file_yaml")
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


def parse_options(
    words: Iterable[str], origin: str, folder: Path = Path(), depth: int = 0
) -> Options:
    """Parse words, following options files, YAML, `-prefix_push` and `-prefix_pop`.

    A later value wins.
    """
    options: Options = {}
    pending, prefixes = list(words)[::-1], []
    while pending:
        word = pending.pop()
        if not is_option_name(word):
            raise InputError(
                f"{origin}: '{word[:60]}' stands where an option like -ksp_view should"
            )
        name = word[1:].lower()
        value = pending.pop() if pending and not is_option_name(pending[-1]) else ""
        if name in ("prefix_push", "options_string_yaml", *_FILES) and not value:
            raise InputError(f"{origin}: -{name} needs a value")
        if name == "prefix_push":
            prefixes.append(value)
        elif name == "prefix_pop":
            if not prefixes:
                raise InputError(f"{origin}: -prefix_pop has no -prefix_push before it")
            prefixes.pop()
        else:
            if name in _FILES:
                path = folder / value if (folder / value).exists() else Path(value)
                found = read_options(path, depth + 1, is_yaml=name.endswith("yaml"))
            elif name == "options_string_yaml":
                found = parse_options(yaml_words(value, origin), origin, folder, depth)
            else:
                found = {name: _checked_value(name, value, origin)}
            options |= {"".join(prefixes) + key: text for key, text in found.items()}
    return options


def read_options(path: Path, depth: int = 0, is_yaml: bool = False) -> Options:
    """Read an options file, in PETSc's own format or in YAML."""
    if depth > MAX_FILES_DEEP:
        raise InputError(
            f"{path}: options files include each other more than {MAX_FILES_DEEP} deep"
        )
    text, words = plain_punctuation(read_text(path)), []
    if is_yaml or path.suffix.lower() in (".yaml", ".yml") or text.startswith(("%YAML", "---")):
        return parse_options(yaml_words(text, str(path)), str(path), path.parent, depth)
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            words += shlex.split(line, comments=True)
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    return parse_options(words, str(path), path.parent, depth)


def from_table(table: Mapping[str, Any], origin: str) -> Options:
    """Return the options of a TOML table or a dictionary."""
    options: Options = {}
    for key, value in table.items():
        text = (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )
        options |= parse_options([f"-{key.lstrip('-')}", *filter(None, [text])], origin)
    return options


def case_options(case: Case) -> Options:
    """Return the options of a case's `solver.options`."""
    return from_table(case.spec.solver.options, f"{case.origin}: solver.options")


def as_words(options: Options) -> list[str]:
    """Return options as the words of a command line."""
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]


def as_text(options: Options) -> str:
    """Return options as the text of an options file."""

    def quoted(value: str) -> str:
        return f'"{value}"' if re.search(r"[\s#']", value) else value

    return "".join(f"-{name} {quoted(value)}".rstrip() + "\n" for name, value in options.items())
