"""The matrix that a KSP gets, and what to do when MUMPS fails."""

import numpy as np
from petsc4py import PETSc

from halocline.algebra.blocks import Blocks, Split, empty_matrix, nest, transposed
from halocline.algebra.nodes import NodeMatrix, share_nodes
from halocline.algebra.system import NullMode, System
from halocline.errors import HaloclineError

MAX_WORKSPACE_RETRIES = 4

_MUMPS_WORKSPACE_ERRORS = (-8, -9, -11, -14, -15, -17, -20)
_MUMPS_MEMORY_ERRORS = (-5, -7, -13, -19)


def reason_name(reasons: type, code: int) -> str:
    """Return the name of one of PETSc's convergence codes."""
    names = (name for name, value in vars(reasons).items() if value == code and name.isupper())
    return max(names, key=len, default=str(code))


class Operator:
    """A system's blocks as one matrix: nested for fieldsplit, and merged for any other PC."""

    def __init__(self, system: System, ksp: PETSc.KSP, part: Split | None = None) -> None:
        self._system, self._ksp = system, ksp
        self._split, pc = part or system.split, ksp.pc
        self._is_nested = pc.getType() == PETSc.PC.Type.FIELDSPLIT
        self._by_nodes = share_nodes(self._split.unknowns) and not self._is_nested
        self._takes_nodes = pc.getType() == PETSc.PC.Type.PYTHON and getattr(
            pc.getPythonContext(), "takes_nodes", False
        )
        if self._is_nested and len(self._split.parts) == 1:
            # PETSc cannot split one field, so that field's block takes its place.
            self._split = self._split.parts[0]
            pc.setType(PETSc.PC.Type.NONE)
            pc.appendOptionsPrefix(f"fieldsplit_{self._split.name}_")
            pc.setFromOptions()
            self._is_nested = pc.getType() in ("fieldsplit", "composite", "python")
        elif pc.getType() == PETSc.PC.Type.PYTHON and getattr(
            pc.getPythonContext(), "takes_blocks", False
        ):
            self._split, self._is_nested = Split.of_fields("", self._split.unknowns), True
            self._by_nodes = False
        pc.setDM(self._split.dm())
        self._nest: PETSc.Mat = None
        self.matrix: PETSc.Mat = None
        self._retries = 0

    def derive(self, within_fields: bool = False) -> None:
        """Write the Jacobian's forms now, so that they are compiled with the residual's."""
        if self._by_nodes:
            self._system.derive_by_nodes(self._split, within_fields)
        else:
            self._system.derive(within_fields)

    def linearise(
        self, state: PETSc.Vec, within_fields: bool = False, is_transposed: bool = False
    ) -> None:
        """Become the Jacobian at a state: all of it, or what does not couple two fields."""
        if self._by_nodes:
            nodes = self._system.jacobian_by_nodes(state, self._split, within_fields)
            self._take_nodes(nodes.transposed() if is_transposed else nodes)
        else:
            blocks = self._system.jacobian(state, within_fields)
            self._take_blocks(transposed(blocks) if is_transposed else blocks)

    def _take_nodes(self, nodes: NodeMatrix) -> None:
        if self._takes_nodes:
            self.matrix = self.matrix or nodes.shell()
            self.matrix.assemble()
        else:
            self._take_merged(nodes.merged())

    def _take_merged(self, merged: PETSc.Mat) -> None:
        if self.matrix is None or self.matrix is merged:
            self.matrix = merged
        else:
            # A new matrix would count as a new pattern, which is then analysed again.
            merged.copy(self.matrix, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            merged.destroy()
        for mode in self._system.null_modes:
            self._pin(mode)

    def _take_blocks(self, blocks: Blocks) -> None:
        split = self._split
        if self._is_nested:
            self.matrix = self.matrix or split.matrix(blocks)
            self.matrix.assemble()
            return
        if self._nest is None:
            zeros = {
                (u, u): empty_matrix(u, u, split.comm)
                for u in split.unknowns
                if (u, u) not in blocks
            }
            self._nest = nest(split.unknowns, split.unknowns, {**zeros, **blocks})
        self._nest.assemble()
        is_single = self._nest.getType() != PETSc.Mat.Type.NEST
        self._take_merged(self._nest if is_single else self._nest.convert("aij", PETSc.Mat()))

    def release(self) -> None:
        """Drop the matrices."""
        self.matrix = self._nest = None

    def _pin(self, mode: NullMode) -> None:
        """Remove a null mode from the matrix.

        Doubling one diagonal entry makes the matrix regular. The right-hand sides lie in the range,
        so the solution is one of the singular system's: the one with that unknown zero.
        """
        if mode.unknown not in self._split.unknowns:
            return
        comm, sizes = self._system.comm, np.abs(mode.values)
        _, owner = max(comm.allgather((sizes.max(initial=0), comm.rank)))
        if comm.rank == owner:
            start = self.matrix.getOwnershipRange()[0] + self._split.slices()[mode.unknown].start
            row = start + int(sizes.argmax())
            self.matrix.setValue(
                row, row, mode.unknown.stiffness * float(mode.unknown.weight), True
            )
        self.matrix.assemble()

    def enlarge_workspace(self) -> bool:
        """Give MUMPS more workspace if a solve failed for lack of it, and tell whether it did."""
        pc = self._ksp.pc
        if pc.getType() != PETSc.PC.Type.LU or pc.getFactorSolverType() != "mumps":
            return False
        factor = pc.getFactorMatrix()
        status, margin = factor.getMumpsInfog(1), factor.getMumpsIcntl(14)
        is_short = status in _MUMPS_WORKSPACE_ERRORS
        if status in _MUMPS_MEMORY_ERRORS or (is_short and self._retries == MAX_WORKSPACE_RETRIES):
            raise HaloclineError(
                f"out of memory: MUMPS could not factorise (error {status}, workspace margin "
                f"{margin}%). Use --solver iterative, more nodes, or a coarser mesh"
            )
        if is_short:
            self._retries += 1
            options = PETSc.Options(pc.getOptionsPrefix() or "")
            options.setValue("mat_mumps_icntl_14", max(3 * margin, 100))
        if status < 0:
            # After a failure PETSc does not call MUMPS again on the same factor.
            operators = self._ksp.getOperators()
            self._ksp.reset()
            self._ksp.setOperators(*operators)
        return is_short
