import ctypes
import platform
import re
import subprocess
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import ufl
from firedrake import tsfc_interface
from mpi4py import MPI
from pyop2 import compilation

from halocline.algebra.forms import CachedForm
from halocline.expressions.parsing import ARITY
from halocline.expressions.pointwise import sample
from halocline.host import wrapper_c
from halocline.host.parallel_compile import compile_in_parallel
from halocline.host.pyop2_patches import (
    safe_sum_flags,
    unaligned_move_flags,
    with_least_headers,
    with_usual_flags,
)
from halocline.model.symbols import Symbols
from support.cavity import cavity
from support.commands import environment

LOOP = "#include <math.h>\n#include <petsc.h>\nvoid wrap(int32_t const start) { %s }"


@pytest.mark.parametrize(
    ("body", "needs"),
    [
        ("A[0] = sqrt(t0[1]);", "<stdint.h>"),
        ("MatSetValuesLocal(mat0, 3, t1, ADD_VALUES);", "typedef struct _p_Mat"),
        ("PetscLogEventBegin(ID_kernel, 0, 0, 0, 0);", "<petsc.h>"),
        ("memcpy(t0, t1, 8);", "<petsc.h>"),
    ],
)
def test_a_kernel_gets_the_headers_that_it_needs(body, needs):
    code = with_least_headers(LOOP % body)
    assert needs in code and ("<petsc.h>" in code) == (needs == "<petsc.h>")


def test_helpers_do_each_job_once_and_one_that_fails_ends_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("halocline.host.parallel_compile._UNCACHED_SECONDS", -1)
    monkeypatch.setenv("HALOCLINE_COMPILERS", "3")
    monkeypatch.setattr("threading.active_count", lambda: 1)

    def job(number):
        def run():
            with open(tmp_path / "done", "a") as file:
                file.write(f"{number}\n")
            assert number != 4

        return run

    compile_in_parallel([job(number) for number in range(9)], MPI.COMM_WORLD)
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


def test_plain_c_gives_every_function_its_value():
    sources = [f"{name}(x/2 + 0.1)" for name in sorted(ARITY) if ARITY[name] == 1]
    sources = [
        source for source in sources if not source.startswith(("d", "grad", "norm", "noise"))
    ]
    sources += ["min(x, y) - max(x, -y)", "atan2(y - 2, x)", "(x + 1)^-2.5 + y^3", "abs(-x)/3"]
    sources += ["if(x < y, 1, 2)/(1 + (x >= 0.5))"]
    mesh = fd.UnitSquareMesh(3, 2)
    values = Symbols(cavity(), mesh)(sources, "")
    space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(sources))
    form = ufl.dot(values, fd.TestFunction(space)) / ufl.CellVolume(mesh) * fd.dx(degree=1)
    assert isinstance(tsfc_interface.compile_form(form, "form")[0].kinfo.kernel.code, str)
    middles = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values].mean(axis=1)
    found = fd.assemble(form).dat.data_ro[space.cell_node_map().values[:, 0]]
    assert found == pytest.approx(sample(sources, middles, {}), rel=1e-12)


ELEMENT_MATRIX = """
extern void add(double *);
void wrap(int n, const double *x) {
  double A[20 * 3 * 20 * 3];
  for (int e = 0; e < n; ++e) {
    for (int i = 0; i < 20; ++i) for (int a = 0; a < 3; ++a)
      for (int j = 0; j < 20; ++j) for (int b = 0; b < 3; ++b) A[180*i + 60*a + 3*j + b] = 0.0;
    add(A);
  }
}
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the fault is in code for x86")
def test_no_kernel_needs_a_stack_that_is_aligned_for_wide_vectors():
    """Built for a processor with AVX-512, which this one need not be."""
    Path("k.c").write_text(ELEMENT_MATRIX)

    def aligned_moves(*flags):
        target = ["-march=skylake-avx512", "-mtune=znver2", "-mprefer-vector-width=512"]
        subprocess.run(["gcc", "-O3", "-fno-builtin", *target, *flags, "-c", "k.c"], check=True)
        listing = subprocess.run(["objdump", "-d", "k.o"], capture_output=True, text=True).stdout
        return re.findall(r"vmov(?:ap[sd]|dqa\d*) +%[yz]mm\d+,\S*\(", listing)

    assert aligned_moves() and not aligned_moves(*unaligned_move_flags("gcc"))


SUMS = """
import firedrake as fd
from halocline.host import runtime

mesh = fd.UnitSquareMesh(2, 2)
x, y = fd.SpatialCoordinate(mesh)
test = fd.TestFunction(fd.FunctionSpace(mesh, "CG", 1))
with runtime.computing():
    field = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 4)).interpolate(fd.as_vector([x * x, y]))
    found = fd.assemble(fd.dot(field, fd.grad(test)) * fd.dx(degree=4))
    print(found.dat.data_ro @ mesh.coordinates.dat.data_ro[:, 0])
"""


def test_this_compiler_adds_up_a_kernels_sums_rightly_at_its_full_optimisation():
    """The other tests compile with -O1, and would not see the fault that GCC 15 has."""
    words, variables = [sys.executable, "-c", SUMS], environment(PYOP2_CFLAGS="")
    done = subprocess.run(words, capture_output=True, text=True, env=variables, check=True)
    assert float(done.stdout) == pytest.approx(1 / 3, rel=1e-12)
    assert safe_sum_flags(15) and not safe_sum_flags(14)


def test_our_own_loops_give_the_matrix_and_the_vector_of_loopys(monkeypatch):
    mesh = fd.UnitSquareMesh(3, 2)
    space = fd.VectorFunctionSpace(mesh, "DG", 1)
    field, u, v = fd.Function(space), fd.TrialFunction(space), fd.TestFunction(space)
    field.dat.data[:] = np.random.default_rng(3).random(field.dat.data.shape)
    written, write = [], wrapper_c.wrapper_c

    def assembled(degree):
        """The degree changes no value, but makes other kernels."""
        form = fd.dot(field, u) * v[0] * fd.ds(2, degree=degree)
        form += fd.dot(fd.jump(u), v("+")) * fd.dS(degree=degree)
        matrix, vector = fd.assemble(form), fd.assemble(fd.action(form, field))
        return np.append(matrix.petscmat[:, :], vector.dat.data_ro)

    ours = assembled(4)
    monkeypatch.setattr(wrapper_c, "wrapper_c", lambda *given: written.append(write(*given)))
    assert abs(ours).max() > 0.01 and assembled(7) == pytest.approx(ours, abs=1e-13)
    assert all(wrapper_c.is_ours(code) for code in written)


def test_a_compiler_that_pyop2_does_not_know_builds_a_library():
    kind = with_usual_flags(compilation.AnonymousCompiler)()
    Path("k.c").write_text("int three(void) { return 3; }")
    subprocess.run(["gcc", *kind.cflags, "k.c", "-o", "k.so", *kind.ldflags], check=True)
    assert ctypes.CDLL("./k.so").three() == 3
