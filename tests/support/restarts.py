"""Interrupting runs, and comparing them with uninterrupted ones."""

import time
from pathlib import Path

import pytest

from support.commands import halocline, history, settings, start, wait_until

_WORK = ("nonlinear_iterations", "linear_iterations", "residual")


def assert_same_history(folder, twin, rel=1e-8):
    for ours, theirs in zip(history(folder), history(twin), strict=True):
        for key in theirs.keys() - set(_WORK):
            assert float(ours[key] or 0) == pytest.approx(
                float(theirs[key] or 0), rel=rel, abs=rel
            ), key


def run_with_kills(overrides, folder, count, random):
    """Kills the cavity `count` times, every other time while a checkpoint is being written, and
    then lets it finish. Returns how many kills landed, and how many left half a checkpoint."""
    words = ["run", "heated-cavity", f"--output={folder}", "--resume", *settings(overrides)]

    def partial():
        return set(Path(folder, "checkpoint").glob("partial-*.tmp"))

    kills = during_writes = 0
    for attempt in range(count):
        steps, process = len(history(folder)), start(*words)
        try:
            wait_until(
                lambda p=process, n=steps: len(history(folder)) > n + 1 or p.poll() is not None
            )
            if attempt % 2:
                time.sleep(random.uniform(0, 0.2))
            else:
                wait_until(lambda p=process: partial() or p.poll() is not None, pause=0.001)
        finally:
            process.kill()
        kills += process.wait() == -9
        during_writes += bool(partial())
    halocline(*words)
    return kills, during_writes
