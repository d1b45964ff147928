"""Reading text as people save and type it."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from halocline.errors import InputError

MAX_TEXT_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u00d7\u00b7\u22c5", "*")
    | dict.fromkeys("\u200b\ufeff", "")
)
_FORTRAN_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD]([-+]?\d+)(?![\w.])")


def decode(raw: bytes, origin: Path) -> str:
    """Return the text of UTF-8, UTF-16, UTF-32 or Windows-1252 bytes, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 4 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        guess = f"{origin}: is not UTF-8, so it is read as Windows-1252; accents may come out wrong"
        warnings.warn(guess, UnicodeWarning, stacklevel=1)
        text = raw.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return the decoded content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit:,} bytes")
    text = decode(raw, path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text


@contextmanager
def text_with_encoding_hint(path: Path, limit: int = MAX_TEXT_BYTES) -> Iterator[str]:
    """Give a file's text to a `with` block.

    If its encoding had to be guessed, a fault at a guessed letter says so.
    """
    with warnings.catch_warnings(record=True, action="always") as guesses:
        text = read_text(path, limit)
    try:
        yield text
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        line = re.match(r"line (\d+)", cause)
        if guesses and not (text.split("\n")[int(line[1]) - 1] if line else cause).isascii():
            raise InputError(
                f"{path}: its encoding is not UTF-8 but a legacy code page, which cannot be told "
                f"from its bytes. Save it as UTF-8. Read as Windows-1252, it fails at {cause}"
            ) from None
        raise
    for guess in guesses:
        warnings.warn(guess.message, stacklevel=1)


def plain_punctuation(text: str) -> str:
    """Replace the minus signs, quote marks and spaces that word processors paste."""
    return text.translate(_TYPOGRAPHY)


def plain_numbers(text: str) -> str:
    """Replace Fortran's `1d-3` with `1e-3`."""
    return _FORTRAN_NUMBER.sub(r"\1e\2", text)
