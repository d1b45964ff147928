"""Starting Firedrake, PETSc and MPI, which happens only once a command needs them."""

import atexit
import gc
import importlib
import importlib.util
import os
import resource
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from halocline.errors import HaloclineError
from halocline.host import pyop2_patches
from halocline.host.machine import environment_defaults, environment_with, signals_held
from halocline.options import flags
from halocline.options.parsing import Options, as_words

STACK_BYTES = 120 * 2**20
"""Linux leaves room for this much, whatever the limit was when the process started."""
NO_FIREDRAKE = (
    "Firedrake is not installed in this Python environment ({python}). Run `make install` in a "
    "clone of Halocline, which builds it, and use .venv/bin/halocline; or install Halocline with "
    "pip into an environment that has Firedrake (https://www.firedrakeproject.org/install.html)."
)
_OF_PETSC_BUILD = ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR")
_DRAWING = ("firedrake.pyplot", "vtkmodules")


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Suspend garbage collection during imports, whose objects live for ever."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    # Compiling a kernel makes millions of small objects, and Python's default of a collection
    # every few hundred costs a third of that time.
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 500_000), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def _deep_stack() -> Iterator[None]:
    # A kernel keeps its cell's matrix on the stack, and that of a spectral hexahedron passes 8 MB.
    before = soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    if soft != resource.RLIM_INFINITY and soft < STACK_BYTES:
        wanted = STACK_BYTES if hard == resource.RLIM_INFINITY else min(hard, STACK_BYTES)
        resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, before)


@contextmanager
def computing() -> Iterator[None]:
    """Tune PyOP2 and the process for our work, and put them back."""
    with (
        pyop2_patches.patched(),
        _collecting_rarely(),
        _deep_stack(),
        environment_with(environment_defaults()),
    ):
        yield


@contextmanager
def _without_foreign_petsc() -> Iterator[None]:
    """Hide the variables of another PETSc build, as a module or a container's host sets them.

    petsc4py knows where its own build is, and Firedrake refuses to start if they differ.
    """
    hidden = {name: os.environ.pop(name) for name in _OF_PETSC_BUILD if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _take_back_sigpipe() -> None:
    """Let a closed pipe raise an error again. PETSc makes it abort the process."""
    handler = signal.getsignal(signal.SIGPIPE)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, handler)


def _start_petsc_on(comm: Any) -> None:
    """Start PETSc on some ranks only. Firedrake would start it on all, and wait for the others."""
    from mpi4py import MPI

    if comm.size < MPI.COMM_WORLD.size and "petsc4py.PETSc" not in sys.modules:
        importlib.import_module("petsc4py").init(sys.argv, comm=comm)
        warnings.filterwarnings("ignore", "Calling petsctools.init but PETSc has already")


def start(
    petsc_arguments: Sequence[str] = (),
    plotting: bool = True,
    owns_process: bool = False,
    comm: Any = None,
) -> None:
    """Import Firedrake, unless that has been done.

    Args:
        petsc_arguments: What PETSc is shown in place of `sys.argv`.
        plotting: Whether Firedrake may load Matplotlib and VTK, which it does on every rank.
        owns_process: Whether no other code runs here, so that nothing has to be put back.
        comm: The ranks that make this call, if they are not all.
    """
    if "firedrake" in sys.modules:
        return
    if importlib.util.find_spec("firedrake") is None:
        raise HaloclineError(NO_FIREDRAKE.format(python=sys.executable))
    our_arguments, sys.argv = sys.argv, ["halocline", *petsc_arguments]
    modules: dict[str, Any] = sys.modules
    left_out = [] if plotting else [name for name in _DRAWING if name not in modules]
    modules.update(dict.fromkeys(left_out))
    try:
        # Meshes are distributed well enough without one.
        warnings.filterwarnings("ignore", "No external package for parmetis")
        with ExitStack() as stack:
            stack.enter_context(environment_with(environment_defaults()))
            stack.enter_context(_without_foreign_petsc())
            stack.enter_context(signals_held(signal.SIGUSR1))
            stack.enter_context(_collecting_rarely())
            if owns_process:
                stack.enter_context(without_garbage_collection())
                pyop2_patches.import_loopy_alone()
            if comm is not None:
                _start_petsc_on(comm)
            importlib.import_module("firedrake")
            _take_back_sigpipe()
    finally:
        sys.argv = our_arguments
        for name in left_out:
            del modules[name]


def start_with(
    options: Options, plotting: bool = True, owns_process: bool = False, comm: Any = None
) -> None:
    """Start Firedrake with these PETSc options. The other arguments are those of `start`.

    A viewer that is set false enters the database after the start, where PETSc would take it for a
    request. From there it still overrides the case's.
    """
    if "firedrake" in sys.modules:
        return
    flags.check_viewers(options, "PETSc options")
    start(as_words(flags.as_petsc_wants(options)), plotting, owns_process, comm)
    from petsc4py import PETSc

    off = {name: value for name, value in options.items() if flags.is_off(name, value)}
    for name, value in off.items():
        PETSc.Options().setValue(name, value)
        if flags.is_of_the_process(name):
            atexit.register(PETSc.Options().delValue, name)
