"""The derivative of equations as a block for each pair of unknowns."""

from collections.abc import Mapping
from typing import Any

import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives, extract_coefficients

from halocline.algebra.blocks import mark_changed
from halocline.algebra.matrix_free import ActionBlock, FrozenInputs
from halocline.algebra.unknown import Unknown


class BlockForm:
    """One block of a matrix, with subspaces and fixed entries applied."""

    def __init__(self, row: Unknown, column: Unknown, form: ufl.Form, degree: int) -> None:
        self._row, self._column = row, column
        is_blocked = (row.blocked or column.blocked) and row.width == column.width
        self._form = row.forms.cached(form, degree, mat_type="baij" if is_blocked else "aij")
        self.matrix: PETSc.Mat = None

    def update(self, fixed_diagonal: bool) -> None:
        """Assemble the block again if its inputs have changed."""
        if not self._form.update():
            return
        row, column, matrix = self._row, self._column, self._form.matrix
        if row.fixed or column.fixed:
            right, left = matrix.createVecs()
            for mask, unknown in ((left, row), (right, column)):
                mask.set(1)
                if unknown.fixed:
                    mask.array[unknown.boundary_entries()] = 0
            matrix.diagonalScale(left, right)
            if row is column and fixed_diagonal:
                left.array[:] = (1 - left.array) * row.fixed_row_scale
                matrix.setDiagonal(left, addv=PETSc.InsertMode.ADD_VALUES)
        if column.subspace:
            matrix = matrix.matMult(column.subspace.expand)
        if row.subspace:
            matrix = row.subspace.expand.transposeMatMult(matrix)
        if self.matrix is None:
            self.matrix = matrix
        elif row.subspace or column.subspace:
            matrix.copy(self.matrix, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        mark_changed(self.matrix)


class BlockMatrix:
    """The derivative of equations with respect to one function per unknown."""

    def __init__(
        self,
        equations: Mapping[Unknown, ufl.Form],
        by: Mapping[Unknown, Any],
        degree: int,
        is_matrix_free: bool = False,
    ) -> None:
        self._forms: dict[tuple[Unknown, Unknown], BlockForm | ActionBlock] = {}
        self._inputs = FrozenInputs()
        for row, equation in equations.items():
            for column, function in by.items():
                terms = [i for i in equation.integrals() if function in extract_coefficients(i)]
                if terms:
                    form = expand_derivatives(
                        ufl.derivative(ufl.Form(terms), function, column.trial)
                    )
                    if form.empty():
                        continue
                    self._forms[row, column] = (
                        ActionBlock(row, column, self._inputs.frozen(form), degree)
                        if is_matrix_free
                        else BlockForm(row, column, form, degree)
                    )

    def update(self, fixed_diagonal: bool = True) -> dict[tuple[Unknown, Unknown], PETSc.Mat]:
        """Bring every block up to date, and return them by row and column."""
        self._inputs.update()
        for form in self._forms.values():
            form.update(fixed_diagonal)
        return {place: form.matrix for place, form in self._forms.items()}
