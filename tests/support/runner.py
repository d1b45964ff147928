"""`make verify` and `make bench`: `runner.py COMMAND [--again] [NAME]...`.

Each section that is not current runs in a process of its own, rewrites its table in the manual, and
leaves its record. So the command goes on from where it stopped, and one failure ends no other.
Sections that need only one core run two at a time.
"""

import contextlib
import datetime
import importlib
import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import records
from support.sections import chosen

SIDE_BY_SIDE = min(2, os.cpu_count() or 1)
"""More would need more memory than a laptop has."""


def _commit():
    words = ["git", "describe", "--always", "--exclude=*"]
    return subprocess.run(words, cwd=records.ROOT, capture_output=True, text=True).stdout.strip()


def _machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, {memory:.0f} GB"


def _table(section):
    from support.pages import fill

    run = importlib.import_module(section.source).SECTIONS[section.name]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = run()
    if section.command == "bench":
        from benchmarks.tables import as_table

        text, has_passed = as_table(*found), True
    else:
        from verification.checks import tally

        text, has_passed = found, not tally["failed"]
    fill(section.page, section.name, text)
    print(text, flush=True)
    return {"table": text.splitlines()}, has_passed


def _origin(section):
    where = {"date": datetime.date.today().isoformat(), "commit": _commit(), "machine": _machine()}
    return where | {"twins": records.pins_of(section)}


def run_here(section):
    origin, started = _origin(section), time.monotonic()
    try:
        found, has_passed = _table(section)
    except Exception:
        traceback.print_exc()
        found, has_passed = _kept_table(section), False
    _record(section, has_passed, time.monotonic() - started, origin, found)


def _kept_table(section):
    return {key: value for key, value in records.read(section).items() if key == "table"}


def _record(section, has_passed, seconds, origin, found):
    record = {"verdict": "passed" if has_passed else records.FAILED, "seconds": round(seconds)}
    records.write(section, record | origin | found)


def _run_apart(section):
    """Its output is shown whole at its end, so that two sections' lines do not mix."""
    print(f"Starting {section.name}", flush=True)
    started, origin = time.monotonic(), _origin(section)
    paths = os.pathsep.join(filter(None, [str(records.TESTS), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "-m", "support.runner", section.command, "--here", section.name],
        env=os.environ | {"PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(f"## {section.name}\n{done.stdout}", flush=True)
    # Ctrl-C is no verdict.
    if done.returncode not in (0, -signal.SIGINT):
        _record(section, False, time.monotonic() - started, origin, _kept_table(section))


def main(command, *words):
    sections = chosen(command, [word for word in words if not word.startswith("--")])
    if "--here" in words:
        # PETSc would take these for its own options.
        del sys.argv[1:]
        return run_here(sections[0])
    due = [s for s in sections if "--again" in words or records.state(s) != records.CURRENT]
    # The longest start first, so that no core waits long at the end.
    shared = [section for section in due if not section.runs_alone]
    shared.sort(key=lambda section: -records.read(section).get("seconds", 0))
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        list(pool.map(_run_apart, shared))
    for section in due:
        if section.runs_alone:
            _run_apart(section)
    from support import headlines

    headlines.write()
    return records.main(sections)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
