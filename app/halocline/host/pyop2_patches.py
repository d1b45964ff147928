"""Sparing the kernel compilers the work that a run has no use for."""

import copy
import functools
import importlib
import os
import platform
import re
import subprocess
import tempfile
from typing import Any

from halocline.host.machine import processor_kind, signals_held
from halocline.host.plain_c import plain_c

_ALL_OF_PETSC = "#include <petsc.h>"
_PLAIN_C = "#include <stdbool.h>\n#include <stdint.h>"
_MATRICES = """
typedef struct _p_Mat *Mat;
typedef enum {NOT_SET_VALUES, INSERT_VALUES, ADD_VALUES} InsertMode;
typedef int Adder(Mat, int32_t, int32_t const *, int32_t, int32_t const *,
                  void const *, InsertMode);
extern Adder MatSetValuesLocal, MatSetValuesBlockedLocal;"""
_NAME = re.compile(r"[A-Za-z_]\w*")
_INCLUDE = re.compile(r"#include\s*(\S+)")
_USUAL_HEADERS = {f"<{name}.h>" for name in ("complex", "math", "petsc", "stdbool", "stdint")}
_OF_MATRICES = {"Mat", "MatSetValuesLocal", "MatSetValuesBlockedLocal"}
_OF_MATRICES |= {"ADD_VALUES", "INSERT_VALUES"}


def with_least_headers(code: str) -> str:
    """Return generated C code with only the headers that it needs.

    Reading all of PETSc's headers takes the C compiler longer than most kernels do. Loopy's own
    names are in lower case, so code with no others needs none of them, and that for a matrix only
    two functions.
    """
    is_generated = set(_INCLUDE.findall(code)) <= _USUAL_HEADERS and "(int32_t const start" in code
    foreign = {name for name in _NAME.findall(code) if name[0].isupper() and len(name) > 1}
    if not is_generated or not foreign <= _OF_MATRICES or re.search(r"alloc|mem\w+\(|printf", code):
        return code
    least = _PLAIN_C + _MATRICES * bool(foreign)
    return code.replace(_ALL_OF_PETSC, least, 1).replace(_ALL_OF_PETSC, "")


@functools.cache
def unaligned_move_flags(compiler: str) -> tuple[str, ...]:
    """Return the flags that keep GCC's vector stores to the stack from crashing.

    GCC 12 aligns a local array for its vector stores, and then leaves the stack unaligned if it
    sees them only through a pointer. That happens when it zeroes an element matrix with AVX-512.
    The assembler can encode every such move as an unaligned one, which is as fast. An older
    assembler cannot, and then vectors are kept to the width that the stack always has.
    """
    if platform.machine() != "x86_64":
        return ()
    for flag in ("-Wa,-muse-unaligned-vector-move", "-mprefer-vector-width=128"):
        trial = [compiler, flag, "-c", "-x", "assembler", "-o", os.devnull, os.devnull]
        with signals_held():
            if subprocess.run(trial, capture_output=True, check=False).returncode == 0:
                return (flag,)
    return ()


def import_loopy_alone() -> None:
    """Import loopy with caches that no other job can hold.

    Loopy opens its SQLite caches as it is imported, and waits for ever on one that another job
    holds. They are never used here, so they get a folder that is gone at once.
    """
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory(prefix="halocline-", ignore_cleanup_errors=True) as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        try:
            importlib.import_module("loopy")
        finally:
            del os.environ["XDG_CACHE_HOME"]
            os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def apply_patches() -> None:
    """Patch PyOP2 to emit plain C. Call it after importing Firedrake."""
    import loopy
    import petsctools
    from firedrake import parameters
    from pyop2 import compilation, global_kernel
    from pyop2.codegen import rep2loopy

    # Left alone, PyOP2 runs the compiler twice to identify it, for every kernel that it loads.
    compilation.set_default_compiler(petsctools.get_petscvariables()["CC"])
    # PyOP2 caches the code that loopy writes, so loopy's own caches would only ever be filled.
    loopy.set_caching_enabled(False)
    # Kernels are tuned to the processor, which PyOP2's keys leave out.
    # Firedrake's copy of the settings replaces PyOP2's when the first mesh is made.
    settings = parameters["pyop2_options"]
    settings["cache_dir"] = os.path.join(settings["cache_dir"], f"cpu-{processor_kind()}")
    compilation._run = signals_held()(compilation._run)
    if os.environ.get("PYOP2_DEBUG"):
        return

    def load(code: str, extension: str, cppargs: Any = (), **named: Any) -> Any:
        if type(compiler := compilation._compiler()) is compilation.LinuxGnuCompiler:
            cppargs = (*cppargs, *unaligned_move_flags(compiler.cc))
        return compilation.load(with_least_headers(code), extension, cppargs, **named)

    def generate(builder: Any) -> Any:
        local = builder.kernel
        if isinstance(local.code, loopy.TranslationUnit) and (text := plain_c(local.code)):
            builder = copy.copy(builder)
            builder.kernel = copy.copy(local)
            builder.kernel.code = text
        return rep2loopy.generate(builder)

    global_kernel.load, global_kernel.generate = load, generate
    # These checks are for kernels written by hand.
    checks: Any = importlib.import_module("loopy.check")
    checks.pre_schedule_checks = lambda _: None
