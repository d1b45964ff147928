"""Patches to PyOP2 that compile our kernels faster, and that hold only while ours compile.

Outside `patched`, Firedrake is as it was. What is generated inside has its own cache keys, so
no other program is ever served it.
"""

import copy
import ctypes
import functools
import importlib
import inspect
import os
import platform
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from typing import Any, cast

from halocline.host import plain_c as printer
from halocline.host import wrapper_c, written_forms
from halocline.host.machine import processor_kind, signals_held
from halocline.host.patching import Patches, replaced

KNOWN_FIREDRAKE = "2026.10."
"""The releases whose insides these patches were written for."""


_LONG_KERNEL = 300
"""In statements. Unrolling such a kernel's loops takes GCC ten times as long, and gains nothing."""
_QUICKLY = "-O2", "-fvect-cost-model=dynamic"
"""GCC takes half as long as with -O3, and a kernel for one cell at a time runs as fast."""
_STANDS_ALONE = "-w"
"""It marks code that needs no MPI, and turns off warnings that nobody reads."""
_COMPILED = ContextVar("compiled", default=False)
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


def safe_sum_flags(gcc_release: int) -> tuple[str, ...]:
    """Return the flags that keep a release of GCC from miscompiling a kernel's sums.

    With the flags that PyOP2 gives it, GCC 15.3 vectorises some sums over quadrature points
    wrongly, and says nothing. It does not if it may not reorder them.
    """
    return ("-fno-associative-math",) if gcc_release >= 15 else ()


def import_loopy_alone() -> None:
    """Import loopy with caches that no other job can hold.

    Loopy opens its SQLite caches as it is imported, and waits for ever on one that another job
    holds. The command line turns them off, so they get a folder that is gone at once.
    """
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory(prefix="halocline-", ignore_cleanup_errors=True) as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        try:
            importlib.import_module("loopy").set_caching_enabled(False)
        finally:
            del os.environ["XDG_CACHE_HOME"]
            os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def with_usual_flags(kind: Any) -> Any:
    """Return PyOP2's class for a compiler, or one with GCC's flags where that cannot build.

    PyOP2 gives no flags to icx, or to Debian's and AMD's clang, and links plain clang wrongly.
    """
    from pyop2 import compilation

    unfit = compilation.AnonymousCompiler, compilation.LinuxClangCompiler
    if platform.system() != "Linux" or getattr(kind, "func", kind) not in unfit:
        return kind
    gnu = compilation.LinuxGnuCompiler
    flags = {name: getattr(gnu, name) for name in ("_cflags", "_cxxflags", "_ldflags")}
    flags |= {"_optflags": ("-march=native", "-O3"), "_debugflags": gnu._debugflags}
    return type("UsualCompiler", (compilation.AnonymousCompiler,), flags)


@functools.cache
def _found_compiler() -> Callable[..., Any]:
    """Identify the compiler once. Left alone, PyOP2 runs it twice for every kernel it loads."""
    import petsctools
    from mpi4py import MPI
    from pyop2 import compilation

    with signals_held():
        name = petsctools.get_petscvariables()["CC"]
        kind = compilation._compiler or compilation.sniff_compiler(name, MPI.COMM_SELF)
    return cast("Callable[..., Any]", kind if compilation._compiler else with_usual_flags(kind))


def _gcc() -> Any:
    """Return the compiler if it is GCC, and else None."""
    from pyop2 import compilation

    found = _found_compiler()()
    return found if type(found) is compilation.LinuxGnuCompiler else None


def _compiler_class() -> Callable[..., Any]:
    kind, gcc = _found_compiler(), _gcc()
    flags = (*unaligned_move_flags(gcc.cc), *safe_sum_flags(gcc._version.major)) if gcc else ()
    # Neither changes the code, and each saves time on every kernel.
    flags += ("-pipe", "-fno-use-linker-plugin") if gcc else ()
    return lambda cppargs=(), *others, **named: kind((*cppargs, *flags), *others, **named)


@functools.cache
def _behind(wrapper: str) -> str:
    """Return the GCC that an MPI wrapper calls. Linking MPI takes as long as a small kernel."""
    import petsctools

    shown = subprocess.run([wrapper, "-show"], capture_output=True, text=True, check=False).stdout
    places = os.pathsep.join([*petsctools.get_petsc_dirs(subdir="bin"), *os.get_exec_path()])
    return (shown and shutil.which(shown.split()[0], path=places)) or wrapper


def _compiler_runner(run: Callable[..., None]) -> Callable[..., None]:
    def run_compiler(command: tuple[str, ...], *others: Any, **named: Any) -> None:
        _COMPILED.set(True)
        with signals_held():
            program = _behind(command[0]) if _STANDS_ALONE in command else command[0]
            run((program, *command[1:]), *others, **named)

    return run_compiler


def has_compiled() -> bool:
    """Tell whether this process has missed a kernel in the cache, and so is likely to again."""
    return _COMPILED.get()


def load_alone(code: str, comm: Any, flags: tuple[str, ...] = ()) -> Any:
    """Compile and load C that needs no library but that of maths."""
    from pyop2 import compilation

    flags = (_STANDS_ALONE, *flags) if _gcc() else ()
    return compilation.load(code, "c", cppargs=flags, ldargs=("-lm",), comm=comm)


