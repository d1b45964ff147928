"""A smoother that solves for all unknowns in the cells round each vertex, one after another."""

import re

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bmat, csr_matrix, vstack

from halocline.algebra.product import blocks_of
from halocline.algebra.sparse import local_rows, pruned
from halocline.errors import InputError
from halocline.host.machine import return_freed_memory
from halocline.host.parallel import on_any_rank
from halocline.solvers.level_spaces import LevelSpace
from halocline.solvers.patch_factors import PatchFactors, compiled_sweep

LEAST_SINGLE_PIVOT = 1e-5
"""A smaller pivot, of a patch scaled to entries of 1, leaves single precision too few digits."""


def _index_set(numbers: np.ndarray) -> PETSc.IS:
    return PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


class PatchSmoother:
    """Multiplicative Schwarz on a rank's patches (Vanka, 1986; Arnold, Falk and Winther, 2000).

    Where the patches of two ranks overlap, their corrections are averaged; their sum diverges. Its
    options are `patch_damping`, `patch_centre` (`vertex` or `edge`), `patch_fields` (`together`, or
    `apart` for a patch of each scalar and of the flow) and `patch_precision` (`single`, `double`).
    """

    def __init__(self) -> None:
        self._factors: PatchFactors | None = None
        self._is_built = False

    def _choice(self, name: str, *allowed: str) -> str:
        options = PETSc.Options(self._prefix)
        value = str(options.getString(f"patch_{name}", allowed[0])).lower()
        if value not in allowed:
            raise InputError(f"-{self._prefix}patch_{name} {value}: must be {' or '.join(allowed)}")
        return value

    def _build(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        self._prefix = re.sub(r"mg_\w+$", "", pc.getOptionsPrefix() or "")
        self._space = space = matrix.getAttr("level")
        if not isinstance(space, LevelSpace):
            raise InputError(
                f"-{pc.getOptionsPrefix()}pc_python_type: patches serve only `coupled` levels"
            )
        self._damping = PETSc.Options(self._prefix).getReal("patch_damping", 0.7)
        self._centre = self._choice("centre", "vertex", "edge")
        self._precision = self._choice("precision", "single", "double")
        stars = self._stars(self._choice("fields", "together", "apart"))
        owned = np.arange(*space.ends[space.comm.rank : space.comm.rank + 2])
        reach = np.union1d(stars.indices, owned)
        self._parts = [reach]
        if len(blocks_of(matrix)) > 1:
            self._parts = space.parted(reach)
            reach = np.concatenate([space.merged(*pair) for pair in enumerate(self._parts)])
        order = np.argsort(reach)
        columns = order[np.searchsorted(reach[order], stars.indices)]
        self._patches = csr_matrix(
            (stars.data, columns, stars.indptr), (stars.shape[0], len(reach))
        )
        self._has_jumps = np.zeros(len(reach), dtype=bool)
        for place, entries in enumerate(space.parted(reach)):
            if space.fields[place].element.entity_dofs()[0][0] == []:
                self._has_jumps |= np.isin(reach, space.merged(place, entries))
        self._local, sharers = PETSc.Vec().createSeq(len(reach)), matrix.createVecRight()
        self._scatter = PETSc.Scatter().create(sharers, _index_set(reach), self._local, None)
        self._local.set(1)
        self._scatter.scatter(self._local, sharers, addv=True, mode=True)
        self._shares = 1 / sharers.array_r

    def _stars(self, fields: str) -> csr_matrix:
        space, groups = self._space, {}
        for place, field in enumerate(space.fields):
            groups.setdefault(field.unknown.group if fields == "apart" else "", []).append(place)
        found = []
        for places in groups.values():
            has_vertex_nodes = any(space.fields[p].element.entity_dofs()[0][0] for p in places)
            is_on_edges = self._centre == "edge" and not has_vertex_nodes
            found.append(
                space.stars(places, int(is_on_edges and space.cells.corners.shape[2] == 3))
            )
        return vstack(found, format="csr")

    def _local_matrix(self, matrix: PETSc.Mat, precision: type) -> csr_matrix:
        sets = [_index_set(part) for part in self._parts]

        def local(block: PETSc.Mat | None, rows: PETSc.IS, columns: PETSc.IS) -> csr_matrix:
            if block is None:
                return csr_matrix((rows.size, columns.size), dtype=precision)
            copy = block.createSubMatrices(rows, columns)[0]
            values = local_rows(copy)
            copy.destroy()
            return pruned(values).astype(precision, copy=False)

        grid = [
            [local(block, rows, columns) for block, columns in zip(line, sets, strict=True)]
            for line, rows in zip(blocks_of(matrix), sets, strict=True)
        ]
        return bmat(grid, format="csr")

    def _ordered(self, is_active: np.ndarray, is_last: np.ndarray) -> csr_matrix:
        """Return the patches with each cell's own entries first, which keeps the factors sparse."""
        patches = self._patches
        rows = np.repeat(np.arange(patches.shape[0]), np.diff(patches.indptr))
        rows, columns = (array[is_active[patches.indices]] for array in (rows, patches.indices))
        counts = np.bincount(columns, minlength=len(is_active))
        # Entries in the same patches are on the same edge, face or cell.
        entities = np.bincount(columns, np.sqrt(rows + 2.0), minlength=len(is_active))
        places = np.argsort(np.lexsort((entities, -counts, is_last)))
        order = np.argsort(rows * len(places) + places[columns])
        sizes = np.bincount(rows)
        starts = np.cumsum([0, *sizes[sizes > 0]])
        shape = len(starts) - 1, len(is_active)
        return csr_matrix((np.ones(len(order), dtype=bool), columns[order], starts), shape)

    def _factorise(self, matrix: PETSc.Mat, precision: type) -> PatchFactors:
        self._factors = None
        library, local = (
            compiled_sweep(precision, self._space.comm),
            self._local_matrix(matrix, precision),
        )
        return_freed_memory()
        diagonal = local.diagonal()
        # A row with no other entry, as for a boundary value, needs no patch.
        is_active = np.diff(local.indptr) > (diagonal != 0)
        self._alone = np.flatnonzero(~is_active & (diagonal != 0))
        self._diagonal = diagonal[self._alone].astype(float)
        is_level = self._has_jumps & (diagonal == 0)
        shifts = np.zeros(len(diagonal))
        if share := PETSc.Options(self._prefix).getReal("patch_schur_share", 0.0):
            rows = np.flatnonzero(diagonal == 0)
            both_ways = local[rows].multiply(local[:, rows].T)
            shifts[rows] = -share * (both_ways @ (1 / np.where(diagonal == 0, np.inf, diagonal)))
        return PatchFactors(
            library, local, self._ordered(is_active, diagonal == 0), is_level, shifts
        )

    def release(self) -> None:
        """Free the factors, before the memory is needed for those of another matrix."""
        self._factors = None

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the patches. PETSc calls this."""
        with PETSc.Log.Event("PatchSetUp"):
            matrix = pc.getOperators()[1]
            if not self._is_built:
                self._build(pc, matrix)
                self._is_built = True
            if self._precision == "single":
                self._factors = self._factorise(matrix, np.float32)
                if on_any_rank(self._space.comm, self._factors.least_pivot < LEAST_SINGLE_PIVOT):
                    self._precision = "double"
            if self._precision == "double":
                self._factors = self._factorise(matrix, np.float64)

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
