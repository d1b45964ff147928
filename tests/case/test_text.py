"""Text in every encoding that the manual says is read."""

import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError
from halocline.files.text import decode

WESTERN = ["T", "°C", "é", "Dichte", "µm", "kg/m³", "Höhe", "€", "“a”", "0.5", "\n", ";", " = "]
OTHERS = ["\u03c1", "стена", "表示", "\u22121", "→", "\U0001f30a"]


def saved(words):
    return st.lists(st.sampled_from(words), min_size=1, max_size=12).map("".join)


@given(
    saved(WESTERN + OTHERS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_unicode_reads_as_it_was_typed(remark, encoding):
    text = f"# {remark}\ndepth,salinity\n0,35\n10,30\n"
    assert decode(text.replace("\n", "\r\n").encode(encoding), Path("a")) == text


@given(saved(WESTERN))
def test_windows_1252_reads_as_it_was_typed_and_says_so(remark):
    text = f"x;{remark}\n0;1\n1;2\n"
    with warnings.catch_warnings(record=True, action="always") as said:
        assert decode(text.encode("cp1252"), Path("a")) == text
    assert bool(said) != text.isascii()


def test_a_binary_file_is_refused():
    with pytest.raises(InputError, match="a: is not a text file"):
        decode(b"PK\x03\x04\x14\0\0\0\x08\0" + bytes(range(256)), Path("a"))
