"""Starting Firedrake, PETSc and MPI, which happens only once a command needs them."""

import atexit
import gc
import importlib
import importlib.util
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from halocline.errors import HaloclineError
from halocline.host import pyop2_patches
from halocline.host.machine import prepare_environment, signals_held
from halocline.options import flags
from halocline.options.parsing import Options, as_words

NO_FIREDRAKE = (
    "Firedrake is not installed in this Python environment ({python}). Run `make install` in a "
    "clone of Halocline, which builds it, and use .venv/bin/halocline; or install Halocline with "
    "pip into an environment that has Firedrake (https://www.firedrakeproject.org/install.html)."
)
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


def start(petsc_arguments: Sequence[str] = (), plotting: bool = True) -> None:
    """Import Firedrake.

    PETSc reads `sys.argv` then, so it is shown its own arguments only.

    Without `plotting`, Firedrake is kept from loading Matplotlib and VTK on every rank.
    """
    if "firedrake" in sys.modules:
        return
    if importlib.util.find_spec("firedrake") is None:
        raise HaloclineError(NO_FIREDRAKE.format(python=sys.executable))
    prepare_environment()
    # Compiling a kernel makes millions of small objects, and Python's default of a collection
    # every few hundred costs a third of that time.
    gc.set_threshold(max(gc.get_threshold()[0], 500_000), *gc.get_threshold()[1:])
    own_arguments, sys.argv = sys.argv, ["halocline", *petsc_arguments]
    modules: dict[str, Any] = sys.modules
    left_out = [] if plotting else [name for name in _DRAWING if name not in modules]
    modules.update(dict.fromkeys(left_out))
    try:
        # Meshes are distributed well enough without one.
        warnings.filterwarnings("ignore", "No external package for parmetis")
        with without_garbage_collection(), signals_held(signal.SIGUSR1):
            pyop2_patches.import_loopy_alone()
            importlib.import_module("firedrake")
    finally:
        sys.argv = own_arguments
        for name in left_out:
            del modules[name]
    with signals_held():
        pyop2_patches.apply_patches()


def start_with(options: Options, plotting: bool = True) -> None:
    """Start Firedrake with these PETSc options.

    A viewer that is set false enters the database after the start, where PETSc would take it for a
    request. From there it still overrides the case's.
    """
    if "firedrake" in sys.modules:
        return
    flags.check_viewers(options, "PETSc options")
    start(as_words(flags.as_petsc_wants(options)), plotting)
    from petsc4py import PETSc

    off = {name: value for name, value in options.items() if flags.is_off(name, value)}
    for name, value in off.items():
        PETSc.Options().setValue(name, value)
        if flags.is_of_the_process(name):
            atexit.register(PETSc.Options().delValue, name)
