"""The Jacobian of unknowns that share their nodes, with a dense block for each pair of nodes."""

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from halocline.algebra.blocks import Split
from halocline.algebra.forms import CachedForm
from halocline.algebra.unknown import Unknown


def share_nodes(unknowns: Sequence[Unknown]) -> bool:
    """Tell whether all unknowns say that they are to be stored node by node."""
    return all(unknown.shares_nodes for unknown in unknowns)


class NodeOrder:
    """Takes a vector from the order of the unknowns to that of the nodes, and back."""

    def __init__(self, split: Split) -> None:
        self.unknowns, self._slices = split.unknowns, split.slices()
        ends = np.cumsum([0, *(unknown.width for unknown in self.unknowns)]).tolist()
        self.columns = {u: slice(*ends[i : i + 2]) for i, u in enumerate(self.unknowns)}
        """Where each unknown lies among the entries of a node."""
        self.width: int = ends[-1]
        is_free = np.ones(sum(unknown.local_size for unknown in self.unknowns))
        for unknown in (unknown for unknown in self.unknowns if unknown.fixed):
            is_free[self._slices[unknown]][unknown.boundary_entries()] = 0
        self.is_free = np.empty_like(is_free)
        self.to_nodes(is_free, self.is_free)

    def to_nodes(self, values: np.ndarray, out: np.ndarray) -> None:
        """Write this rank's entries into `out`, node by node."""
        for unknown, part in self._slices.items():
            rows = values[part].reshape(-1, unknown.width)
            out.reshape(-1, self.width)[:, self.columns[unknown]] = rows

    def to_unknowns(self, values: np.ndarray, out: np.ndarray) -> None:
        """Write this rank's entries into `out`, unknown by unknown."""
        for unknown, part in self._slices.items():
            rows = values.reshape(-1, self.width)[:, self.columns[unknown]]
            out[part].reshape(-1, unknown.width)[:] = rows

    def spread(self, values: Sequence[float]) -> np.ndarray:
        """Return the entries, node by node, of a number for each unknown."""
        at_node = np.repeat(values, [unknown.width for unknown in self.unknowns])
        return np.tile(at_node, len(self.is_free) // self.width)


class NodeMatrix:
    """A matrix that is stored node by node, and acts on vectors in the order of the unknowns."""

    def __init__(self, order: NodeOrder, blocks: PETSc.Mat) -> None:
        self.order, self.blocks = order, blocks
        self.product = blocks
        """What multiplies in place of the blocks. A preconditioner may have a faster way."""
        self._source, self._target = blocks.createVecs()

    def shell(self) -> PETSc.Mat:
        """Return it as a PETSc matrix, whose Python context it is."""
        matrix = PETSc.Mat().createPython(self.blocks.getSizes(), self, comm=self.blocks.comm)
        matrix.setUp()
        return matrix

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write its product with a vector into `out`. PETSc calls this."""
        self.order.to_nodes(vector.array_r, self._source.array_w)
        self.product.mult(self._source, self._target)
        self.order.to_unknowns(self._target.array_r, out.array_w)

    def merged(self) -> PETSc.Mat:
        """Return a plain sparse copy, in the order of the unknowns."""
        by_nodes = np.arange(*self.blocks.getOwnershipRange(), dtype=PETSc.IntType)
        self.order.to_unknowns(by_nodes, places := by_nodes.copy())
        plain = self.blocks.convert("aij", PETSc.Mat())
        permutation = PETSc.IS().createGeneral(places, comm=plain.comm)
        merged = plain.permute(permutation, permutation)
        plain.destroy()
        # MUMPS would order it as if the entries of a node were still together.
        merged.setBlockSize(1)
        return merged

    def _room_for_transpose(self) -> PETSc.Mat:
        # On one rank PETSc would fill a given matrix, and leave the length of each row at zero.
        if self.blocks.comm.size == 1:
            return PETSc.Mat()
        # On several it keeps no room for a transpose of blocks, which is very slow.
        # It also misplaces entries in a matrix that has been assembled, so this one gets counts.
        first = self.order.unknowns[0].space
        nodes = fd.FunctionSpace(first.mesh(), "CG", first.ufl_element().degree())
        (mass := CachedForm(fd.TrialFunction(nodes) * fd.TestFunction(nodes) * ufl.dx, 0)).update()
        counts = [
            np.diff(part.getValuesCSR()[0])
            for part in (mass.matrix.getDiagonalBlock(), mass.matrix)
        ]
        sizes, room = self.blocks.getSizes(), (counts[0], counts[1] - counts[0])
        blocks = PETSc.Mat().createBAIJ(sizes, self.order.width, room, comm=self.blocks.comm)
        self.blocks.setTransposePrecursor(blocks)
        return blocks

    def transposed(self) -> "NodeMatrix":
        """Return its transpose, with each row weighted as its own is."""
        turned = NodeMatrix(self.order, self.blocks.transpose(self._room_for_transpose()))
        weights = self.order.spread([unknown.weight_value for unknown in self.order.unknowns])
        turned._target.array[:], turned._source.array[:] = weights, 1 / weights
        turned.blocks.diagonalScale(turned._target, turned._source)
        return turned


class NodeForm:
    """The derivative of a split's equations, as one form.

    Args:
        split: The unknowns, whose parts are the fields.
        equations: The residual of each.
        degree: That of the quadrature.
        within_fields: Whether to leave out what couples two fields.
    """

    def __init__(
        self, split: Split, equations: Mapping[Unknown, ufl.Form], degree: int, within_fields: bool
    ) -> None:
        self._order, first = NodeOrder(split), split.unknowns[0]
        order, width = first.space.ufl_element().degree(), self._order.width
        space = fd.VectorFunctionSpace(first.space.mesh(), "CG", order, dim=width)
        tests, trials = (
            self._parts_of(kind(space)) for kind in (fd.TestFunction, fd.TrialFunction)
        )
        derivatives = []
        for field in split.parts if within_fields else [split]:
            form = sum(ufl.replace(equations[u], {u.test: tests[u]}) for u in field.unknowns)
            by, along = ([u.function for u in field.unknowns], [trials[u] for u in field.unknowns])
            derivatives.append(expand_derivatives(ufl.derivative(form, by, along)))
        self._form = first.forms.cached(
            sum(derivatives), degree, mat_type="baij", across_cells=True
        )
        self._matrix: NodeMatrix | None = None

    def _parts_of(self, argument: ufl.Argument) -> dict[Unknown, ufl.core.expr.Expr]:
        entries = [argument[i] for i in range(self._order.width)]
        return {
            unknown: ufl.as_vector(entries[part]) if unknown.test.ufl_shape else entries[part.start]
            for unknown, part in self._order.columns.items()
        }

    def update(self) -> NodeMatrix:
        """Assemble it again if its inputs have changed, and return it."""
        order = self._order
        if not self._form.update() and self._matrix:
            return self._matrix
        matrix = self._form.matrix
        if any(unknown.fixed for unknown in order.unknowns):
            mask = matrix.createVecLeft()
            mask.array[:] = order.is_free
            matrix.diagonalScale(mask, mask)
            scales = order.spread([unknown.fixed_row_scale for unknown in order.unknowns])
            mask.array[:] = (1 - order.is_free) * scales
            matrix.setDiagonal(mask, addv=PETSc.InsertMode.ADD_VALUES)
        if self._matrix is None:
            # Firedrake stores no blocks of one entry.
            blocks = matrix if order.width > 1 else matrix.convert("baij", PETSc.Mat())
            self._matrix = NodeMatrix(order, blocks)
        elif order.width == 1:
            matrix.copy(self._matrix.blocks, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._matrix
