"""PETSc's matrices of dense blocks as plain arrays, and the loops of `node_blocks.c` over them."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from halocline.solvers.c_source import compiled
from halocline.solvers.capsules import exported

_POINTER = ctypes.c_void_p


def lanes(width: int) -> int:
    """Return the length of the shortest vector that holds a block's column."""
    return 1 << (width - 1).bit_length()


@cache
def library(width: int) -> Any:
    """Return the compiled loops for blocks of some width."""
    loaded = compiled("node_blocks.c", WIDTH=width, LANES=lanes(width))
    loaded.factorise.argtypes = [*[_POINTER] * 3, ctypes.c_double, *[_POINTER] * 3]
    loaded.substitute.argtypes, loaded.add_galerkin.argtypes = [_POINTER] * 4, [_POINTER] * 6
    loaded.product.argtypes = [_POINTER] * 3
    for function in (loaded.factorise, loaded.substitute, loaded.add_galerkin, loaded.product):
        function.restype = None
    return loaded


def _call(name: str, *arguments: Any) -> None:
    """Call one of PETSc's functions that petsc4py does not wrap."""
    if code := getattr(ctypes.CDLL(PETSc.__file__), name)(*arguments):
        raise PETSc.Error(code)


@dataclass
class Sparse:
    """The pattern of a sparse matrix, and the address of its values."""

    starts: np.ndarray
    columns: np.ndarray
    address: int
    owner: Any
    """What keeps the values alive."""

    @classmethod
    def of_rows(cls, rows: csr_matrix, values: np.ndarray | None = None) -> "Sparse":
        """Return SciPy's matrix, or its pattern with other values."""
        values = np.ascontiguousarray(rows.data if values is None else values, dtype=float)
        starts, columns = (array.astype(PETSc.IntType) for array in (rows.indptr, rows.indices))
        return cls(starts, columns, values.ctypes.data, values)

    @classmethod
    def of_blocks(cls, matrix: PETSc.Mat) -> "Sparse":
        """Return one rank's BAIJ matrix, whose values are not copied."""
        values = _POINTER()
        _call("MatSeqBAIJGetArray", _POINTER(matrix.handle), ctypes.byref(values))
        # Restoring the array does nothing but mark the matrix as changed, which it is not.
        starts, columns = matrix.getRowIJ(compressed=True)
        return cls(starts, columns, values.value or 0, matrix)

    @property
    def _as_parameter_(self) -> Any:
        fields = len(self.starts) - 1, self.starts.ctypes.data, self.columns.ctypes.data
        return (ctypes.c_int64 * 4)(*fields, self.address)

    def pattern(self, columns: int) -> csr_matrix:
        """Return a matrix with a 1 for each block."""
        ones = np.ones(len(self.columns), dtype=np.float32)
        return csr_matrix((ones, self.columns, self.starts), (len(self.starts) - 1, columns))


def pieces_of(matrix: PETSc.Mat) -> list[tuple[Sparse, np.ndarray]]:
    """Return the parts of this rank's rows of a BAIJ matrix, each with its columns' nodes."""
    width = matrix.getBlockSize()
    owned = np.arange(*(end // width for end in matrix.getOwnershipRange()))
    if matrix.comm.size == 1:
        return [(Sparse.of_blocks(matrix), owned)]
    handles, nodes = [_POINTER(), _POINTER()], _POINTER()
    pointers = map(ctypes.byref, [*handles, nodes])
    _call("MatMPIBAIJGetSeqBAIJ", _POINTER(matrix.handle), *pointers)
    inner, outer = (_wrapped(handle) for handle in handles)
    size = outer.getSize()[1] // width * np.dtype(PETSc.IntType).itemsize
    others = np.frombuffer(ctypes.string_at(nodes, size), dtype=PETSc.IntType)
    return [(Sparse.of_blocks(inner), owned), (Sparse.of_blocks(outer), others)]


class BlockProduct:
    """Multiplies by a BAIJ matrix at the speed of the memory."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix, self._library = matrix, library(width := matrix.getBlockSize())
        (self._inner, _), *outer = pieces_of(matrix)
        self._outer: Any = outer[0][0].owner if outer else None
        if outer:
            wanted = PETSc.IS().createBlock(width, outer[0][1], comm=PETSc.COMM_SELF)
            self._halo = outer[0][0].owner.createVecRight()
            self._scatter = PETSc.Scatter().create(
                matrix.createVecRight(), wanted, self._halo, None
            )

    def shell(self) -> PETSc.Mat:
        """Return it as a PETSc matrix, whose Python context it is."""
        matrix = PETSc.Mat().createPython(self._matrix.getSizes(), self, comm=self._matrix.comm)
        matrix.setUp()
        return matrix

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the product with a vector into `out`. PETSc calls this."""
        if self._outer is not None:
            self._scatter.scatter(vector, self._halo)
        self._library.product(self._inner, vector.array_r.ctypes.data, out.array_w.ctypes.data)
        if self._outer is not None:
            out.array[:] += (self._outer * self._halo).array_r


def _wrapped(handle: Any) -> PETSc.Mat:
    """Return petsc4py's object for a matrix, through the function that it exports to C."""
    function = exported(PETSc, "PyPetscMat_New")
    return ctypes.PYFUNCTYPE(ctypes.py_object, _POINTER)(function)(handle)
