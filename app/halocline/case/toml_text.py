"""TOML as people type it, and `--set KEY=VALUE`."""

import re
import tomllib
from typing import Any

from halocline.errors import InputError
from halocline.files.text import plain_numbers, plain_punctuation

MAX_BRACKETS = 20

_STRING_OR_COMMENT = re.compile(r'("""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#[^\n]*)')
_BARE_VALUE = re.compile(
    r"(?<=[=,\[])(\s*[-+]?)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?=\s*(?:[,\]}]|$))", re.M
)
_BOOLEAN = re.compile(r"(?<==)\s*(true|false)\b", re.I)
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")


def _outside_strings(text: str) -> list[str]:
    return _STRING_OR_COMMENT.split(text)[::2]


def _complete_number(match: re.Match[str]) -> str:
    digits = match[2]
    digits = "0" * digits.startswith(".") + digits + "0" * digits.endswith(".")
    return match[1] + digits + (match[3] or "")


def _repair(text: str) -> str:
    """Mend what has only one meaning: pasted punctuation, `1d-3`, `.5`, `1.`, `True`."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = map(plain_punctuation, parts[::2])
    parts = _STRING_OR_COMMENT.split("".join(parts))
    for index in range(0, len(parts), 2):
        code = _BARE_VALUE.sub(_complete_number, plain_numbers(parts[index]))
        parts[index] = _BOOLEAN.sub(lambda match: match[0].lower(), code)
    return "".join(parts)


def _check_brackets(text: str, origin: str) -> None:
    depth = 0
    for character in "".join(_outside_strings(text)):
        depth = max(0, depth + (character in "[{") - (character in "]}"))
        if depth > MAX_BRACKETS:
            raise InputError(f"{origin}: brackets are nested more than {MAX_BRACKETS} deep")


def _explain(error: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return f"not valid TOML: {error}"
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = ""
    if _DECIMAL_COMMA.search(line):
        hint = " Write a decimal point, not a decimal comma, and no thousands separator."
    elif "\\" in line:
        hint = " Write paths with /, or in 'single quotes'."
    elif "Invalid value" in str(error) or "Expected newline" in str(error):
        hint = ' Words and expressions go in "quotes".'
    return f"line {found[1]}: {line[:80]}: not valid TOML: {error}.{hint}"


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML, mending typing that has only one meaning, or say which line is wrong."""
    _check_brackets(text, origin)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        repaired = _repair(text)
    try:
        return tomllib.loads(repaired)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: {_explain(error, repaired)}") from None


def parse_key(key: str) -> tuple[str, ...]:
    """Return the parts of a dotted key; a part with dots in it goes in quotes."""
    part = r"""\s*("[^"]*"|'[^']*'|[^."'\s](?:[^."']*[^."'\s])?)\s*"""
    if len(key) > 500 or not re.fullmatch(rf"{part}(?:\.{part})*", key):
        raise InputError(f"--set {key[:80]}: is not a dotted key such as mesh.cells")
    return tuple(found[1:-1] if found[0] in "\"'" else found for found in re.findall(part, key))


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and value of `KEY=VALUE`. A value that is not TOML is a string."""
    key, equals, text = setting.partition("=")
    text = text.strip()
    if not equals or not text or "\n" in setting:
        raise InputError(f"--set {setting[:80]}: write KEY=VALUE on one line, as in mesh.cells=16")
    parse_key(key)
    try:
        value = parse_toml(f"value = {text}", f"--set {key}")["value"]
    except InputError:
        if plain_punctuation(text)[:1] in ("[", "{", '"', "'"):
            raise
        return key.strip(), text
    # TOML would cut `a#b` at the comment sign.
    return key.strip(), text if "#" in text and not isinstance(value, str | list | dict) else value
