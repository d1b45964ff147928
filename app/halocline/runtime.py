"""Starting Firedrake, PETSc and MPI, which happens only once a command needs them."""

import ctypes
import gc
import importlib
import importlib.util
import sys
from collections.abc import Sequence

from halocline.errors import HaloclineError
from halocline.machine import prepare_environment

NO_FIREDRAKE = (
    "Firedrake is not installed in this Python environment ({python}). Run `make install` in a "
    "clone of Halocline, which builds it, and use .venv/bin/halocline; or install Halocline with "
    "pip into an environment that has Firedrake (https://www.firedrakeproject.org/install.html)."
)


_MMAP_THRESHOLD = -3


def _return_freed_memory() -> None:
    """glibc keeps freed blocks of up to 32 MB, and set-up leaves many that nothing reuses."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_MMAP_THRESHOLD, 2**21)


def start(petsc_arguments: Sequence[str] = ()) -> None:
    """Imports Firedrake. PETSc reads `sys.argv` then, so it is shown its own arguments only."""
    if "firedrake" in sys.modules:
        return
    if importlib.util.find_spec("firedrake") is None:
        raise HaloclineError(NO_FIREDRAKE.format(python=sys.executable))
    prepare_environment()
    # Compiling a kernel makes millions of small objects, and Python's default of a collection
    # every few hundred costs a third of that time.
    gc.set_threshold(max(gc.get_threshold()[0], 100_000), *gc.get_threshold()[1:])
    _return_freed_memory()
    own_arguments, sys.argv = sys.argv, ["halocline", *petsc_arguments]
    try:
        importlib.import_module("firedrake")
    finally:
        sys.argv = own_arguments
    # What the import made lives for ever, so no collection need look at it again.
    gc.freeze()
