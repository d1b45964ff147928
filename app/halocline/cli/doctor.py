"""`doctor`: what is installed, and whether it works."""

import argparse
import importlib
import shutil
import sys
from collections.abc import Callable
from importlib import metadata

from halocline.api import solve
from halocline.case.load import load_case
from halocline.cli.common import start_solver
from halocline.errors import HaloclineError
from halocline.host.pyop2_patches import KNOWN_FIREDRAKE
from halocline.host.requirements import shortcomings


def _firedrake() -> str:
    if lacks := shortcomings():
        raise HaloclineError("; ".join(lacks))
    version = metadata.version("firedrake")
    plain = f", which compiles slower than the {KNOWN_FIREDRAKE}x that Halocline knows"
    return version + plain * (not version.startswith(KNOWN_FIREDRAKE))


def _petsc() -> str:
    from petsc4py import PETSc

    packages = ("mumps", "hdf5", "ptscotch")
    found = [name for name in packages if PETSc.Sys.hasExternalPackage(name)]
    return f"{'.'.join(map(str, PETSc.Sys.getVersion()))} with {', '.join(found)}"


def _slepc() -> str:
    from slepc4py import SLEPc

    return ".".join(map(str, SLEPc.Sys.getVersion()))


def _mpi() -> str:
    from mpi4py import MPI

    return f"{MPI.Get_library_version().split(',')[0].strip()}, {MPI.COMM_WORLD.size} rank(s)"


def _h5py() -> str:
    import h5py

    return f"{h5py.__version__} on HDF5 {h5py.version.hdf5_version}"


def _gmsh() -> str:
    from halocline.mesh.info import case_mesh_info

    case_mesh_info(load_case("double-diffusive-lshape", {"mesh.cells": 2}))
    return str(importlib.import_module("gmsh").__version__)


def _compiler() -> str:
    conduction = load_case("heated-cavity", {"mesh.cells": 8, "parameters.Ra": 1e-3})
    solve(conduction, solver="coupled", options={"coupled_coarse_unknowns": 1000}, quiet=True)
    return "it compiles the coupled solver"


def _solve() -> str:
    conduction = load_case("heated-cavity", {"mesh.cells": 4, "parameters.Ra": 1e-3})
    nusselt = solve(conduction, quiet=True).summary["flux"]["T"]["xmax"]
    if abs(nusselt - 1) > 1e-6:
        raise HaloclineError(f"pure conduction gave a Nusselt number of {nusselt}, not 1")
    return "pure conduction gives a Nusselt number of 1"


def doctor_command(arguments: argparse.Namespace) -> None:
    """Try each part of the installation, and fail if one does not work."""
    try:
        comm = start_solver(arguments)
    except (ImportError, OSError, RuntimeError) as error:
        if isinstance(error, HaloclineError):
            raise
        raise HaloclineError(f"Firedrake is there, but importing it fails: {error}") from None
    checks: dict[str, Callable[[], str]] = {
        "Halocline": lambda: f"{metadata.version('halocline')} on Python {sys.version.split()[0]}",
        "Firedrake": _firedrake,
        "PETSc": _petsc,
        "SLEPc": _slepc,
        "MPI": _mpi,
        "h5py": _h5py,
        "VTK": lambda: metadata.version("vtk"),
        "Gmsh": _gmsh,
        "SLURM": lambda: shutil.which("sbatch") or "no sbatch here; only job --submit needs it",
        "A solve": _solve,
        "C compiler": _compiler,
    }
    failed = []
    for name, check in checks.items():
        try:
            line = f"ok      {name}: {check()}"
        except (ImportError, OSError, HaloclineError) as error:
            line = f"FAILED  {name}: {error}"
            failed.append(name)
        if comm.rank == 0:
            print(line, flush=True)
    if failed:
        raise HaloclineError(f"the installation is not whole: {', '.join(failed)}")
