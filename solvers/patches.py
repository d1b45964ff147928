"""A smoother that solves for all unknowns in the cells round each vertex, one after another."""

import re

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix, hstack, vstack

from halocline.algebra.product import blocks_of
from halocline.algebra.sparse import local_rows, pruned
from halocline.errors import InputError
from halocline.host.machine import return_freed_memory
from halocline.solvers.level_spaces import LevelSpace
from halocline.solvers.patch_factors import PRECISIONS, PatchFactors

_STRIPS = 4
"""A block is copied in so many parts, as a whole one would set the peak of memory."""


def _index_set(numbers: np.ndarray) -> PETSc.IS:
    return PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def _stars(space: LevelSpace, is_apart: bool, is_on_edges: bool) -> csr_matrix:
    """Return the entries of each patch. Fields with nodes at the vertices need those as centres."""
    groups: dict[str, list[int]] = {}
    for place, field in enumerate(space.fields):
        groups.setdefault(field.unknown.group if is_apart else "", []).append(place)
    may_use_edges = is_on_edges and space.cells.corners.shape[2] == 3
    found = [
        space.stars(
            places, may_use_edges and not any(space.fields[p].is_continuous for p in places)
        )
        for places in groups.values()
    ]
    return vstack(found, format="csr")


def _in_order_of_elimination(
    patches: csr_matrix, is_active: np.ndarray, is_last: np.ndarray
) -> csr_matrix:
    """Return the patches with each cell's own entries first, which keeps the factors sparse."""
    rows = np.repeat(np.arange(patches.shape[0]), np.diff(patches.indptr))
    rows, columns = (array[is_active[patches.indices]] for array in (rows, patches.indices))
    counts = np.bincount(columns, minlength=len(is_active))
    # Entries in the same patches are on the same edge, face or cell.
    entities = np.bincount(columns, np.sqrt(rows + 2.0), minlength=len(is_active))
    places = np.argsort(np.lexsort((entities, -counts, is_last)))
    order, sizes = np.argsort(rows * len(places) + places[columns]), np.bincount(rows)
    starts = np.cumsum([0, *sizes[sizes > 0]])
    shape = len(starts) - 1, len(is_active)
    return csr_matrix((np.ones(len(order), dtype=bool), columns[order], starts), shape)


def _schur_diagonal(matrix: csr_matrix, diagonal: np.ndarray) -> np.ndarray:
    """Return what the diagonal would be where it is zero, once the other entries are eliminated."""
    rows, found = np.flatnonzero(diagonal == 0), np.zeros(len(diagonal))
    both_ways = matrix[rows].astype(float).multiply(matrix[:, rows].T)
    found[rows] = -(both_ways @ (1 / np.where(diagonal == 0, np.inf, diagonal)))
    return found


