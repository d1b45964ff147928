import gc
import os

import pytest
from hypothesis import settings

from halocline.host import runtime

pytest.register_assert_rewrite("support.similarity")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=200
)
settings.load_profile("seeded")

os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
# All ranks are on this machine, and the search for a network takes a second in each process.
os.environ.setdefault("OMPI_MCA_pml", "ob1")
os.environ.setdefault("OMPI_MCA_btl", "self,vader")
os.environ.setdefault("UCX_MEM_EVENTS", "no")
os.environ.setdefault("OMPI_MCA_oob_tcp_if_include", "lo")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# Most of the tests' time goes on compiling kernels that then run on a few cells.
os.environ.setdefault("PYOP2_CFLAGS", "-O1")
os.environ.setdefault("HALOCLINE_COMPILERS", "1")


def pytest_configure(config):
    # MPI adds variables when it starts, and workers that inherited them could not use mpiexec.
    if hasattr(config, "workerinput") or not config.getoption("numprocesses", None):
        runtime.start(owns_process=True)


@pytest.fixture(autouse=True, scope="session")
def _compiling_as_a_run_does():
    """Many tests call below `Simulation`, which would otherwise see to this."""
    with runtime.computing():
        yield


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _with_old_objects_frozen():
    """Firedrake's caches only grow, and every later collection would walk through them all."""
    yield
    gc.collect()
    gc.freeze()
