"""The compiled sweep over the patches of one rank, which `patches.c` holds."""

import ctypes
import weakref
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2 import compilation
from scipy.linalg import cython_lapack
from scipy.sparse import csr_matrix

from halocline.errors import HaloclineError
from halocline.host.pyop2_patches import patched
from halocline.solvers.capsules import exported

_POINTER, _LONG, _DOUBLE = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double


@dataclass(frozen=True)
class Precision:
    """How the patches are factorised and stored."""

    real: type
    """NumPy's type for the matrix and the arithmetic."""
    macros: str
    least_pivot: float
    """A smaller pivot, in a patch that is scaled to entries of 1, leaves it too few digits."""


PRECISIONS = {
    "half": Precision(np.float32, "REAL=float STORED=int16_t RANGE=32000 SIGNS=0ull", 1e-3),
    "single": Precision(
        np.float32, "REAL=float STORED=float RANGE=1 SIGNS=0x8000000080000000ull", 1e-5
    ),
    "double": Precision(
        np.float64, "REAL=double STORED=double RANGE=1 SIGNS=0x8000000000000000ull", 0.0
    ),
}


def _library(precision: Precision, comm: MPI.Comm) -> Any:
    macros = "".join(f"#define {m.replace('=', ' ')}\n" for m in precision.macros.split())
    source = macros + (resources.files("halocline.solvers") / "patches.c").read_text()
    try:
        with patched():
            library = compilation.load(source, "c", ldargs=("-lm",), comm=comm)
    except compilation.CompilationError as error:
        raise HaloclineError(
            "the coupled solver does not compile here. It needs GCC 9 or later, or Clang; "
            f"--solver direct does without it.{error}"
        ) from None
    library.factorise.argtypes = [_POINTER, _POINTER, _LONG, _POINTER, _DOUBLE, _POINTER]
    library.sweep.argtypes = [*[_POINTER] * 5, _DOUBLE, _POINTER]
    library.release.argtypes = [_POINTER, _LONG]
    library.factorise.restype, library.sweep.restype, library.release.restype = _POINTER, None, None
    return library


def _lapack_factorisation(real: type) -> int:
    """Return the address of SciPy's `getrf`, whose indices do not depend on PETSc's."""
    return exported(cython_lapack, "sgetrf" if real is np.float32 else "dgetrf")


class PatchFactors:
    """The factorised patches of a matrix. Every rank of `comm` must make its own.

    Args:
        precision: That of the factors, and of the matrix.
        matrix: The rows and columns that the patches cover.
        patches: A row for each, whose columns are its entries in the order of elimination.
        is_level: Marks the entries, such as a broken pressure's, whose level a patch leaves open.
        shifts: What the patches add to the diagonal.
        comm: The ranks, which share the compiling.
    """

    def __init__(
        self,
        precision: Precision,
        matrix: csr_matrix,
        patches: csr_matrix,
        is_level: np.ndarray,
        shifts: np.ndarray,
        comm: MPI.Comm,
    ) -> None:
        self._library, self._real = _library(precision, comm), precision.real
        self._arrays = [
            np.ascontiguousarray(array, dtype=kind)
            for part in (patches, matrix)
            for array, kind in ((part.indptr, np.int64), (part.indices, np.int32))
        ] + [matrix.data.astype(self._real, copy=False), is_level.astype(np.uint8), shifts]
        addresses = [array.ctypes.data for array in self._arrays]
        self.count, self.widest = patches.shape[0], int(np.diff(patches.indptr).max(initial=0))
        self._patches = (_LONG * 4)(self.count, self.widest, *addresses[:2])
        self._matrix = (_POINTER * 5)(*addresses[2:])
        self._work: np.ndarray = np.zeros(2 * self.widest + 64, dtype=self._real)
        report = np.zeros(2)
        self._factors = self._library.factorise(
            self._patches,
            self._matrix,
            len(shifts),
            _lapack_factorisation(self._real),
            precision.least_pivot,
            report.ctypes.data,
        )
        if self._factors:
            weakref.finalize(self, self._library.release, self._factors, self.count)
        if comm.allreduce(not self._factors):
            raise MemoryError("the factors of the patches do not fit")
        self.bytes, self.least_pivot = int(report[0]), comm.allreduce(float(report[1]), min)
        self.is_accurate = self.least_pivot >= precision.least_pivot
        """If not, the factors are incomplete, and a higher precision is needed."""

    def sweep(self, residual: np.ndarray, damping: float) -> np.ndarray:
        """Return the correction that one pass over the patches gives."""
        # Single precision has a narrow range.
        size = float(abs(residual).max(initial=0)) or 1.0
        scaled = residual / size
        found: np.ndarray = np.zeros(len(residual), dtype=self._real)
        self._library.sweep(
            self._factors,
            self._patches,
            self._matrix,
            scaled.ctypes.data,
            found.ctypes.data,
            damping,
            self._work.ctypes.data,
        )
        return np.multiply(found, size, dtype=float)