def _library_builder() -> Callable[..., Any]:
    """Return a `make_so` whose collective calls do not depend on what any cache holds."""
    from mpi4py import MPI
    from pyop2 import caching, compilation, mpi
    from pyop2.configuration import configuration

    # Kernels are tuned to the processor, which PyOP2's keys leave out.
    folder = os.path.join(configuration["cache_dir"], f"cpu-{processor_kind()}")
    build = caching.parallel_cache(
        hashkey=compilation._make_so_hashkey,
        make_cache=lambda: compilation.CompilerDiskAccess(folder, extension=".so"),
    )(inspect.unwrap(compilation.make_so))

    def make_so(compiler: Any, code: str, extension: str, comm: Any) -> Any:
        if comm.size > 1:
            failure = None
            sharing_a_cache = mpi.compilation_comm(mpi.internal_comm(comm, compiler), compiler)
            try:
                if sharing_a_cache.rank == 0:
                    build(compiler, code, extension, MPI.COMM_SELF)
            except (compilation.CompilationError, OSError) as error:
                failure = error
            for failed in filter(None, comm.allgather(failure)):
                raise failed
        return build(compiler, code, extension, MPI.COMM_SELF)

    return make_so


def matrix_adder() -> int | None:
    """Return the address of PETSc's `MatSetValuesBlockedLocal`."""
    from petsc4py import PETSc

    return ctypes.cast(ctypes.CDLL(PETSc.__file__).MatSetValuesBlockedLocal, ctypes.c_void_p).value


def _kernel_compiler() -> Callable[..., Any]:
    """Return a `compile_global_kernel` that writes plain C, with few headers."""
    import loopy
    import numpy as np
    from pyop2 import caching, compilation, global_kernel
    from pyop2.codegen import rep2loopy

    by_loopy = inspect.unwrap(global_kernel._generate_code_from_global_kernel)

    def code_of(kernel: Any, comm: Any) -> str:
        local = kernel.local_kernel.code
        text = printer.plain_c(local) if isinstance(local, loopy.TranslationUnit) else None
        text = local if hasattr(kernel.local_kernel, "in_lanes") else text
        return str((text and wrapper_c.wrapper_c(kernel.builder, text)) or by_loopy(kernel, comm))

    def generate(builder: Any) -> Any:
        local = builder.kernel
        if isinstance(local.code, loopy.TranslationUnit) and (text := printer.plain_c(local.code)):
            builder = copy.copy(builder)
            builder.kernel = copy.copy(local)
            builder.kernel.code = text
        return rep2loopy.generate(builder)

    def load(code: str, *others: Any, cppargs: Any = (), **named: Any) -> Any:
        if not wrapper_c.is_ours(code):
            if code.count(";") > _LONG_KERNEL and _gcc():
                cppargs = (*cppargs, "--param=max-completely-peel-times=4")
            return compilation.load(with_least_headers(code), *others, cppargs=cppargs, **named)
        library = load_alone(code, named["comm"], _QUICKLY)
        if wrapper_c.ADDER in code:
            ctypes.c_void_p.in_dll(library, wrapper_c.ADDER).value = matrix_adder()
        return library

    version = written_forms.version()
    write_code = caching.disk_only_cache(
        hashkey=lambda kernel, _: ("halocline", version, kernel.cache_key), bcast=True
    )(code_of)
    theirs = inspect.unwrap(global_kernel.compile_global_kernel)
    patches: Patches = [
        (global_kernel, "generate", generate),
        (global_kernel, "load", load),
        (global_kernel, "_generate_code_from_global_kernel", write_code),
        # These checks are for kernels written by hand.
        (importlib.import_module("loopy.check"), "pre_schedule_checks", lambda _: None),
    ]

    def compile_global_kernel(kernel: Any, comm: Any) -> Any:
        # loopy negates the unsigned orientation of a hexahedron's face, which only warns.
        with replaced(patches), np.errstate(over="ignore"):
            return theirs(kernel, comm)

    cached: Callable[..., Any] = caching.memory_cache(hashkey=lambda kernel, _: kernel.cache_key)(
        compile_global_kernel
    )
    return cached


@functools.cache
def _patches() -> Patches:
    if os.environ.get("HALOCLINE_PLAIN_FIREDRAKE"):
        return []
    version = metadata.version("firedrake")
    try:
        if version.startswith(KNOWN_FIREDRAKE):
            from pyop2 import compilation, global_kernel

            patches: Patches = [
                (compilation, "_compiler", _compiler_class()),
                (compilation, "make_so", _library_builder()),
                (compilation, "_run", _compiler_runner(compilation._run)),
                # PyOP2 caches the code that loopy writes, so these would only ever be filled.
                (importlib.import_module("loopy"), "CACHING_ENABLED", False),
            ]
            if not os.environ.get("PYOP2_DEBUG"):
                patches.append((global_kernel, "compile_global_kernel", _kernel_compiler()))
                patches += written_forms.patches()
            return patches
    except (ImportError, AttributeError):
        pass
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        warnings.warn(
            f"Halocline does not know the insides of Firedrake {version}, so it compiles and "
            f"assembles in the plain way, which is slower. It knows {KNOWN_FIREDRAKE}x",
            stacklevel=1,
        )
    return []


def knows_firedrake() -> bool:
    """Tell whether we may reach below this Firedrake's public interface."""
    return bool(_patches())


@contextmanager
def patched() -> Iterator[None]:
    """Compile kernels in our way within the block. Firedrake must have been imported."""
    with replaced(_patches()):
        yield
