"""Running the command line as a user does."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

from halocline.host.machine import launcher

MPIEXEC = launcher()
ROOT = Path(__file__).parents[2]
HALOCLINE = [sys.executable, "-m", "halocline"]


def command(*words, ranks=1):
    start = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*start, *HALOCLINE, *map(str, words)]


def environment(**variables):
    """Python's copy, which lacks what MPI added to this process when it started."""
    return {**os.environ, **{name: str(value) for name, value in variables.items()}}


def halocline(*words, ranks=1, status=0, timeout=900, **variables):
    done = subprocess.run(
        command(*words, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=timeout,
        env=environment(**variables),
    )
    assert done.returncode == status, done.stdout[-2000:] + done.stderr[-4000:]
    assert "Traceback" not in done.stderr, done.stderr
    return done


def start(*words, ranks=1):
    return subprocess.Popen(
        command(*words, ranks=ranks),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
    )


def _toml(value):
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{" + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + "}"


def settings(overrides):
    return [f"--set={key}={_toml(value)}" for key, value in overrides.items()]


def wait_until(condition, seconds=600, pause=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(pause)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def history(folder):
    path = Path(folder, "history.csv")
    return table(path) if path.exists() else []


def frames(folder):
    """The times of the ParaView series, all of whose files must exist."""
    entries = list(ElementTree.parse(Path(folder, "fields.pvd")).iter("DataSet"))
    assert all(Path(folder, entry.get("file")).is_file() for entry in entries)
    return [float(entry.get("timestep")) for entry in entries]
