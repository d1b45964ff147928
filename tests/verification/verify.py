"""The long checks: `verify.py [SECTION]...`. Each section rewrites its table in the manual."""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from verification import (
    accuracy,
    benchmarks,
    checks,
    coupled,
    divergence_free,
    gallery,
    hard_cases,
    interruptions,
    papers,
    problems,
    properties,
)

from support.pages import fill

CHECKS = (papers, properties, benchmarks, divergence_free, hard_cases, problems, interruptions)
PAGES = dict.fromkeys(CHECKS, "verification.md") | {
    coupled: "solvers.md",
    gallery: "gallery.md",
    accuracy: "accuracy.md",
}
SECTIONS = {
    name: (section, page)
    for title, page in PAGES.items()
    for name, section in title.SECTIONS.items()
}


def main(names):
    names = [
        section for name in names for section in (gallery.SECTIONS if name == "gallery" else [name])
    ]
    for name in names or SECTIONS:
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = SECTIONS[name][0]()
        fill(SECTIONS[name][1], name, text)
        print(f"## {name} ({time.monotonic() - started:.0f} s)\n{text}", flush=True)
    print(f"{checks.tally['passed']} passed, {checks.tally['failed']} failed")
    return 1 if checks.tally["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
