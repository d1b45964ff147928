"""A block of the Jacobian that is applied by assembling its action, and is never stored."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from tsfc.ufl_utils import extract_firedrake_constants

from halocline.algebra.blocks import mark_changed
from halocline.algebra.forms import CachedForm
from halocline.algebra.unknown import Unknown


class FrozenInputs:
    """Copies of the functions and constants in some forms, which keep their state of one moment."""

    def __init__(self) -> None:
        self._copies: dict[Any, Any] = {}

    def frozen(self, form: ufl.Form) -> ufl.Form:
        """Return a form that reads the copies."""
        for function in form.coefficients():
            if function not in self._copies:
                self._copies[function] = fd.Function(function.function_space())
        for constant in extract_firedrake_constants(form):
            if constant not in self._copies:
                self._copies[constant] = fd.Constant(np.zeros(constant.ufl_shape))
        return ufl.replace(form, self._copies)

    def update(self) -> None:
        """Give the copies the present values."""
        for original, copy in self._copies.items():
            copy.dat.data_wo[:] = original.dat.data_ro


class ActionBlock:
    """One block as a PETSc shell, with fixed entries applied as in an assembled one."""

    def __init__(self, row: Unknown, column: Unknown, form: ufl.Form, degree: int) -> None:
        self._row, self._column, self._form, self._degree = row, column, form, degree
        self._diagonal = 0.0
        sizes = (row.local_size, None), (column.local_size, None)
        self.matrix = PETSc.Mat().createPython(sizes, self, comm=row.comm)
        self.matrix.setUp()

    @cached_property
    def _action(self) -> tuple[fd.Function, CachedForm, np.ndarray, np.ndarray]:
        direction = fd.Function(self._column.space)
        action = ufl.replace(self._form, {self._form.arguments()[1]: direction})
        rows, columns = (
            unknown.boundary_entries() if unknown.fixed else np.empty(0, dtype=int)
            for unknown in (self._row, self._column)
        )
        return direction, self._row.forms.cached(action, self._degree), rows, columns

    def update(self, fixed_diagonal: bool) -> None:
        """Tell PETSc that the form's inputs have new values."""
        row = self._row
        self._diagonal = row.fixed_row_scale if fixed_diagonal and row is self._column else 0.0
        self.matrix.assemble()
        mark_changed(self.matrix)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the block's product with a vector into `out`. PETSc calls this."""
        direction, action, rows, columns = self._action
        entries = direction.dat.data_wo.reshape(-1)
        entries[:] = vector.array_r
        entries[columns] = 0
        action.update()
        out.array_w[:] = action.tensor.dat.data_ro.ravel()
        out.array[rows] = self._diagonal * vector.array_r[rows] if self._diagonal else 0

    def transposed(self, scale: float) -> PETSc.Mat:
        """Return a multiple of the transposed block."""
        form = fd.Constant(scale) * ufl.adjoint(self._form)
        block = ActionBlock(self._column, self._row, form, self._degree)
        block.update(bool(self._diagonal))
        return block.matrix
