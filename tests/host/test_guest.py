"""Halocline inside a user's process, on some of its ranks, and on nodes that are not alike."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.cavity import SMALL, cavity, nusselt
from support.commands import MPIEXEC, environment, halocline, settings, summary, wait_until
from support.manufactured import solve

SOLVE = f"halocline.solve(halocline.load_case('heated-cavity', {SMALL}), quiet=True%s)"

OURS = ("HDF5_USE_FILE_LOCKING", "OMPI_MCA_sharedfp")

USERS_CODE = """
import firedrake as fd, gc, json, os, signal
from pyop2 import op2

def users_code(seed):
    space = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 1)
    field = fd.Function(space)
    try:
        fd.par_loop(("{[i]: 0 <= i < 3}", f"A[i+1] = {seed}"), fd.dx, {"A": (field, fd.WRITE)})
        refusal = ""
    except Exception as error:
        refusal = type(error).__name__
    kernel = op2.Kernel('void k%d(double *a) { a[0] = atof("0.5"); }' % (seed, ), f"k{seed}")
    op2.par_loop(kernel, space.node_set, field.dat(op2.WRITE))
    handlers = [repr(signal.getsignal(n)) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)]
    process = [gc.get_threshold(), gc.get_freeze_count(), sorted(os.environ), handlers]
    seen.append([refusal, field.dat.data_ro[0], *process])

seen = []
"""


def python(text, ranks=1, **variables):
    Path("script.py").write_text(text)
    launcher = [MPIEXEC, "--oversubscribe", "-n", str(ranks)] * (ranks > 1)
    done = subprocess.run(
        ["timeout", "300", *launcher, sys.executable, "script.py"],
        capture_output=True,
        text=True,
        env={k: v for k, v in environment(**variables).items() if k not in OURS},
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_users_firedrake_code_is_the_same_before_between_and_after_our_calls():
    script = USERS_CODE + "users_code(1)\nimport halocline\n"
    script += SOLVE % ", callback=lambda _: users_code(2)" + "\nusers_code(3)\n"
    seen = json.loads(python(script + "print(json.dumps(seen))").stdout.splitlines()[-1])
    assert seen[0][:2] == ["LoopyIndexError", 0.5] and seen[-1] == seen[0]
    # A stop is listened for from the first step to the last.
    assert len(seen) > 2 and all(entry[:-1] == seen[0][:-1] for entry in seen)


def test_importing_firedrake_for_the_user_leaves_the_process_as_it_was():
    script = "import gc, os, halocline\nfirst = gc.get_threshold(), set(os.environ)\n"
    script += "frozen = gc.get_freeze_count()\n"
    script += SOLVE % "" + "\n" + USERS_CODE + "users_code(4)\n"
    script += f"added = set({OURS}) & set(os.environ) - first[1]\n"
    script += "frozen = gc.get_freeze_count() - frozen\n"
    script += "print(*seen[0][:2], gc.get_threshold() == first[0], frozen, len(added))"
    assert python(script).stdout.split()[-5:] == ["LoopyIndexError", "0.5", "True", "0", "0"]


def test_a_later_script_without_us_gets_none_of_our_code_from_the_cache():
    python("import halocline\n" + SOLVE % "" + "\n" + USERS_CODE + "users_code(5)")
    later = python(USERS_CODE + "users_code(5)\nprint(*seen[0][:2])")
    assert later.stdout.split()[-2:] == ["LoopyIndexError", "0.5"]


def test_one_rank_solves_while_the_other_does_something_else():
    script = "from mpi4py import MPI\nimport halocline\nif MPI.COMM_WORLD.rank == 0:\n"
    script += f"    print({SOLVE % ', comm=MPI.COMM_SELF'}.summary['status'])\n"
    assert python(script + "MPI.COMM_WORLD.barrier()", ranks=2).stdout.split() == ["converged"]


def test_a_node_that_has_a_kernel_does_not_wait_for_one_that_lacks_it():
    """Each rank counts as a node, and the second has a processor that no cache knows."""
    script = """
import os, tempfile
from mpi4py import MPI
from halocline.host import pyop2_patches, runtime
runtime.start()
import firedrake as fd, pyop2.mpi
def one_rank_each(comm):
    alone = comm.Split(comm.rank)
    alone.Set_attr(pyop2.mpi.refcount_keyval, [2])
    alone.Set_attr(pyop2.mpi.outercomm_keyval, comm)
    return alone
pyop2.mpi.create_split_comm = one_rank_each
if MPI.COMM_WORLD.rank:
    pyop2_patches.processor_kind = lambda: os.environ["KIND"]
with runtime.computing():
    mesh = fd.UnitSquareMesh(2, 2)
    print(round(fd.assemble(fd.SpatialCoordinate(mesh)[0] * fd.dx), 9))
"""
    for kind in ("first", "second"):
        done = python(script, ranks=2, KIND=kind, PYOP2_CACHE_DIR=str(Path("cache").absolute()))
        assert done.stdout.count("0.5") == 2


def test_an_unknown_firedrake_takes_the_plain_path_and_is_named_once():
    script = "import halocline\nfrom halocline.host import pyop2_patches\n"
    script += "pyop2_patches.KNOWN_FIREDRAKE = '1999.'\n"
    script += f"for _ in range(2):\n    print({SOLVE % ''}.summary['flux']['T']['xmax'])\n"
    done = python(script)
    wanted = nusselt(solve(cavity()).summary)
    assert [float(word) for word in done.stdout.split()] == pytest.approx([wanted] * 2, rel=1e-9)
    assert done.stderr.count("does not know the insides of Firedrake") == 1


def test_the_plain_path_runs_the_command_line_on_two_ranks():
    words = "run", "heated-cavity", *settings(SMALL), "--output=out"
    halocline(*words, ranks=2, HALOCLINE_PLAIN_FIREDRAKE="1")
    assert nusselt(summary("out")) == pytest.approx(nusselt(solve(cavity()).summary), rel=1e-9)


def test_a_compiling_helper_ends_with_a_run_that_is_killed():
    script = """
import os, signal, time
from halocline.host import runtime
runtime.start()
from halocline.host import parallel_compile

parent = os.getpid()

def job():
    if os.getpid() != parent:
        os.symlink(str(os.getpid()), "helper")
        time.sleep(60)
    while not os.path.lexists("helper"):
        time.sleep(0.01)
    os.kill(parent, signal.SIGKILL)

parallel_compile.Helpers([job, job], 1).join()
"""
    Path("script.py").write_text(script)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([sys.executable, "script.py"], env=environment(), timeout=300, **quiet)
    command_line = Path(f"/proc/{Path('helper').readlink()}/cmdline")

    def has_ended():
        try:
            return not command_line.read_bytes()
        except OSError:
            return True

    wait_until(has_ended, seconds=20)


def test_no_rank_is_sent_all_points_at_once():
    script = """
import numpy as np
from halocline.host import runtime
runtime.start()
import firedrake as fd
from halocline.mesh import transfer

comm, sent, values_at = fd.COMM_WORLD, [], transfer.values_at
transfer.MOST_POINTS = 500
transfer.values_at = lambda f, cells, at: sent.append(len(cells)) or values_at(f, cells, at)
source, points = None, np.random.default_rng(comm.rank).random((2000, 2))
if comm.rank == 0:
    mesh = fd.UnitSquareMesh(2, 2, comm=fd.COMM_SELF)
    source = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh)[0])
assert np.allclose(transfer.evaluate(source, points, 1, comm)[:, 0], points[:, 0])
assert max(sent, default=0) <= 500 and sum(sent) == 4000 * (comm.rank == 0)
"""
    python(script, ranks=2)
