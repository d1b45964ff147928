"""The compiled sweep over patches of one rank, in `patches.c`."""

import ctypes
import weakref
from importlib import resources
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2 import compilation
from scipy.linalg import cython_lapack
from scipy.sparse import csr_matrix

from halocline.host.pyop2_patches import patched

_POINTER, _LONG, _INT = ctypes.c_void_p, ctypes.c_int64, ctypes.c_int


def compiled_sweep(precision: type, comm: MPI.Comm) -> Any:
    """Return the library for `np.float32` or `np.float64`. Every rank must ask."""
    source = (resources.files("halocline.solvers") / "patches.c").read_text()
    source = f"#define REAL {'float' if precision is np.float32 else 'double'}\n{source}"
    with patched():
        library = compilation.load(source, "c", ldargs=("-lm",), comm=comm)
    patches = [_LONG, _POINTER, _POINTER]
    library.factorise.argtypes = [*patches, _INT, _LONG, *[_POINTER] * 5]
    library.factorise.restype = _POINTER
    library.sweep.argtypes = [_POINTER, *patches, *[_POINTER] * 3, ctypes.c_double, _POINTER]
    library.release.argtypes = [_POINTER, _LONG]
    library.sweep.restype = library.release.restype = None
    return library


def _lapack_factorisation() -> int:
    """Return the address of SciPy's `dgetrf`, whose indices do not depend on PETSc's."""
    capsule, api = cython_lapack.__pyx_capi__["dgetrf"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(_POINTER, ctypes.py_object, ctypes.c_char_p)
    return int(address(("PyCapsule_GetPointer", api))(capsule, name(capsule)))


class PatchFactors:
    """The factorised patches of a matrix.

    Args:
        library: What `compiled_sweep` gives for the precision of the matrix.
        matrix: The rows and columns that the patches cover.
        patches: A row for each, whose columns are its entries in the order of elimination.
        is_level: Marks the entries, such as a broken pressure's, whose level a patch leaves open.

    Raises:
        MemoryError: If the factors do not fit.
    """

    def __init__(
        self,
        library: Any,
        matrix: csr_matrix,
        patches: csr_matrix,
        is_level: np.ndarray,
        shifts: np.ndarray,
    ) -> None:
        self._library, self.precision = library, matrix.dtype
        self._arrays = [
            np.ascontiguousarray(array, dtype=kind)
            for part in (patches, matrix)
            for array, kind in ((part.indptr, np.int64), (part.indices, np.int32))
        ] + [matrix.data]
        addresses = [array.ctypes.data for array in self._arrays]
        self.count, self.widest = patches.shape[0], int(np.diff(patches.indptr).max(initial=0))
        self._patches, self._matrix = (self.count, *addresses[:2]), (_POINTER * 3)(*addresses[2:])
        self._work = np.zeros(2 * self.widest + 64, dtype=self.precision)
        marks, report = is_level.astype(np.uint8), np.zeros(2)
        self._factors = library.factorise(
            *self._patches,
            self.widest,
            len(marks),
            self._matrix,
            marks.ctypes.data,
            shifts.ctypes.data,
            _lapack_factorisation(),
            report.ctypes.data,
        )
        if not self._factors:
            raise MemoryError("the factors of the patches do not fit")
        weakref.finalize(self, library.release, self._factors, self.count)
        self.bytes, self.least_pivot = int(report[0]), float(report[1])

    def sweep(self, residual: np.ndarray, damping: float) -> np.ndarray:
        """Return the correction that one pass over the patches gives."""
        # Single precision has a narrow range.
        size = float(abs(residual).max(initial=0)) or 1.0
        scaled, found = residual / size, np.zeros(len(residual), dtype=self.precision)
        vectors = scaled.ctypes.data, found.ctypes.data
        self._library.sweep(
            self._factors,
            *self._patches,
            self._matrix,
            *vectors,
            damping,
            self._work.ctypes.data,
        )
        return np.multiply(found, size, dtype=float)
