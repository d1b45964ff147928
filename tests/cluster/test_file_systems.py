"""File systems with no locks, errors that are no damage, long paths, and busy caches."""

import errno
import os
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from halocline import HaloclineError
from halocline.host.machine import processor_kind
from halocline.results import checkpoint
from halocline.results.folder import Folder
from support.cavity import SMALL, TRANSIENT, cavity
from support.commands import environment, halocline, settings, summary, table
from support.manufactured import solve
from support.marks import long

NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = CODE; return -1; }\n"


@pytest.mark.parametrize(
    "code",
    [errno.ENOLCK, long(errno.ENOSYS), long(524)],
)
def test_runs_resumes_and_gather_where_flock_fails(code):
    Path("flock.c").write_text(NO_LOCKS)
    build = ["cc", "-shared", "-fPIC", f"-DCODE={code}", "flock.c", "-o", "flock.so"]
    subprocess.run(build, check=True, env=environment())
    broken = {"LD_PRELOAD": Path("flock.so").absolute()}
    short = TRANSIENT | {"time.end": 0.01, "output.picture": False}
    words = ["run", "heated-cavity", *settings(short), "--output=runs/a", "--resume"]
    halocline(*words, **broken)
    assert "Resuming from" in halocline(*words, "--set=time.end=0.02", **broken).stdout
    halocline("gather", "runs", **broken)
    assert [(row["status"], row["time"]) for row in table("runs/table.csv")] == [
        ("converged", "0.02")
    ]


@pytest.mark.parametrize("failing", ["_checksum", "h5py.File"])
def test_an_input_error_is_not_taken_for_damage(failing, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    solve(cavity(TRANSIENT, time__end=0.01, output__picture=False), output="out")
    before = sorted(Path("out").rglob("*"))
    monkeypatch.setattr(f"{checkpoint.__name__}.{failing}", fail)
    with pytest.raises(HaloclineError, match=r"cannot be read just now \(Input/output") as caught:
        solve(cavity(TRANSIENT), output="out", resume=True)
    assert not any(word in str(caught.value) for word in ("damaged", "overwrite"))
    assert sorted(Path("out").rglob("*")) == before


def test_a_converged_run_is_kept_if_its_checkpoint_is_not(monkeypatch, capsys):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(checkpoint, "_checksum", fail)
    solve(cavity(output__picture=False), output="out")
    assert summary("out")["status"] == "converged"
    assert "a checkpoint could not be completed" in capsys.readouterr().err


def test_a_long_path_and_a_cache_that_another_job_holds():
    cache = {"XDG_CACHE_HOME": Path("cache").absolute()}
    subprocess.run([sys.executable, "-c", "import loopy"], check=True, env=environment(**cache))
    held = [sqlite3.connect(path) for path in Path("cache").rglob("*.sqlite")]
    assert held
    for connection in held:
        connection.execute("BEGIN EXCLUSIVE")
    folder = Path("a" * 150, "b" * 150).absolute()
    words = ["run", "heated-cavity", *settings(SMALL | {"output.picture": False})]
    halocline(*words, f"--output={folder}", ranks=2, timeout=300, **cache)
    assert len(list(folder.glob("checkpoint/*.h5"))) == 1


def test_kernels_are_kept_by_the_kind_of_processor():
    solve(cavity())
    maps = Path("/proc/self/maps").read_text().splitlines()
    loaded = [line for line in maps if os.environ["PYOP2_CACHE_DIR"] in line]
    assert loaded and all(f"/cpu-{processor_kind()}/" in line for line in loaded)


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [
        [
            "heated-cavity",
            "--set=mesh.cells=16",
            "--set=continuation.coarse_cells=8",
            "--set=parameters.Ra=1e4",
            "--solver=iterative",
        ],
        ["lock-exchange", "--set=mesh.cells=[16, 4]", "--set=time.end=0.1"],
        [
            "heated-layer",
            "--set=mesh.cells=[5, 3, 2]",
            "--set=scheme.degree=2",
            "--set=time.end=1e-3",
        ],
    ],
    ids=["steady", "time", "spectral"],
)
def test_warm_leaves_a_run_nothing_to_compile(words):
    cache = {"PYOP2_CACHE_DIR": Path("kernels").absolute()}
    halocline("warm", *words, **cache)
    compiled = set(Path("kernels").glob("cpu-*/**/*.so"))
    halocline("run", *words, **cache)
    assert compiled and set(Path("kernels").glob("cpu-*/**/*.so")) == compiled


