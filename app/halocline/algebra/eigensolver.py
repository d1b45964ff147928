"""SLEPc's eigensolver for the rightmost modes, and the options that it cannot honour."""

import ctypes
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from halocline.algebra import options
from halocline.errors import InputError

REACH = 8
"""Eigenvalues further than this many shifts from the origin are sought last. No physical mode
grows that fast, and the images of the infinite eigenvalues lie out there."""


_STEERING = re.compile(r"st_shift|eps_(all|interval|(target|largest|smallest|threshold)\w*)|rg_\w+")
_EXACT_SOLVERS = ("lu", "svd", "qr", "redundant")
_EIGENSOLVERS = ("krylovschur", "arnoldi", "lapack")


def steering_options() -> list[str]:
    """Return the user's options that say where to look, and so may hide a mode."""
    return list(filter(_STEERING.fullmatch, options.database()))


@contextmanager
def as_petsc_error() -> Iterator[None]:
    """Raise PETSc's own error where slepc4py hands it over inside a SystemError."""
    try:
        yield
    except SystemError as error:
        if isinstance(inner := error.__cause__, PETSc.Error):
            raise inner from inner.__cause__
        raise


def create(
    comm: MPI.Comm, count: int, natural_rate: float, extra: int = 0, fastest: float = math.inf
) -> SLEPc.EPS:
    """Return an eigensolver for `count` modes, or as many as the options say, plus `extra`.

    Modes that grow at over the rate `fastest` are sought last.
    """
    eps, given = SLEPc.EPS().create(comm), PETSc.Options()
    eps.setOptionsPrefix("")
    eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    shift, count = given.getReal("st_shift", natural_rate), given.getInt("eps_nev", count)
    eps.setTarget(shift)
    eps.setDimensions(count, max(40, 3 * count))
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    if "eps_target" not in given:
        # Shift-and-invert puts the rightmost modes on the rim of the spectrum, whatever their
        # frequency; ordering by distance from the shift would bury the oscillatory ones.
        def rank(value: complex) -> float:
            is_near = abs(value) < REACH * max(natural_rate, abs(shift))
            return float(-value.real if is_near and value.real < fastest else abs(value))

        def compare(first: complex, second: complex, *_: object) -> int:
            return (rank(first) > rank(second)) - (rank(first) < rank(second))

        eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
        eps.setEigenvalueComparison(compare)
    with as_petsc_error():
        eps.setFromOptions()
    if "st_shift" not in given:
        eps.getST().setShift(eps.getTarget())
    eps.setDimensions(count + extra, eps.getDimensions()[1])
    return eps


def balance(eps: SLEPc.EPS, weights: PETSc.Vec) -> None:
    """Make the Krylov method see each entry times its weight, so that no field's unit rules.

    The eigenvectors then come with the weights in them.
    """
    eps.setBalance(SLEPc.EPS.Balance.USER)
    # slepc4py does not wrap this function.
    handles = (ctypes.c_void_p(item.handle) for item in (eps.getST(), weights))
    if code := ctypes.CDLL(SLEPc.__file__).STSetBalanceMatrix(*handles):
        raise PETSc.Error(code)


def _objection(eps: SLEPc.EPS) -> str:
    st, ksp, (wanted, space, _) = eps.getST(), eps.getST().getKSP(), eps.getDimensions()
    if st.getType() != "sinvert":
        return "-st_type must be sinvert, as the mass matrix is singular"
    if st.getMatMode() != SLEPc.ST.MatMode.SHELL:
        return "-st_matmode must be shell, as only the shifted Jacobian is assembled"
    if eps.getProblemType() != SLEPc.EPS.ProblemType.GNHEP:
        return "the eigenproblem is generalised and not Hermitian"
    if eps.getType() not in _EIGENSOLVERS:
        return f"-eps_type must be one of {', '.join(_EIGENSOLVERS)}"
    if space <= wanted:
        return f"-eps_ncv must be above the {wanted} modes that are sought"
    if ksp.getType() == "preonly" and ksp.pc.getType() not in _EXACT_SOLVERS:
        return f"-st_pc_type {ksp.pc.getType()} is no exact solver; add -st_ksp_type gmres"
    return ""


def check_options(comm: MPI.Comm, count: int, origin: str) -> None:
    """Refuse, before the steady solve, options that would fail or mislead after it."""
    eps = create(comm, count, 1.0)
    cause = _objection(eps)
    eps.destroy()
    if cause:
        raise InputError(f"{origin}: PETSc options: {cause}")
