"""Kills and signals at seeded moments. Every run must resume to the answer of one left alone."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from verification.checks import checked

from support.cavity import SMALL, TRANSIENT
from support.commands import command, environment, frames, halocline, settings, wait_until
from support.pages import markdown
from support.restarts import assert_same_history

EVERY_STEP = {"output.checkpoint_seconds": 0, "output.picture": False}
IN_TIME = TRANSIENT | EVERY_STEP | {"time.end": 0.3}
ADAPTING = SMALL | EVERY_STEP | {"scheme.degree": 0, "parameters.Ra": 1e3, "adapt.tolerance": 1e-3}
SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
PLANS = {
    "time": (IN_TIME, {"compiling": 16, "solving": 17, "writing": 17}),
    "adapt": (ADAPTING, {"adapting": 30, "solving": 10, "writing": 10}),
}


def _is_compiling(process):
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            name, _, rest = path.read_text().partition("(")[2].rpartition(")")
            if name == "cc1" and int(rest.split()[2]) == process.pid:
                return True
    return False


def _interrupt(words, folder, phase, draw):
    """The signal goes to the process group, as a launcher's does. Whether it came in time,
    and whether the run is over."""
    log, number = Path(f"{folder}.log"), draw.choice(SIGNALS)
    cache = (
        {"PYOP2_CACHE_DIR": Path(f"{folder}-kernels").absolute()} if phase == "compiling" else {}
    )
    shutil.rmtree(f"{folder}-kernels", ignore_errors=True)
    stale = set(Path(folder, "checkpoint").glob("partial-*"))
    with log.open("w") as file:
        process = subprocess.Popen(
            command(*words),
            stdout=file,
            stderr=file,
            env=environment(**cache),
            start_new_session=True,
        )
    has_come = {
        "compiling": lambda: _is_compiling(process),
        "solving": lambda: "Newton  1" in log.read_text(),
        "adapting": lambda: "Estimating" in log.read_text(),
        "writing": lambda: set(Path(folder, "checkpoint").glob("partial-*")) - stale,
    }[phase]
    wait_until(lambda: process.poll() is not None or has_come(), pause=0.003)
    time.sleep(draw.uniform(0, {"solving": 0.3, "adapting": 0.8}.get(phase, 0.01)))
    if is_running := process.poll() is None:
        os.killpg(process.pid, number)
    status, said = process.wait(300), log.read_text()
    is_over = "Converged in" in said
    expected = (-number,) * (number == signal.SIGKILL or is_over) + (0, 75)
    assert status in expected and "Traceback" not in said, (phase, number, status, said[-2000:])
    return is_running and not is_over, is_over


def _chains(name):
    """Runs that are interrupted again and again, until each phase has had its share."""
    (overrides, wanted), draw, landed = PLANS[name], random.Random(name), Counter()
    words = ["run", "heated-cavity", *settings(overrides), f"--output={name}", "--resume"]
    halocline(*words[:-2], f"--output={name}-whole")
    while left := Counter(wanted) - landed:
        shutil.rmtree(name, ignore_errors=True)
        is_over = False
        while not is_over and (left := Counter(wanted) - landed):
            phase = draw.choice(sorted(left.elements()))
            has_landed, is_over = _interrupt(words, name, phase, draw)
            landed[phase] += has_landed
        halocline(*words)
        assert_same_history(name, f"{name}-whole", rel=1e-6 if name == "adapt" else 1e-8)
        assert frames(name) == frames(f"{name}-whole")
    return landed


def kills():
    with ThreadPoolExecutor(2) as pool:
        landed = sum(pool.map(_chains, PLANS), Counter())
    total = checked(f"{landed.total()} of 100", landed.total() == 100)
    return markdown(
        [*map(str.capitalize, landed), "Resumed to the same answer"], [[*landed.values(), total]]
    )


SECTIONS = {"kills": kills}
