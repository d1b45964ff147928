"""A coupled correction for the flow block, from pressure and velocity at the vertices."""

import firedrake as fd
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix, kron
from typing_extensions import override

from halocline.algebra.sparse import from_rows, local_rows
from halocline.algebra.unknown import Unknown
from halocline.solvers.plugin import Plugin, Transfer, solve
from halocline.solvers.spaces import Spaces


class VertexCorrection(Plugin):
    """The Galerkin system for `stress = -p I` and `u`, both linear and continuous (`vertex_`).

    The velocity's equation sees little of the stress but its trace, so this system is a stabilised
    Oseen problem. It holds the pressure-velocity coupling that block methods lose to convection.
    """

    @override
    def build(self) -> None:
        stress, velocity = self.split.unknowns
        mesh = stress.space.mesh()
        d = mesh.geometric_dimension
        self._width = d + 1
        # Entry i of row r of p I is entry r of the vector field p e_i, whose interpolant we have.
        self._spaces = Spaces.shared(mesh, stress.space.ufl_element().degree())
        vector = local_rows(self._spaces.from_linear.matrix).tocoo()
        vertex, axis = np.divmod(vector.col, d)
        places = (vector.row * d + axis, vertex * (d + 1) + d)
        shape = (stress.local_size, self._spaces.linear.dim() * (d + 1))
        nodal = local_rows(
            Transfer(fd.TrialFunction(self._spaces.linear), velocity.space.sub(0).collapse()).matrix
        )
        columns = self._spaces.linear.node_set.size * (d + 1)
        self._transfers = [
            from_rows(csr_matrix((vector.data, places), shape), columns, mesh.comm),
            from_rows(kron(nodal, csr_matrix(np.eye(d, d + 1)), format="csr"), columns, mesh.comm),
        ]
        self._parts = [matrix.createVecLeft() for matrix in self._transfers]
        self._right_side, self._correction = (self._transfers[0].createVecRight() for _ in range(2))
        self._slices = list(self.split.slices().values())
        self._reuse_tolerance = self.number("reuse_tolerance", 0.0)
        self._diagonal_factors = self._stiffening(velocity)
        self._system = self.levels("vertex_", "Solver for the vertex system", d + 1)

    def _stiffening(self, velocity: Unknown) -> np.ndarray:
        """Return the factors for the system's diagonal."""
        on_walls = self._parts[1]
        on_walls.zeroEntries()
        if velocity.boundary_values:
            on_walls.array[velocity.boundary_entries()] = 1
        self._transfers[1].multTranspose(on_walls, self._right_side)
        # A pressure exerts no shear, so with a weak boundary weight only this holds the walls.
        factor = self.number("wall_factor", 1.0)
        factors = np.where(self._right_side.array_r > 0.5, factor, 1.0)
        # In a closed domain the constant pressure has no energy.
        factors[self._width - 1 :: self._width] = 1 + 1e-8
        return factors

    def _restrict(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        out.zeroEntries()
        for transfer, part, where in zip(self._transfers, self._parts, self._slices, strict=True):
            part.array_w[:] = vector.array_r[where]
            transfer.multTransposeAdd(part, out, out)

    def _expand(self, vertex_values: PETSc.Vec, out: PETSc.Vec) -> None:
        for transfer, part, where in zip(self._transfers, self._parts, self._slices, strict=True):
            transfer.mult(vertex_values, part)
            out.array_w[where] = part.array_r

    def _is_still_good(self) -> bool:
        """Tell whether the new matrix acts on the last correction nearly as the old one did."""
        if self._system.matrix is None:
            return False
        fine, image = self.matrix.createVecs()
        self._expand(self._correction, fine)
        self.matrix.mult(fine, image)
        self._restrict(image, self._right_side)
        added = self._system.matrix.getDiagonal().array_r * (1 - 1 / self._diagonal_factors)
        change = self._system.matrix * self._correction - self._right_side
        change.array[:] -= added * self._correction.array_r
        return bool(change.norm() < self._reuse_tolerance * self._right_side.norm())

    def _galerkin_block(self, row: int, column: int) -> PETSc.Mat:
        stored, right = self.matrix.getNestSubMatrix(row, column), self._transfers[column]
        block = stored.convert("aij", PETSc.Mat())
        left = self._transfers[row].transpose(PETSc.Mat())
        # The stress side shrinks most, so it goes first.
        is_tall = (row, column) == (0, 1)
        narrowed = left.matMult(block) if is_tall else block.matMult(right)
        product = narrowed.matMult(right) if is_tall else left.matMult(narrowed)
        # A product keeps its factors alive, and a copy does not.
        result = product.copy()
        for matrix in (product, narrowed, left, block):
            matrix.destroy()
        return result

    @override
    def update(self) -> None:
        if self._is_still_good():
            return
        total = self._galerkin_block(0, 0)
        for place in ((0, 1), (1, 0), (1, 1)):
            block = self._galerkin_block(*place)
            total.axpy(1, block, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            block.destroy()
        diagonal = total.getDiagonal()
        diagonal.array[:] *= self._diagonal_factors
        total.setDiagonal(diagonal)
        self._system.set_matrix(total)
        total.destroy()

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._restrict(residual, self._right_side)
        solve(self._system.solver, self._right_side, self._correction)
        self._expand(self._correction, out)
