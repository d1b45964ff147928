"""What each section last gave, and whether its twins have moved since. It needs only Python.

A record is `tests/records/COMMAND/SECTION.json`. Run as a program, this is `make status`.
"""

import json
import math
import sys
from collections import Counter

from support.sections import SECTIONS, TESTS

ROOT = TESTS.parent
PINS = TESTS / "records" / "twins.json"
CURRENT, STALE, FAILED = "current", "stale", "failed"
ALLOWED = {"answer": 1e-5, "nonlinear": 0.03, "linear": 0.05}
"""The share by which another machine's rounding may move a twin's answer and its iterations."""


def pins():
    return json.loads(PINS.read_text())


def pins_of(section):
    return {name: pin for name, pin in pins().items() if name in section.twins}


def has_moved(pin, found):
    return not pin or not all(
        math.isclose(pin[key], found[key], rel_tol=share) for key, share in ALLOWED.items()
    )


def path_of(section):
    return TESTS / "records" / section.command / f"{section.name}.json"


def read(section):
    path = path_of(section)
    return json.loads(path.read_text()) if path.exists() else {}


def write(section, record):
    path_of(section).parent.mkdir(parents=True, exist_ok=True)
    partial = path_of(section).with_suffix(".partial")
    partial.write_text(json.dumps(record, indent=1) + "\n")
    partial.replace(path_of(section))


def state(section):
    record = read(section)
    if record.get("verdict") == FAILED:
        return FAILED
    then = record.get("twins", {})
    is_stale = any(has_moved(then.get(name), pin) for name, pin in pins_of(section).items())
    return STALE if is_stale else CURRENT


def main(sections=SECTIONS):
    counts = Counter()
    for section in sections:
        record, found = read(section), state(section)
        counts[found] += 1
        ran = "{seconds:6.0f} s on {date}, at {commit}".format(**record) if record else ""
        print(f"{found:8}{section.command:7}{section.name:35}{ran}".rstrip())
    print(", ".join(f"{counts[kind]} {kind}" for kind in (CURRENT, STALE, FAILED)))
    return int(counts[CURRENT] < len(sections))


if __name__ == "__main__":
    sys.exit(main())