class PatchSmoother:
    """Multiplicative Schwarz on a rank's patches (Vanka, 1986; Arnold, Falk and Winther, 2000).

    Where the patches of two ranks overlap, their corrections are averaged; their sum diverges. All
    levels share the options `patch_damping`, `patch_centre`, `patch_fields`, `patch_precision` and
    `patch_schur_share`, under the prefix of the multigrid solver.
    """

    def __init__(self) -> None:
        self._factors: PatchFactors | None = None
        self._is_built = False

    def _choice(self, name: str, *allowed: str) -> str:
        value = str(PETSc.Options(self._prefix).getString(name, allowed[0])).lower()
        if value not in allowed:
            raise InputError(f"-{self._prefix}{name} {value}: must be {' or '.join(allowed)}")
        return value

    def _build(self, prefix: str, matrix: PETSc.Mat) -> None:
        self._space = space = matrix.getAttr("level")
        if not isinstance(space, LevelSpace):
            raise InputError(f"-{prefix}pc_python_type: patches serve only the levels of `coupled`")
        self._prefix = re.sub(r"mg_\w+$", "patch_", prefix)
        self._damping = PETSc.Options(self._prefix).getReal("damping", 0.7)
        self._schur_share = PETSc.Options(self._prefix).getReal("schur_share", 0.0)
        self._centre = self._choice("centre", "vertex", "edge")
        self._precision = self._choice("precision", *PRECISIONS)
        is_apart = self._choice("fields", "together", "apart") == "apart"
        stars = _stars(space, is_apart, self._centre == "edge")
        owned = np.arange(*space.ends[space.comm.rank : space.comm.rank + 2])
        reach = np.union1d(stars.indices, owned)
        parts = space.parted(reach)
        by_field = [space.merged(place, entries) for place, entries in enumerate(parts)]
        self._parts = parts if len(blocks_of(matrix)) > 1 else [reach]
        reach = np.concatenate(by_field) if len(self._parts) > 1 else reach
        order = np.argsort(reach)
        columns = order[np.searchsorted(reach[order], stars.indices)]
        marks, shape = np.ones(len(columns), dtype=bool), (stars.shape[0], len(reach))
        self._patches = csr_matrix((marks, columns, stars.indptr), shape)
        self._has_jumps = np.zeros(len(reach), dtype=bool)
        for field, entries in zip(space.fields, by_field, strict=True):
            self._has_jumps[np.isin(reach, entries)] = not field.is_continuous
        self._local = PETSc.Vec().createSeq(len(reach), comm=PETSc.COMM_SELF)
        sharers = matrix.createVecRight()
        self._scatter = PETSc.Scatter().create(sharers, _index_set(reach), self._local, None)
        self._local.set(1)
        self._scatter.scatter(self._local, sharers, addv=True, mode=True)
        self._shares = 1 / sharers.array_r

    def _local_matrix(self, matrix: PETSc.Mat, real: type) -> csr_matrix:
        def local(block: PETSc.Mat | None, rows: np.ndarray, columns: np.ndarray) -> csr_matrix:
            if block is None:
                return csr_matrix((len(rows), len(columns)), dtype=real)
            copy = block.createSubMatrices(_index_set(rows), _index_set(columns))[0]
            values = local_rows(copy)
            copy.destroy()
            return pruned(values.astype(real, copy=False))

        strips = [
            hstack([local(b, rows, c) for b, c in zip(line, self._parts, strict=True)], "csr")
            for line, part in zip(blocks_of(matrix), self._parts, strict=True)
            # A matrix that is stored by nodes of two or three entries gives only whole nodes.
            for rows in np.split(part, len(part) * np.arange(1, _STRIPS) // _STRIPS // 6 * 6)
        ]
        return_freed_memory()
        return vstack(strips, format="csr")

    def _factorise(self, matrix: PETSc.Mat) -> PatchFactors:
        precision = PRECISIONS[self._precision]
        local = self._local_matrix(matrix, precision.real)
        diagonal = local.diagonal().astype(float)
        # A row with no other entry, as for a boundary value, needs no patch.
        is_active = np.diff(local.indptr) > (diagonal != 0)
        self._alone = np.flatnonzero(~is_active & (diagonal != 0))
        self._diagonal = diagonal[self._alone]
        patches = _in_order_of_elimination(self._patches, is_active, diagonal == 0)
        share, is_level = self._schur_share, self._has_jumps & (diagonal == 0)
        shifts = share * _schur_diagonal(local, diagonal) if share else np.zeros(len(diagonal))
        return_freed_memory()
        return PatchFactors(precision, local, patches, is_level, shifts, self._space.comm)

    def release(self) -> None:
        """Free the factors, before the memory is needed for those of another matrix."""
        self._factors = None

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the patches, in the lowest precision that serves. PETSc calls this."""
        with PETSc.Log.Event("PatchSetUp"):
            matrix, names = pc.getOperators()[1], list(PRECISIONS)
            if not self._is_built:
                self._build(pc.getOptionsPrefix() or "", matrix)
                self._is_built = True
            for name in names[names.index(self._precision) :]:
                self._precision, self._factors = name, None
                self._factors = self._factorise(matrix)
                if self._factors.is_accurate or name == "double":
                    return

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the correction of one sweep into `out`. PETSc calls this."""
        assert self._factors
        with PETSc.Log.Event("PatchSweep"):
            self._scatter.scatter(residual, self._local)
            given = self._local.array_r
            found = self._factors.sweep(given, self._damping)
            found[self._alone] = given[self._alone] / self._diagonal
            self._local.array_w[:] = found
            out.zeroEntries()
            self._scatter.scatter(self._local, out, addv=True, mode=True)
            out.array[:] *= self._shares

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Print the number and the size of the patches. PETSc calls this."""
        if self._factors and viewer.getType() == PETSc.Viewer.Type.ASCII:
            comm, factors = self._space.comm, self._factors
            count, size = comm.allreduce(factors.count), comm.allreduce(factors.bytes)
            viewer.printfASCII(
                f"{count} {self._centre} patches of up to {comm.allreduce(factors.widest, max)} "
                f"unknowns, damped by {self._damping:g}; {size / self._space.size:.0f} bytes an "
                f"unknown in {self._precision} precision\n"
            )
