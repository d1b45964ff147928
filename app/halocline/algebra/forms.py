"""Assembly that picks its quadrature, and is repeated only when its inputs have changed."""

from typing import Any

import ufl
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering


def with_quadrature(form: ufl.Form, highest_degree: int) -> ufl.Form:
    """One rule per kind of integral: exact for polynomials, but of no more than this degree.
    An integral that names its degree keeps it."""
    degrees: dict[str, int] = {}
    given = [own for own in form.integrals() if "quadrature_degree" in own.metadata()]
    others = [own for own in form.integrals() if "quadrature_degree" not in own.metadata()]
    if not form.ufl_domains()[0].is_piecewise_linear_simplex_domain():
        # The estimate below leaves the cells' shape out.
        degrees = {integral.integral_type(): highest_degree for integral in others}
    for integral in others:
        kind = integral.integral_type()
        if degrees.get(kind, -1) < highest_degree:
            estimate = estimate_total_polynomial_degree(
                apply_algebra_lowering(integral.integrand())
            )
            degrees[kind] = max(degrees.get(kind, 0), min(estimate, highest_degree))
    return ufl.Form(
        given
        + [
            integral.reconstruct(metadata={"quadrature_degree": degrees[integral.integral_type()]})
            for integral in others
        ]
    )


class CachedForm:
    """A linear or bilinear form and its assembled value."""

    def __init__(
        self, form: ufl.Form, highest_degree: int, mat_type: str = "aij", is_diagonal: bool = False
    ) -> None:
        form = with_quadrature(form, highest_degree)
        self._assembler = get_assembler(
            form, mat_type=mat_type, diagonal=is_diagonal, is_base_form_preprocessed=True
        )
        self._functions = form.coefficients()
        self._constants = extract_firedrake_constants(form)
        self._comm = form.arguments()[0].function_space().mesh().comm
        self._inputs: list[Any] | None = None
        self.tensor: Any = None

    def update(self) -> bool:
        """Whether it had to be assembled."""
        if not self._comm.allreduce(self._current_inputs() != self._inputs):
            return False
        self.tensor = self._assembler.assemble(tensor=self.tensor)
        self._inputs = self._current_inputs()
        return True

    @property
    def matrix(self) -> PETSc.Mat:
        return self.tensor.petscmat

    def _current_inputs(self) -> list[Any]:
        return [
            *(f.dat.dat_version for f in self._functions),
            *(c.dat.data_ro.tobytes() for c in self._constants),
        ]
