"""Block matrices as a tree of named splits, which is how PETSc's fieldsplit sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from halocline.algebra.unknown import Unknown

Blocks = Mapping[tuple[Unknown, Unknown], PETSc.Mat]
"""The blocks that are not zero, by row and column."""


def mark_changed(matrix: PETSc.Mat) -> None:
    """Record that a matrix has new values.

    PETSc's own state counter also moves when an enclosing matrix is assembled; this does not.
    """
    matrix.setAttr("revision", revision(matrix) + 1)


def revision(matrix: PETSc.Mat) -> int:
    """Return how many times a matrix has been marked as changed."""
    return int(matrix.getAttr("revision") or 0)


def empty_matrix(row: Unknown, column: Unknown, comm: MPI.Comm) -> PETSc.Mat:
    """Return a zero block. On the diagonal its zeros are stored, which factorisations need."""
    sizes = ((row.local_size, None), (column.local_size, None))
    matrix = PETSc.Mat().createAIJ(sizes, nnz=(int(row is column), 0), comm=comm)
    if row is column:
        matrix.setDiagonal(matrix.createVecLeft())
    matrix.assemble()
    return matrix


def nest(rows: Sequence[Unknown], columns: Sequence[Unknown], blocks: Blocks) -> PETSc.Mat | None:
    """Return one matrix for some rows and columns of blocks; None if it is zero."""
    grid = [[blocks.get((row, column)) for column in columns] for row in rows]
    present = [block for line in grid for block in line if block is not None]
    if not present or len(rows) == len(columns) == 1:
        return grid[0][0]
    comm = present[0].comm.tompi4py()
    # PETSc takes the sizes from the blocks, so every row and column needs one.
    for i, row in enumerate(rows):
        if all(block is None for block in grid[i]):
            grid[i][0] = empty_matrix(row, columns[0], comm)
    for j, column in enumerate(columns):
        if all(line[j] is None for line in grid):
            grid[0][j] = empty_matrix(rows[0], column, comm)
    return PETSc.Mat().createNest(grid, comm=comm)


def transposed(blocks: Blocks) -> Blocks:
    """Return the transposed blocks.

    Each row is weighted as the Jacobian's is, which the preconditioners count on.
    """
    turned = {}
    for (row, column), block in blocks.items():
        scale = column.weight_value / row.weight_value
        if block.getType() == PETSc.Mat.Type.PYTHON:
            turned[column, row] = block.getPythonContext().transposed(scale)
            continue
        turned[column, row] = transpose = block.transpose(PETSc.Mat())
        transpose.scale(scale)
        mark_changed(transpose)
    return turned


@dataclass(frozen=True)
class Split:
    """Unknowns that are solved for together, and how they divide further."""

    name: str
    unknowns: tuple[Unknown, ...]
    parts: tuple["Split", ...] = ()

    @classmethod
    def of_fields(cls, name: str, unknowns: Sequence[Unknown]) -> "Split":
        """Return a split with one part for each unknown."""
        parts = [cls(unknown.split, (unknown,)) for unknown in unknowns]
        return cls(name, tuple(unknowns), tuple(parts) if len(parts) > 1 else ())

    @classmethod
    def of_parts(cls, name: str, parts: Sequence["Split"]) -> "Split":
        """Return the split that is made of other splits."""
        return cls(
            name, tuple(unknown for part in parts for unknown in part.unknowns), tuple(parts)
        )

    @property
    def comm(self) -> MPI.Comm:
        """Return the communicator of its mesh."""
        return self.unknowns[0].space.mesh().comm

    def matrix(self, blocks: Blocks) -> PETSc.Mat:
        """Return its blocks nested as the splits are, so that fieldsplit copies none."""
        if not self.parts:
            return blocks[self.unknowns[0], self.unknowns[0]]
        grid = [
            [
                row.matrix(blocks)
                if row is column and row.parts
                else nest(row.unknowns, column.unknowns, blocks)
                for column in self.parts
            ]
            for row in self.parts
        ]
        return PETSc.Mat().createNest(grid, comm=self.comm)

    def slices(self) -> dict[Unknown, slice]:
        """Return where each unknown lies in this rank's part of a vector."""
        ends = np.cumsum([0, *(unknown.local_size for unknown in self.unknowns)]).tolist()
        return {unknown: slice(*ends[i : i + 2]) for i, unknown in enumerate(self.unknowns)}

    def vector(self) -> PETSc.Vec:
        """Return a new vector with room for its unknowns."""
        size = sum(unknown.local_size for unknown in self.unknowns)
        # NumPy's zeros take no memory until they are written to.
        return PETSc.Vec().createWithArray(np.zeros(size), (size, None), comm=self.comm)

    def dm(self) -> PETSc.DM:
        """Return a DM that names the parts for fieldsplit, and the unknowns for plug-ins."""
        dm = PETSc.DMShell().create(self.comm)
        dm.setAttr("split", self)
        dm.setCreateGlobalVector(lambda _: self.vector())
        if self.parts:
            dm.setCreateFieldDecomposition(lambda _: self._decomposition())
        return dm

    def _decomposition(self) -> tuple[list[str], list[PETSc.IS], list[PETSc.DM]]:
        sizes = [sum(unknown.local_size for unknown in part.unknowns) for part in self.parts]
        starts = sum(self.comm.allgather(sum(sizes))[: self.comm.rank]) + np.cumsum([0, *sizes])
        sets = []
        for part, size, start in zip(self.parts, sizes, starts, strict=False):
            sets.append(PETSc.IS().createStride(size, start, 1, comm=self.comm))
            if not part.parts and not part.unknowns[0].subspace:
                sets[-1].setBlockSize(part.unknowns[0].space.block_size)
        return [part.name for part in self.parts], sets, [part.dm() for part in self.parts]


def split_of(pc: PETSc.PC) -> Split:
    """Return the split that a preconditioner works on."""
    split: Split = pc.getDM().getAttr("split")
    return split
