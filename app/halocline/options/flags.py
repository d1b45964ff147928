"""Options that need more care than a place in PETSc's database."""

import os
import re
from pathlib import Path

from halocline.errors import InputError
from halocline.options.parsing import Options

_ON, _OFF = ("", "true", "yes", "on", "1"), ("false", "no", "off", "0")
_VIEWER = re.compile(
    r"(^|_)(view|monitor|converged_reason|converged_rate|error_(absolute|relative|backward))(_|$)"
    r"|^(info|help|citations|log|log_all|log_trace|objects_dump|malloc_dump)$"
)
_NOT_VIEWERS = re.compile(r"_(cancel|frequency|interval|threshold|pause_final|ratio|python)$")
_OF_THE_PROCESS = re.compile(
    r"(log|options|malloc|on_error|debugger)(_|$)|(info|help|citations|memory_view|objects_dump"
    r"|fp_trap|no_signal_handler|start_in_debugger|history|version)$"
)
_VIEWER_TYPES = ("", "ascii", "binary", "draw", "hdf5", "vtk", "socket", "python", "pyvista")
_FORMATS = re.compile(
    r"|default|native|noformat|failed|all|load_balance|binary_matlab|(draw|hdf5|vtk)_\w+"
    r"|ascii_(matlab|mathematica|impl|info|info_detail|common|symmodu|index|dense|matrixmarket"
    r"|pcice|python|factor_info|latex|xml|flamegraph|glvis|csv)"
)


def is_viewer(name: str) -> bool:
    """Tell whether an option asks PETSc to print or write something.

    Such an option is on if it is there at all, and takes a value for where to print.
    """
    return bool(_VIEWER.search(name)) and not _NOT_VIEWERS.search(name)


def is_off(name: str, value: str) -> bool:
    """Tell whether an option is a viewer that is set false."""
    return is_viewer(name) and value.lower() in _OFF


def as_petsc_wants(options: Options) -> Options:
    """Return the options with true viewers bare, and false ones left out."""
    return {
        name: "" if is_viewer(name) and value.lower() in _ON else value
        for name, value in options.items()
        if not is_off(name, value)
    }


def is_of_the_process(name: str) -> bool:
    """Tell whether PETSc reads it when it starts or ends, and not for a solver."""
    return bool(_OF_THE_PROCESS.match(name))


def of_the_process(options: Options) -> Options:
    """Return the options that PETSc reads when it starts or ends."""
    return {name: value for name, value in options.items() if is_of_the_process(name)}


def check_viewers(options: Options, origin: str) -> None:
    """Refuse a viewer that cannot be opened.

    PETSc opens many viewers only after the solve, and would lose it to a bad one.
    """
    for name, value in as_petsc_wants(options).items():
        if not is_viewer(name) or not re.match("(?!malloc_).*(view|monitor|converged|error)", name):
            continue
        kind, file, style, *_ = [*value.split(":"), "", ""]
        if kind not in _VIEWER_TYPES:
            cause = "should be true, false, or TYPE:FILE:FORMAT, as in :out.txt or ::ascii_info"
        elif not _FORMATS.fullmatch(style.lower()):
            cause = f"PETSc has no format '{style}'"
        elif name == "log_view" and kind not in ("", "ascii"):
            cause = "PETSc's log is text"
        elif kind in ("", "ascii", "binary", "hdf5", "vtk") and not _is_writable(file):
            cause = f"{file} cannot be written"
        else:
            continue
        raise InputError(f"{origin}: -{name} {value[:80]}: {cause}")


def _is_writable(file: str) -> bool:
    path = Path(file)
    if file in ("", "stdout", "stderr") or "$" in file:
        return True
    if path.exists():
        return not path.is_dir() and os.access(path, os.W_OK)
    return path.parent.is_dir() and os.access(path.parent, os.W_OK)
