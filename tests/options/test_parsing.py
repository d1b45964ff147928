from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError
from halocline.options.parsing import as_text, parse_options, read_options


def test_a_file_as_windows_saves_it():
    text = "# mine\r\n\u2212KSP_rtol 1d\u22126\r\n-ksp_view\r\n-snes_linesearch_alpha -5\r\n"
    Path("my.opts").write_bytes(text.encode("utf-16"))
    expected = {"ksp_rtol": "1e-6", "ksp_view": "", "snes_linesearch_alpha": "-5"}
    assert parse_options(["-options_file", "my.opts"], "") == expected


def test_prefixes_apply_to_included_files_and_later_wins():
    Path("inner.opts").write_text("-pc_type sor")
    words = "-a_pc_type lu -prefix_push a_ -options_file inner.opts -prefix_pop -pc_type none"
    assert parse_options(words.split(), "") == {"a_pc_type": "sor", "pc_type": "none"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("-ksp_rtol 0,001", "decimal comma"), ("ksp_rtol 1", "stands where"), ("-a 'b", "line 1"),
     ("-options_file my.opts", "include each other"), ("-options_file gone", "cannot be read")],
)  # fmt: skip
def test_refusals(text, cause):
    Path("my.opts").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_options(Path("my.opts"))


@given(
    options=st.dictionaries(st.from_regex(r"ksp_[a-z]{1,5}x", fullmatch=True), st.text("ab1.:/ #'"))
)
def test_written_options_read_back(options, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "written.opts"
    path.write_text(as_text(options))
    assert read_options(path) == options
