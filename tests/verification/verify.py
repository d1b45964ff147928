"""The long checks: `verify.py [SECTION]...`. Each section rewrites its table in the manual."""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from verification import benchmarks, checks, divergence_free, hard_cases, papers, properties

from support.pages import fill

SECTIONS = papers.SECTIONS | properties.SECTIONS | benchmarks.SECTIONS | divergence_free.SECTIONS
SECTIONS |= hard_cases.SECTIONS


def main(names):
    for name in names or SECTIONS:
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = SECTIONS[name]()
        fill("verification.md", name, text)
        print(f"## {name} ({time.monotonic() - started:.0f} s)\n{text}", flush=True)
    print(f"{checks.tally['passed']} passed, {checks.tally['failed']} failed")
    return 1 if checks.tally["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
