"""Multigrid on all fields at once, with Galerkin operators on the levels of the mesh."""

import math

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix, identity, kron, vstack
from typing_extensions import override

from halocline.algebra.options import inserted
from halocline.algebra.product import block_product, blocks_of
from halocline.algebra.sparse import from_rows, local_rows, pruned
from halocline.host.machine import return_freed_memory
from halocline.mesh.cells import Coarsening
from halocline.solvers.level_spaces import LevelSpace
from halocline.solvers.plugin import Plugin

SHIFT = 1e-10
"""This share of the diagonal makes the coarsest matrix regular, though a pressure is open."""
COARSE_ROWS_PER_RANK = 2000


def _product(left: PETSc.Mat, matrix: PETSc.Mat, right: PETSc.Mat) -> csr_matrix:
    """Return this rank's rows of transpose(left) matrix right."""
    comm = matrix.comm.tompi4py()
    compact = from_rows(pruned(local_rows(matrix)), matrix.getLocalSize()[1], comm)
    transposed = left.transpose(PETSc.Mat())
    narrowed = transposed.matMult(compact)
    compact.destroy()
    product = narrowed.matMult(right)
    rows = local_rows(product)
    for used in (product, narrowed, transposed):
        used.destroy()
    return pruned(rows)


def _regular(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy with a slightly larger diagonal, or Schur complement where that is zero."""
    comm, first = matrix.comm.tompi4py(), matrix.getOwnershipRange()[0]
    diagonal, transposed = matrix.getDiagonal(), matrix.transpose(PETSc.Mat())
    rows, size = local_rows(matrix), diagonal.local_size
    inverse, both_ways = diagonal.copy(), rows.multiply(local_rows(transposed)).tocsr()
    inverse.reciprocal()
    schur = from_rows(both_ways, size, comm) * inverse
    added = SHIFT * np.where(diagonal.array_r != 0, diagonal.array_r, -schur.array_r)
    added[added == 0] = 1
    places = np.arange(size + 1)
    return from_rows(
        rows + csr_matrix((added, first + places[:-1], places), rows.shape), size, comm
    )


class CoupledMultigrid(Plugin):
    """One cycle of PETSc's multigrid (`coupled_`), on levels that hold every field.

    Its options, under the same prefix, are `coarse_unknowns`, `lower_degree`,
    `streamline_diffusion`, `reuse_tolerance` and `reuse_iterations`.
    """

    @override
    def build(self) -> None:
        # The options are the same whether or not some unknowns were eliminated first.
        self.prefix: str = self.prefix.removesuffix("condensed_") + "coupled_"
        self._solver = self.inner_solver("", "Multigrid on all fields")
        self._spaces: list[LevelSpace] = []
        self._interpolations: list[PETSc.Mat] = []
        self._of_fields: list[PETSc.Mat] = []
        """The rows of the first interpolation that belong to each field."""
        self._coarsen()
        self._share = self.number("streamline_diffusion", 0.0)
        self._streamline = {
            place: unknown.forms.cached(unknown.streamline, 2 * unknown.order + 2)
            for place, unknown in enumerate(self.split.unknowns)
            if unknown.streamline is not None and self._share
        }
        sizes = [unknown.local_size for unknown in self.split.unknowns]
        self._finest = block_product(blocks_of(self.matrix), sizes, self.split.comm)
        self._probe: tuple[PETSc.Vec, PETSc.Vec] | None = None
        self._cycles_left, self._drift = math.inf, 0.0
        self._tolerance = self.number("reuse_tolerance", 0.0)
        self._patience = self.number("reuse_iterations", math.inf)
        pc = self._solver.pc
        pc.setType(PETSc.PC.Type.MG)
        pc.setMGLevels(len(self._spaces))
        for level, interpolation in enumerate(reversed(self._interpolations), start=1):
            pc.setMGInterpolation(level, interpolation)
        pc.setFromOptions()

    def _coarsen(self) -> None:
        hierarchy = self.split.unknowns[0].hierarchy
        self._spaces.append(LevelSpace.finest(self.split.unknowns, hierarchy.finest))
        enough, steps = self.number("coarse_unknowns", 5000), hierarchy.coarsenings()
        lowest = int(self.number("lower_degree", 1))
        self._lower_degree(lowest)
        while len(self._spaces) == 1 or self._spaces[-1].size > enough:
            step = next(steps, False)
            if step is None:
                self._lower_degree(0)
            elif isinstance(step, Coarsening):
                self._add_level(step, self._spaces[-1].order)
            else:
                break
        if len(self._spaces) == 1:
            # A mesh of one brick is its own coarse level.
            self._add_level(Coarsening.of(hierarchy.finest.corners, hierarchy.finest), 0)

    def _lower_degree(self, order: int) -> None:
        above = self._spaces[-1]
        order = max(order, min(unknown.least_order for unknown in self.split.unknowns))
        if order < above.order:
            same = Coarsening.of(above.cells.corners, above.cells)
            self._add_level(same, order)

    def _add_level(self, how: Coarsening, order: int) -> None:
        above, comm = self._spaces[-1], self.split.comm
        below = above.coarser(how.cells, order)
        parts = [above.interpolation(place, below, how) for place in range(len(above.fields))]
        if len(self._spaces) == 1:
            for place, unknown in enumerate(self.split.unknowns):
                is_free = np.ones(unknown.local_size)
                is_free[unknown.boundary_entries() if unknown.fixed else []] = 0
                # SciPy's product would allocate by the number of columns, which is global.
                parts[place] = rows = parts[place].tocsr(copy=True)
                rows.data *= np.repeat(is_free, np.diff(rows.indptr))
                rows.eliminate_zeros()
            self._of_fields = [from_rows(rows, below.local_size, comm) for rows in parts]
        self._interpolations.append(from_rows(vstack(parts, format="csr"), below.local_size, comm))
        self._spaces.append(below)

    def _is_still_good(self) -> bool:
        """Tell whether the matrix has changed little since set-up, on each solve's first step."""
        if self._probe:
            (vector, image), self._probe = self._probe, None
            self._drift += (self._finest * vector - image).norm() / (image.norm() or 1.0)
            return self._drift < self._tolerance
        return False

    def _streamline_diffusion(self) -> csr_matrix:
        """Return its rows on the first coarse level, for a share of the finest cells' length."""
        below = self._spaces[1]
        rows = csr_matrix((below.local_size, below.size))
        for place, form in self._streamline.items():
            form.update()
            unknown, interpolation = self.split.unknowns[place], self._of_fields[place]
            spread = kron(local_rows(form.matrix), identity(unknown.width), format="csr")
            matrix = from_rows(spread, unknown.local_size, self.split.comm)
            rows += self._share * _product(interpolation, matrix, interpolation)
            matrix.destroy()
        return rows

    def _coarser_matrices(self) -> list[PETSc.Mat]:
        """Return the Galerkin operators. Each level doubles the streamline diffusion."""
        comm, added = self.split.comm, 2 * self._streamline_diffusion()
        rows = added
        for left, line in zip(self._of_fields, blocks_of(self._finest), strict=True):
            for right, block in zip(self._of_fields, line, strict=True):
                if block is not None:
                    rows = rows + _product(left, block, right)
        matrices = [from_rows(rows, self._spaces[1].local_size, comm)]
        for space, interpolation in zip(self._spaces[2:], self._interpolations[1:], strict=True):
            diffusion = from_rows(added, added.shape[0], comm)
            added = _product(interpolation, diffusion, interpolation)
            rows = _product(interpolation, matrices[-1], interpolation) + added
            matrices.append(from_rows(rows, space.local_size, comm))
            added = 2 * added
        matrices[-1] = _regular(matrices[-1])
        return matrices

    @override
    def update(self) -> None:
        if self._is_still_good():
            self._cycles_left = self._patience
        else:
            self._set_up()

    def _emptied_smoothers(self) -> list[PETSc.KSP]:
        """Free the factors on every level, and return the levels' solvers, finest first."""
        pc = self._solver.pc
        smoothers = [pc.getMGSmoother(level) for level in reversed(range(len(self._spaces)))]
        for smoother in smoothers[:-1]:
            if smoother.pc.getType() == PETSc.PC.Type.PYTHON:
                getattr(smoother.pc.getPythonContext(), "release", lambda: None)()
        smoothers[-1].reset()
        return smoothers

    def reset(self, pc: PETSc.PC) -> None:
        """Free every level at once, which a finer mesh may be waiting for. PETSc calls this."""
        if self._is_built:
            self._emptied_smoothers()
            self._solver.destroy()
            self.forget()

    def _set_up(self) -> None:
        pc, self._cycles_left, self._drift = self._solver.pc, math.inf, 0.0
        smoothers = self._emptied_smoothers()
        return_freed_memory()
        with PETSc.Log.Event("CoupledGalerkin"):
            self._finest.assemble()
            matrices = [self._finest, *self._coarser_matrices()]
        for level, (space, matrix) in enumerate(zip(self._spaces, matrices, strict=True)):
            matrix.setAttr("level", space)
            smoothers[level].setOperators(matrix)
        self._solver.setOperators(self._finest)
        PETSc.garbage_cleanup(pc.comm)
        return_freed_memory()
        ranks = math.ceil(self._spaces[-1].size / COARSE_ROWS_PER_RANK)
        factor = math.ceil(self.split.comm.size / ranks)
        with inserted({f"{self.prefix}mg_coarse_pc_telescope_reduction_factor": str(factor)}):
            self._solver.setUp()

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._cycles_left <= 0:
            # The old set-up is too slow, and a flexible Krylov method can go on with a new one.
            self._set_up()
        self._solver.pc.apply(residual, out)
        self._cycles_left -= 1
        if self._probe is None:
            self._probe = out.copy(), self._finest * out
