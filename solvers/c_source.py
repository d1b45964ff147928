"""Compiling the C files of this package."""

from importlib import resources
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from halocline.host.pyop2_patches import load_alone, patched


def compiled(file: str, **macros: int) -> Any:
    """Return a file as a library. It gets these macros, and `INDEX` for PETSc's integers."""
    given = macros | {"INDEX": f"{np.dtype(PETSc.IntType).name}_t"}
    source = "".join(f"#define {name} {value}\n" for name, value in given.items())
    source += (resources.files("halocline.solvers") / file).read_text()
    with patched():
        return load_alone(source, MPI.COMM_SELF)
