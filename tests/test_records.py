"""The records of `make verify` and `make bench`, and the figures that are made of them."""

import importlib
import os
import re
import subprocess

import pytest

from support import headlines, records, runner, sections
from support.commands import ROOT, environment
from support.twins import TWINS

TABLES = sections.SECTIONS


def test_every_section_is_listed():
    for module in {section.source for section in TABLES}:
        listed = {section.name for section in TABLES if section.source == module}
        assert listed == importlib.import_module(module).SECTIONS.keys()
    for folder in ("verification", "benchmarks"):
        for path in (ROOT / "tests" / folder).glob("*.py"):
            is_listed = f"{folder}.{path.stem}" in {section.source for section in TABLES}
            assert is_listed == ("\nSECTIONS = " in path.read_text()), path
    kept = set(ROOT.glob("tests/records/*/*.json"))
    assert kept <= set(map(records.path_of, sections.SECTIONS))


def test_every_section_has_twins_and_every_twin_has_sections():
    assert all(section.twins for section in TABLES)
    assert (
        {name for section in TABLES for name in section.twins} == set(TWINS) == set(records.pins())
    )


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in TWINS]
)
def test_a_twin_has_not_moved(name):
    """If it should have, `make twins` pins it anew, which makes its family's records stale."""
    pin, found = records.pins()[name], TWINS[name]()
    assert not records.has_moved(pin, found), (pin, found)


@pytest.mark.parametrize(
    ("change", "has_moved"),
    [({"answer": 2.000001}, False), ({"answer": 2.0001}, True), ({"nonlinear": 11}, True),
     ({"linear": 102}, False), ({"linear": 110}, True)],
)  # fmt: skip
def test_a_twin_moves_with_its_answer_or_its_iterations(change, has_moved):
    pin = {"answer": 2.0, "nonlinear": 10, "linear": 100}
    assert records.has_moved(pin, pin | change) == has_moved


def test_a_record_says_where_it_was_made():
    for section in TABLES:
        record = records.read(section)
        assert re.fullmatch(r"[0-9a-f]{7,}", record["commit"]) and "cores" in record["machine"]


def test_timed_sections_and_those_on_several_ranks_run_alone():
    alone = {section.name for section in sections.SECTIONS if section.runs_alone}
    assert {"growth", "two_million"} <= alone
    assert not {"henry", "elder"} & alone


def _between_marks(path, name):
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", path.read_text(), re.S)[1]


def test_the_tables_and_the_headlines_are_those_of_the_records():
    for section in TABLES:
        shown = _between_marks(ROOT / "docs" / section.page, section.name)
        assert shown.splitlines() == records.read(section)["table"], section.name
    assert _between_marks(ROOT / "README.md", "figures") == headlines.text()
    assert _between_marks(ROOT / "docs" / "performance.md", "races") == headlines.races()


def test_make_status_lists_every_section_and_ends_with_the_counts():
    done = subprocess.run(
        ["make", "-s", "status"], cwd=ROOT, capture_output=True, text=True, env=environment()
    )
    *lines, last = done.stdout.splitlines()
    states = [line.split()[0] for line in lines]
    assert states == [records.state(section) for section in sections.SECTIONS]
    assert last == ", ".join(f"{states.count(s)} {s}" for s in ("current", "stale", "failed"))
    assert (done.returncode == 0) == (set(states) == {"current"})


@pytest.mark.parametrize("fault", [None, "miss", "exception"])
def test_a_run_leaves_its_verdict_and_is_skipped_while_that_holds(fault, tmp_path, monkeypatch):
    section = sections.chosen("verify", ["annulus"])[0]
    module, checks = (importlib.import_module(n) for n in (section.source, "verification.checks"))

    def measure():
        assert fault != "exception"
        return checks.checked("| 1 |", not fault)

    def in_this_process(words, env, **_):
        assert env["PYTHONPATH"].split(os.pathsep)[0] == str(ROOT / "tests")
        runs.append(runner.main(*words[3:]))
        return subprocess.CompletedProcess(words, 0, "")

    runs = []
    monkeypatch.setitem(module.SECTIONS, "annulus", measure)
    monkeypatch.setattr(checks, "tally", checks.Counter())
    monkeypatch.setattr(records, "path_of", lambda section: tmp_path / "record.json")
    monkeypatch.setattr("support.pages.fill", lambda *_: None)
    monkeypatch.setattr(headlines, "write", lambda **_: None)
    monkeypatch.setattr(runner, "_commit", lambda: "1234567")
    monkeypatch.setattr(subprocess, "run", in_this_process)
    assert records.state(section) == "stale"
    assert [runner.main("verify", "annulus") for _ in range(2)] == [bool(fault)] * 2
    assert (records.state(section), len(runs)) == (("failed", 2) if fault else ("current", 1))
    pins = records.pins()
    monkeypatch.setattr(records, "pins", lambda: pins)
    pins["spectral"]["answer"] *= 2
    assert records.state(section) == ("failed" if fault else "current")
    pins["divergence-free"]["answer"] *= 2
    assert records.state(section) == ("failed" if fault else "stale")
