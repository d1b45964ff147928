"""A lone rank with a spare core compiles and draws in helper processes."""

import os
from pathlib import Path

import pytest

from halocline import load_case
from halocline.results.painter import Painter
from support.cavity import SMALL
from support.commands import halocline, summary

CACHES = "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"


def test_helpers_change_no_number_and_no_picture_of_a_first_run(tmp_path):
    """With the iterative solver, `stabilised` starts on linear elements and compiles ahead."""
    keys = SMALL | {"scheme": {"name": "stabilised"}, "continuation": None, "output.picture": True}
    Path("case.toml").write_text(load_case("heated-cavity", keys).to_toml())
    empty = dict.fromkeys(CACHES, tmp_path / "cache")
    for name, processes in (("helped", 2), ("alone", 1)):
        words = "run", "case.toml", "--solver=iterative", f"--output={name}"
        halocline(*words, HALOCLINE_COMPILERS=processes, **empty)
    assert summary("helped")["flux"] == summary("alone")["flux"]
    assert not summary("helped")["warnings"]
    assert Path("helped/fields.png").read_bytes() == Path("alone/fields.png").read_bytes()


@pytest.fixture
def painter(monkeypatch):
    def paint(_, name):
        Path(name).write_text(str(os.getpid()))

    monkeypatch.setattr("halocline.results.painter.paint", paint)
    painter = Painter()
    yield painter
    painter.close()


def drawn_by(painter, name):
    painter.begin("picture", name)
    painter.finish()
    return int(Path(name).read_text())


def test_a_painters_error_rises_in_the_run_which_then_draws_by_itself(painter):
    assert drawn_by(painter, "first") != os.getpid()
    with pytest.raises(FileNotFoundError):
        drawn_by(painter, "no folder/second")
    assert drawn_by(painter, "third") == os.getpid()
