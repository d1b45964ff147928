"""Whole processes, timed: Halocline and its peers."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

from support.commands import command, environment, settings, summary

HERE = Path(__file__).parent
SHARING = {"OMPI_MCA_rmaps_base_oversubscribe": 1, "OMPI_MCA_mpi_yield_when_idle": 1}
"""For more ranks than there are cores."""


def timed(words, **variables):
    started = time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True, env=environment(**variables))
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return time.perf_counter() - started, done.stdout


def median_run(run, *arguments):
    """Short runs suffer most from other load, so they are the median of three."""
    runs = [run(*arguments)]
    if runs[0]["seconds"] < 10:
        runs += [run(*arguments) for _ in range(2)]
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def ours(case, overrides, solver="iterative", ranks=2, options=(), repeats=1):
    words = [case, *settings(overrides), f"--solver={solver}", *options]
    timed(command("warm", *words))
    run = command("run", *words, "--output=out", "--overwrite", ranks=ranks)
    seconds, printed = sorted(timed(run) for _ in range(repeats))[repeats // 2]
    found = summary("out")
    shutil.rmtree("out")
    counts = re.findall(r"(\d+) Krylov", printed.rsplit("Newton  0", 1)[1])
    record = {"seconds": seconds, "unknowns": found["unknowns"], "ranks": ranks, "solver": solver}
    record |= {"iterations": max(map(int, counts), default=1), "memory_mb": found["peak_memory_mb"]}
    record |= {key: found[key] for key in ("errors", "flux", "velocity") if key in found}
    print(case, overrides, {key: record[key] for key in list(record)[:6]}, flush=True)
    return record


def peer(words, **variables):
    seconds, printed = timed(words, **variables)
    record = {"seconds": seconds, **json.loads(re.search(r"RESULT (\{.*\})\s*$", printed, re.M)[1])}
    print(words[-3:], record, flush=True)
    return record
