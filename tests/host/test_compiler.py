import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from halocline.algebra.compiling import share_out
from halocline.algebra.forms import CachedForm
from halocline.host.compiler import with_least_headers

LOOP = "#include <math.h>\n#include <petsc.h>\nvoid wrap(int32_t const start) { %s }"


@pytest.mark.parametrize(
    ("body", "header"),
    [
        ("A[0] = sqrt(t0[1]);", "stdint.h"),
        ("MatSetValuesLocal(mat0, 3, t1, ADD_VALUES);", "petscmat.h"),
        ("PetscLogEventBegin(ID_kernel, 0, 0, 0, 0);", "petsc.h"),
        ("memcpy(t0, t1, 8);", "petsc.h"),
    ],
)
def test_a_kernel_gets_the_headers_that_it_needs(body, header):
    code = with_least_headers(LOOP % body)
    assert f"<{header}>" in code and ("<petsc.h>" in code) == (header == "petsc.h")


def test_helpers_do_each_job_once_and_one_that_fails_ends_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("halocline.algebra.compiling._UNCACHED_SECONDS", -1)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2})

    def job(number):
        def run():
            with open(tmp_path / "done", "a") as file:
                file.write(f"{number}\n")
            assert number != 4

        return run

    share_out([job(number) for number in range(9)], MPI.COMM_WORLD)
    assert sorted(map(int, (tmp_path / "done").read_text().split())) == list(range(9))


def test_bound_loops_follow_their_inputs_as_firedrakes_own_do():
    space = fd.FunctionSpace(fd.UnitSquareMesh(3, 2), "DG", 1)
    field, factor, test = fd.Function(space), fd.Constant(1), fd.TestFunction(space)
    form = factor * field * test * fd.ds(2, degree=2) + fd.jump(field) * test("+") * fd.dS(degree=2)
    cached = CachedForm(form, 2)
    for seed in (1, 2):
        field.dat.data[:] = np.random.default_rng(seed).random(space.dim())
        factor.assign(seed)
        assert cached.update() and not cached.update()
        assert cached.tensor.dat.data_ro == pytest.approx(fd.assemble(form).dat.data_ro)
