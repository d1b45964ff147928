"""A preconditioner that eliminates cell-local unknowns, cell by cell."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_matrix
from typing_extensions import override

from halocline.algebra.block_matrix import BlockForm
from halocline.algebra.blocks import Split, mark_changed, revision
from halocline.algebra.sparse import from_rows, local_rows
from halocline.algebra.unknown import Unknown
from halocline.solvers.plugin import Plugin, solve

Place = tuple[Unknown, Unknown]


def _local_inverse(block: PETSc.Mat, unknown: Unknown) -> PETSc.Mat:
    """Return the inverse of a matrix with one block per cell; for a multiplier, of its diagonal."""
    first, size = block.getOwnershipRange()[0], unknown.local_size
    if unknown.subspace:
        cells = block.getDiagonal().array_r.reshape(-1, 1, 1).copy()
    else:
        width = unknown.space.cell_node_map().arity * unknown.space.block_size
        cells = local_rows(block).data.reshape(-1, width, width)
    count = len(cells)
    inverse = bsr_matrix(
        (np.linalg.inv(cells), np.arange(count), np.arange(count + 1)), (size, size)
    )
    rows = inverse.tocsr()
    rows.resize(size, block.getSize()[1])
    rows.indices += first
    return from_rows(rows, size, unknown.space.mesh().comm)


@dataclass
class _Elimination:
    unknown: Unknown
    inverse: PETSc.Mat
    into_rows: dict[Unknown, PETSc.Mat]
    from_columns: dict[Unknown, PETSc.Mat]


class Condensation(Plugin):
    """Block Gaussian elimination of the local unknowns; `condensed_` solves for the rest.

    A local unknown whose own block is singular (a broken velocity with no drag, a multiplier) has
    a `shift` added to that block, which makes this an augmented Lagrangian preconditioner. The
    option `shift_scale` multiplies it, and so does one for its kind, such as `scalar_shift_scale`.
    """

    @override
    def build(self) -> None:
        unknowns = self.split.unknowns
        # Gradients come last in a split and go first here: their block is always regular.
        self._local = [unknown for unknown in reversed(unknowns) if unknown.local]
        self._kept = Split.of_fields("condensed", [u for u in unknowns if not u.local])
        scale = self.number("shift_scale", 1.0)
        self._shifts = {u: self._shift(u, scale) for u in self._local if u.shift is not None}
        self._solver = self.inner_solver("condensed_", "Solver for the unknowns that remain")
        self._solver.pc.setDM(self._kept.dm())
        self._blocks: dict[Place, PETSc.Mat] = {}
        self._sources: dict[Place, list[int]] = {}
        self._eliminations: list[_Elimination] = []
        self._condensed: PETSc.Mat = None
        self._vectors = {u: [Split(u.name, (u,)).vector() for _ in range(2)] for u in unknowns}
        self._kept_residual, self._kept_out = self._kept.vector(), self._kept.vector()

    def _shift(self, unknown: Unknown, scale: float) -> BlockForm:
        of_kind = self.number(f"{unknown.split}_shift_scale", 1.0)
        of_kind += self.number("prandtl_shift_scale", 0.0) * unknown.excess_prandtl
        scale *= of_kind * unknown.weight
        degree = 2 * unknown.space.ufl_element().degree()
        return BlockForm(unknown, unknown, scale * unknown.shift, degree)

    def reset(self, pc: PETSc.PC) -> None:
        """Free the inner solver and the eliminated blocks. PETSc calls this."""
        if self._is_built:
            self._solver.destroy()
            self.forget()

    def _given_blocks(self) -> dict[Place, PETSc.Mat]:
        unknowns = self.split.unknowns
        if len(unknowns) == 1:
            return {(unknowns[0], unknowns[0]): self.matrix}
        found = {
            (row, column): self.matrix.getNestSubMatrix(i, j)
            for i, row in enumerate(unknowns)
            for j, column in enumerate(unknowns)
        }
        return {place: block for place, block in found.items() if block}

    @override
    def update(self) -> None:
        blocks = self._given_blocks()
        # For each block, the revisions of all that went into it.
        sources = {place: [revision(block)] for place, block in blocks.items()}
        self._eliminations = []
        for unknown in self._local:
            pivot, history = (
                blocks.pop((unknown, unknown), None),
                sources.get((unknown, unknown), []),
            )
            if shift := self._shifts.get(unknown):
                shift.update(fixed_diagonal=False)
                pivot = shift.matrix if pivot is None else _sum(shift.matrix, 1, pivot)
                history = [*history, revision(shift.matrix)]
            rows = {r: blocks.pop((r, c)) for r, c in list(blocks) if c is unknown}
            columns = {c: blocks.pop((r, c)) for r, c in list(blocks) if r is unknown}
            inverse = _local_inverse(pivot, unknown)
            self._eliminations.append(_Elimination(unknown, inverse, rows, columns))
            for column, right in columns.items():
                solved = inverse.matMult(right)
                for row, left in rows.items():
                    place = (row, column)
                    inputs = history + sources[row, unknown] + sources[unknown, column]
                    sources[place] = sources.get(place, []) + inputs
                    product = left.matMult(solved)
                    blocks[place] = _sum(blocks.get(place), -1, product)
                    product.destroy()
                solved.destroy()
        self._adopt(blocks, sources)

    def _adopt(self, blocks: dict[Place, PETSc.Mat], sources: dict[Place, list[int]]) -> None:
        """Copy new values into the matrices that the inner solvers keep."""
        for place, block in blocks.items():
            kept = self._blocks.setdefault(place, block)
            if sources[place] != self._sources.get(place) and len(sources[place]) > 1:
                if kept is not block:
                    block.copy(kept, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                mark_changed(kept)
        self._sources = sources
        self._condensed = self._condensed or self._kept.matrix(self._blocks)
        self._condensed.assemble()
        self._solver.setOperators(self._condensed)
        self._solver.setUp()

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        parts, kept_parts = self.split.slices(), self._kept.slices()
        left = {unknown: pair[0] for unknown, pair in self._vectors.items()}
        answer = {unknown: pair[1] for unknown, pair in self._vectors.items()}
        for unknown, part in parts.items():
            left[unknown].array_w[:] = residual.array_r[part]
        for step in self._eliminations:
            step.inverse.mult(left[step.unknown], answer[step.unknown])
            answer[step.unknown].scale(-1)
            for row, block in step.into_rows.items():
                block.multAdd(answer[step.unknown], left[row], left[row])
        for unknown, part in kept_parts.items():
            self._kept_residual.array_w[part] = left[unknown].array_r
        solve(self._solver, self._kept_residual, self._kept_out)
        for unknown, part in kept_parts.items():
            answer[unknown].array_w[:] = self._kept_out.array_r[part]
        for step in reversed(self._eliminations):
            remainder = left[step.unknown]
            remainder.scale(-1)
            for column, block in step.from_columns.items():
                block.multAdd(answer[column], remainder, remainder)
            step.inverse.mult(remainder, answer[step.unknown])
            answer[step.unknown].scale(-1)
        for unknown, part in parts.items():
            out.array_w[part] = answer[unknown].array_r


def _sum(first: PETSc.Mat | None, factor: float, second: PETSc.Mat) -> PETSc.Mat:
    total = second.copy()
    total.scale(factor)
    if first is not None:
        total.axpy(1, first, structure=PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
    return total
