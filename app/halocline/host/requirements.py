"""Why the Firedrake of this Python environment will not do.

`make install` runs this file with other Pythons, so it imports nothing of Halocline's.
"""

import importlib
import importlib.util
import sys


def shortcomings(index_bits: str = "") -> list[str]:
    """Return what an installed Firedrake lacks, each with its cure.

    Args:
        index_bits: The width that PETSc's indices must have, if one is asked for.
    """
    if sys.version_info < (3, 11):  # noqa: UP036
        return ["its Python is older than 3.11"]
    try:
        petsc = importlib.import_module("firedrake").PETSc
    except Exception as error:  # A broken installation can fail in any way.
        return [f"importing it fails ({type(error).__name__}: {error})"]
    found = []
    if petsc.ScalarType().dtype != "float64":
        found.append("its PETSc is not for real numbers in double precision")
    for package in ("mumps", "hdf5"):
        if not petsc.Sys.hasExternalPackage(package):
            found.append(f"its PETSc lacks {package}; configure that with --download-{package}")
    if index_bits not in ("", str(8 * petsc.IntType().nbytes)):
        found.append(f"its PETSc's indices do not have {index_bits} bits")
    if importlib.util.find_spec("slepc4py") is None:
        found.append("it lacks slepc4py; configure PETSc with --download-slepc, and install that")
    if not importlib.import_module("h5py").get_config().mpi:
        found.append("its h5py was built without MPI; build that against PETSc's HDF5")
    return found


if __name__ == "__main__":
    if importlib.util.find_spec("firedrake") is None:
        sys.exit(1)
    bits, sys.argv[1:] = "".join(sys.argv[1:]), []
    lacks = shortcomings(bits)
    print("; ".join(lacks), end="")
    sys.exit(bool(lacks))
