"""Reading text as people save and type it."""

import math
import re
import unicodedata
import warnings
from pathlib import Path

from charset_normalizer import from_bytes

from halocline.errors import InputError

MAX_TEXT_BYTES = 1_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_LIKELY = {"utf_8": 0, "cp1252": 1}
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
    readings = from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    # Its own ranking goes by language, which a table of numbers does not have.
    found = min(readings, key=lambda r: ("\0" in str(r), _LIKELY.get(r.encoding, 2)), default=None)
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{origin}: is not a text file")
    if found.encoding == "cp1252" and not text.isascii():
        guess = f"{origin}: is not UTF-8, so it is read as Windows-1252; accents may come out wrong"
        warnings.warn(guess, UnicodeWarning, stacklevel=1)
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
    return decode(raw, path)


def plain_punctuation(text: str) -> str:
    """Replace the minus signs, quote marks and spaces that word processors paste."""
    return text.translate(_TYPOGRAPHY)


def plain_numbers(text: str) -> str:
    """Replace Fortran's `1d-3` with `1e-3`."""
    return _FORTRAN_NUMBER.sub(r"\1e\2", text)
