"""A coupled correction for the flow block, from pressure and velocity at the vertices."""

import firedrake as fd
import ufl
from petsc4py import PETSc

from halocline.algebra.blocks import revision
from halocline.solvers.plugin import Plugin, Transfer


class VertexCorrection(Plugin):
    """The Galerkin system for `stress = -p I` and `u`, both linear and continuous (`vertex_`).

    The velocity's equation sees little of the stress but its trace, so this system is a stabilised
    Oseen problem. It holds the pressure-velocity coupling that block methods lose to convection.
    """

    def build(self) -> None:
        stress, velocity = self.split.unknowns
        mesh = stress.space.mesh()
        d = mesh.geometric_dimension
        self._width = d + 1
        fields = fd.TrialFunction(fd.VectorFunctionSpace(mesh, "CG", 1, dim=d + 1))
        self._transfers = [
            Transfer(fields[d] * ufl.Identity(d), stress.space),
            Transfer(ufl.as_vector([fields[i] for i in range(d)]), velocity.space),
        ]
        self._restrictions = [t.matrix.transpose(PETSc.Mat()) for t in self._transfers]
        self._parts = [t.matrix.createVecLeft() for t in self._transfers]
        self._slices = list(self.split.slices().values())
        self._products: dict[tuple[int, int], tuple[int, PETSc.Mat]] = {}
        self._system: PETSc.Mat = None
        self._solver = self.inner_solver("vertex_", "Solver for the vertex system")

    def update(self) -> None:
        has_changed = False
        for place in ((0, 0), (0, 1), (1, 0), (1, 1)):
            block = self.matrix.getNestSubMatrix(*place)
            seen, _ = self._products.get(place, (-1, None))
            if seen != revision(block):
                narrowed = self._restrictions[place[0]].matMult(block)
                self._products[place] = (
                    revision(block),
                    narrowed.matMult(self._transfers[place[1]].matrix),
                )
                narrowed.destroy()
                has_changed = True
        if not has_changed:
            return
        total, *others = (product for _, product in self._products.values())
        total = total.copy()
        for other in others:
            total.axpy(1, other, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        # In a closed domain the constant pressure has no energy.
        diagonal = total.getDiagonal()
        diagonal.array[self._width - 1 :: self._width] *= 1 + 1e-8
        total.setDiagonal(diagonal)
        if self._system is None:
            self._system = total
            self._system.setBlockSize(self._width)
        else:
            total.copy(self._system, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            total.destroy()
        self._solver.setOperators(self._system)
        self._solver.setUp()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        right_side, correction = self._transfers[0].residual, self._transfers[0].correction
        right_side.zeroEntries()
        for restriction, part, where in zip(
            self._restrictions, self._parts, self._slices, strict=True
        ):
            part.array_w[:] = residual.array_r[where]
            restriction.multAdd(part, right_side, right_side)
        self._solver.solve(right_side, correction)
        for transfer, part, where in zip(self._transfers, self._parts, self._slices, strict=True):
            transfer.matrix.mult(correction, part)
            out.array_w[where] = part.array_r
