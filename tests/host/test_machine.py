"""What SLURM and the machine say of themselves, and sizes near the largest index."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from halocline import InputError, load_case
from halocline.host import machine
from halocline.mesh.info import box_info
from halocline.planning import sizing


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_jobs_own_control_group(line, folder, name):
    step = Path("sys/fs/cgroup", folder, "slurm/job_7/step_0")
    for place in (step, Path("proc/self")):
        place.mkdir(parents=True)
    Path("proc/self/cgroup").write_text(f"1:pids:/other\n{line}\n")
    (step / name).write_text("max\n")
    (step.parent / name).write_text("4096\n")
    assert list(machine.group_limits(Path())) == [4096]


def test_memory_that_slurm_grants_by_the_processor(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.available_memory() == 300 * 2**20


def test_a_shell_in_a_job_is_not_a_launcher(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert machine.launched_tasks() == 4
    monkeypatch.setenv("SLURM_PTY_PORT", "40000")
    assert machine.launched_tasks() == 1


def test_a_program_that_we_start_outlives_a_request_to_stop():
    words = [sys.executable, "-c", "import os, signal; os.kill(os.getpid(), signal.SIGUSR1)"]
    assert subprocess.run(words).returncode == -signal.SIGUSR1
    with machine.signals_held():
        assert subprocess.run(words).returncode == 0


def refuse(overrides, nodes=None, ranks=None):
    case = load_case("heated-cube", overrides)
    sizing.refuse_if_too_large(case, sizing.estimate_size(case, box_info(case)), nodes, ranks)


TAYLOR_HOOD = {"flow": "taylor-hood", "transport": "primal"}


@pytest.mark.parametrize(
    ("overrides", "ranks", "cause"),
    [
        ({"mesh.cells": 160}, None, "entries in a checkpoint's field"),
        ({"mesh.cells": 320, "scheme": TAYLOR_HOOD}, None, "entries in a checkpoint's mesh"),
        ({"mesh.cells": 220}, None, "unknowns; PETSc's indices end"),
        ({"mesh.cells": 100}, 4, "matrix entries on a rank"),
    ],
)
def test_what_would_overflow_first_is_refused_with_32_bits(overrides, ranks, cause, monkeypatch):
    monkeypatch.setattr(sizing, "index_bits", lambda: 32)
    refuse({"mesh.cells": 150})
    with pytest.raises(InputError, match=f"mesh.cells: gives .*{cause}.*INDICES=64"):
        refuse(overrides, ranks and 10**6, ranks)
    monkeypatch.setattr(sizing, "index_bits", lambda: 64)
    refuse(overrides, ranks and 10**6, ranks)


def test_each_rank_counts_against_the_memory():
    with pytest.raises(InputError, match=r"need about 3,00. GB"):
        refuse({}, nodes=1, ranks=10_000)


@pytest.mark.parametrize("launcher", [None, "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_ID"])
def test_mpi_starts_without_its_daemon_only_where_no_launcher_is(launcher, monkeypatch):
    before = {launcher: "0"} if launcher else {}
    monkeypatch.setattr(os, "environ", dict(before))
    with machine.singleton_if_not_launched():
        assert ("OMPI_MCA_ess_singleton_isolated" in os.environ) == (launcher is None)
    assert os.environ == before
