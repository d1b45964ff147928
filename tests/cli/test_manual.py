"""The manual's commands and snippets are run as they stand, on coarser meshes."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from halocline import load_case
from halocline.case.reference import reference_page
from halocline.case.shipped import shipped_cases
from halocline.case.toml_text import parse_setting
from support.commands import ROOT, environment, halocline
from support.manufactured import solve

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("tutorial", "stability", "clusters", "heat")
FENCE = re.compile(r"^```(\w+)(?: (\w+)=(\S+))?\n(.*?)^```", re.M | re.S)


def with_lines(name, text):
    """A shipped case with the keys of some lines, each of which is a dotted key and its value."""
    added = dict(map(parse_setting, text.splitlines()))
    return load_case(
        name, added | {"mesh.cells": 8} | ({"continuation": None} if "time" in added else {})
    )


def run_line(line):
    words, ranks = shlex.split(line, comments=True), 1
    if words[0] == "make":
        assert (
            subprocess.run(["make", "-n", *words[1:]], cwd=ROOT, capture_output=True).returncode
            == 0
        )
        return
    if Path(words[0]).name == "mpiexec":
        ranks, words = int(words[2]), words[3:]
    assert Path(words[0]).name == "halocline"
    coarse = ["--set=mesh.cells=4" if "cube" in line else "--set=mesh.cells=8"]
    solves = words[1] in ("run", "stability", "sweep")
    halocline(*(word for word in words[1:] if word != "--submit"), *coarse * solves, ranks=ranks)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.stem, marks=[pytest.mark.long] * (p.stem in SLOW_PAGES))
        for p in PAGES
        if FENCE.search(p.read_text())
    ],
)
def test_snippets(page):
    names = {}
    Path("meshes").symlink_to(ROOT / "meshes")
    for language, kind, name, text in FENCE.findall(page.read_text()):
        if kind == "case":
            assert text == shipped_cases()[name].read_text()
        elif kind == "file":
            Path(name).write_text(text)
            if language == "toml" and name != "site.toml":
                load_case(name)
        elif kind == "add":
            with_lines(name, text)
        elif language == "python":
            exec(text, names)
        elif language != "text":
            assert language == "sh"
            for line in text.replace("\\\n", "").splitlines():
                run_line(line)


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```toml" in p.read_text()], ids=lambda p: p.stem
)
def test_cases_that_no_command_runs_are_solved(page):
    """`make verify` runs the gallery's."""
    for language, kind, name, text in FENCE.findall(whole := page.read_text()):
        if kind == "add":
            assert solve(with_lines(name, text)).summary["status"] == "converged"
        elif (language, kind) == ("toml", "file") and whole.count(name) == 1:
            Path(name).write_text(text)
            assert solve(load_case(name)).summary["status"] == "converged"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_site_builds_in_strict_mode_with_its_formulas_and_its_search(tmp_path):
    words = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, env=environment())
    assert done.returncode == 0, done.stderr
    equations = (tmp_path / "equations" / "index.html").read_text()
    assert equations.count("<math") > 20 and "arithmatex" not in equations
    index = json.loads((tmp_path / "search" / "search_index.json").read_text())
    text = " ".join(entry["text"] for entry in index["docs"])
    assert {"Robin", "CFL"} <= set(re.split(index["config"]["separator"], text))


def test_the_case_reference_is_current():
    assert (ROOT / "docs" / "case-reference.md").read_text() == reference_page()
