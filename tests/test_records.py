"""The records of `make verify` and `make bench`, and the figures that are made of them."""

import importlib
import os
import re
import subprocess
import sys

import pytest

from support import headlines, records, runner, sections
from support.commands import ROOT, environment

TABLES = [section for section in sections.SECTIONS if section.page]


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


def test_each_file_with_long_tests_is_a_section():
    words = [sys.executable, "-m", "pytest", "-q", "--collect-only", "-m", "long"]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, env=environment())
    collected = set(re.findall(r"^tests/(\S+\.py)::", done.stdout, re.M))
    assert collected == {section.source for section in sections.chosen("verify", ["long"])}


def test_timed_sections_and_those_that_start_slurm_run_alone():
    alone = {section.name for section in sections.SECTIONS if section.runs_alone}
    assert {"growth", "long_cluster_slurm", "long_cluster_two_nodes", "two_million"} <= alone
    assert not {"henry", "long_situations_pairs"} & alone


def _between_marks(path, name):
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", path.read_text(), re.S)[1]


def test_the_tables_and_the_headlines_are_those_of_the_records():
    for section in TABLES:
        shown = _between_marks(ROOT / "docs" / section.page, section.name)
        assert shown.splitlines() == records.read(section)["table"], section.name
    assert _between_marks(ROOT / "README.md", "figures") == headlines.text()


def test_a_fingerprint_follows_code_but_no_comment(tmp_path):
    texts = ["x = f(1)", '"""Words."""\nx = f(\n    1,  # one\n)', "x = f(2)", "x = f(1.0)"]
    found = []
    for number, text in enumerate(texts):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "a.py").write_text(text)
        found.append(records.fingerprint([folder / "a.py"], folder))
    assert found[0] == found[1] and len(set(found)) == 3


def test_a_section_depends_on_what_it_imports_and_on_the_scripts_that_it_runs():
    used = {path.name for path in records._used_by(ROOT / "tests/benchmarks/layer.py")}
    assert {"races.py", "references.py", "dedalus_layer.py"} <= used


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
    monkeypatch.setattr(subprocess, "run", in_this_process)
    assert records.state(section) == "stale"
    assert [runner.main("verify", "annulus") for _ in range(2)] == [bool(fault)] * 2
    assert (records.state(section), len(runs)) == (("failed", 2) if fault else ("current", 1))
    monkeypatch.setattr(records, "product_fingerprint", lambda: "another")
    assert records.state(section) == ("failed" if fault else "stale")