@pytest.mark.long
@pytest.mark.parametrize("coarse_cells", [2, 4])
def test_a_coarse_stage_takes_the_ranks_that_it_can_feed(coarse_cells):
    overrides = SMALL | {"mesh.cells": 12, "continuation.coarse_cells": coarse_cells}
    oversubscribed = {"OMPI_MCA_rmaps_base_oversubscribe": 1}
    words = ["run", "heated-cavity", *settings(overrides), "--output=out", "--resume"]
    halocline(*words, "--wall-time=0:01", ranks=3, status=75, **oversubscribed)
    halocline(*words, ranks=3, **oversubscribed)
    assert (summary("out/coarse")["ranks"], summary("out")["ranks"]) == (coarse_cells // 2, 3)
    assert summary("out")["flux"]["T"] == pytest.approx(
        solve(cavity(overrides)).summary["flux"]["T"]
    )


NO_RECORD_LOCKS = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
int fcntl64(int file, int command, ...);
static int pass_on(int file, int command, void *argument) {
    char link[40], target[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if ((command == F_SETLK || command == F_SETLKW) && readlink(link, target, 4095) > 0
        && strstr(target, "/lockless/")) { errno = ENOLCK; return -1; }
    int (*real)(int, int, ...) = dlsym(RTLD_NEXT, "fcntl64");
    return real(file, command, argument);
}
int narrow(int f, int c, void *a) __asm__("fcntl"), wide(int f, int c, void *a) __asm__("fcntl64");
int narrow(int f, int c, void *a) { return pass_on(f, c, a); }
int wide(int f, int c, void *a) { return pass_on(f, c, a); }
"""


def test_romio_writes_and_resumes_where_record_locks_fail():
    Path("locks.c").write_text(NO_RECORD_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "locks.c", "-o", "locks.so"], check=True)
    broken = {"LD_PRELOAD": Path("locks.so").absolute(), "OMPI_MCA_io": "^ompio"}
    broken["ROMIO_FSTYPE_FORCE"] = "nfs:"
    short = TRANSIENT | {"time.end": 0.01, "output.picture": False}
    words = ["run", "heated-cavity", *settings(short), "--output=lockless/a", "--resume"]
    halocline(*words, ranks=2, **broken)
    assert "Resuming from" in halocline(*words, "--set=time.end=0.02", ranks=2, **broken).stdout
    assert summary("lockless/a")["time"] == 0.02


@pytest.mark.parametrize(("setting", "is_romio"), [("ompio", False), ("^ompio", True)])
def test_romio_is_known_even_if_a_file_of_parameters_chooses_it(setting, is_romio):
    Path("mca.conf").write_text(f"io = {setting}\n")
    program = "import pathlib, halocline.results.staging as s; print(s._is_romio(pathlib.Path()))"
    variables = environment(OMPI_MCA_mca_base_param_files=Path("mca.conf").absolute())
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, env=variables)
    assert done.stdout.split() == [str(is_romio).encode()] and os.listdir() == ["mca.conf"]


def test_only_a_requeued_job_waits_for_its_folders_lock(monkeypatch):
    dead, ours = Folder(Path("out")), Folder(Path("out"))
    Path("out").mkdir()
    dead.lock()
    monkeypatch.setattr("time.sleep", lambda _: dead.unlock())
    with pytest.raises(HaloclineError, match="another run"):
        Folder(Path("out")).lock()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    ours.lock()
    monkeypatch.delenv("SLURM_RESTART_COUNT")
    with pytest.raises(HaloclineError, match="another run"):
        dead.lock()


def test_warm_takes_a_spectral_box_with_more_cells_than_its_stand_in():
    words = ["turbulent-convection", "--set=scheme.degree=2", "--set=mesh.cells=[6, 5]"]
    assert "are compiled" in halocline("warm", *words).stdout
