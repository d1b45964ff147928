"""Assembly that picks its quadrature, and is repeated only when its inputs have changed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from halocline.host.forking import spare_cores
from halocline.host.loops import Loops, compiled
from halocline.host.parallel import on_any_rank
from halocline.host.parallel_compile import Helpers, Job, compile_forms, compile_in_parallel
from halocline.host.pyop2_patches import has_compiled, knows_firedrake, patched
from halocline.host.written_forms import ACROSS_CELLS

_ALL_CELLS = 10**9 - 1
"""A label above any region's."""


def with_quadrature(form: ufl.Form, highest_degree: int, least_degree: int = 0) -> ufl.Form:
    """Give each kind of integral one rule: exact for polynomials, up to this degree.

    An integral that names its degree keeps it.
    """
    degrees: dict[str, int] = {}
    given = [
        integral for integral in form.integrals() if "quadrature_degree" in integral.metadata()
    ]
    others = [
        integral for integral in form.integrals() if "quadrature_degree" not in integral.metadata()
    ]
    if not form.ufl_domains()[0].is_piecewise_linear_simplex_domain():
        # The estimate below leaves the cells' shape out.
        degrees = {integral.integral_type(): highest_degree for integral in others}
    for integral in others:
        kind = integral.integral_type()
        if degrees.get(kind, -1) < highest_degree:
            estimate = estimate_total_polynomial_degree(
                apply_algebra_lowering(integral.integrand())
            )
            degrees[kind] = max(degrees.get(kind, least_degree), min(estimate, highest_degree))
    return ufl.Form(
        given
        + [
            integral.reconstruct(metadata={"quadrature_degree": degrees[integral.integral_type()]})
            for integral in others
        ]
    )


def _counted_once(form: ufl.Form) -> ufl.Form:
    """Give the integrals over all cells a label of their own, if two others may share cells.

    UFL adds those integrals to each label's, so a cell with two labels would get them twice.
    """
    labels = {i.subdomain_id() for i in form.integrals_by_type("cell")} - {"everywhere"}
    if len(labels) < 2:
        return form
    mesh = form.ufl_domains()[0]
    mesh.mark_entities(fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1), _ALL_CELLS)
    return ufl.Form(
        [
            i.reconstruct(subdomain_id=_ALL_CELLS)
            if (i.integral_type(), i.subdomain_id()) == ("cell", "everywhere")
            else i
            for i in form.integrals()
        ]
    )


class FormBatch:
    """The new forms of one problem, which are compiled together when the first is needed."""

    def __init__(self) -> None:
        self.waiting: list[CachedForm] = []
        self.lumped: dict[int, int] = {}
        """In cells, a rule of one of these degrees gives way to the nodes of an element's."""
        self.afterwards: list[Job] = []
        """What compiles the kernels that a run needs last. A helper does it during the solve."""
        self._ahead: Helpers | None = None
        self._behind: Helpers | None = None

    def cached(self, form: ufl.Form, highest_degree: int, **settings: Any) -> "CachedForm":
        """Return a form of this batch. The arguments are those of `CachedForm`."""
        if self.lumped:
            form = with_quadrature(form, highest_degree)
            form = ufl.Form([self._at_nodes(integral) for integral in form.integrals()])
        return CachedForm(form, highest_degree, batch=self, **settings)

    def compile_ahead(self) -> None:
        """Have a helper begin on the new forms, if the cache seems cold and a core is free."""
        if self.waiting and not self._ahead and has_compiled() and spare_cores():
            self._ahead = Helpers([form.compile_alone for form in self._by_size()], 1)

    def _by_size(self) -> "list[CachedForm]":
        return sorted(self.waiting, key=lambda form: form.size, reverse=True)

    def compile(self) -> None:
        """Compile all the new forms in parallel."""
        forms, self.waiting = self._by_size(), []
        if ahead := self._ahead:
            self._ahead = None
            ahead.join()
        kernels = [partial(getattr, form.assembler, "local_kernels") for form in forms]
        compile_in_parallel(kernels, forms[0].comm)
        compile_forms([form.allocated() for form in forms], forms[0].comm)
        jobs, self.afterwards = self.afterwards, []
        if jobs and not self._behind and has_compiled() and spare_cores():
            self._behind = Helpers(jobs, 1)

    def end_helpers(self) -> None:
        """End any process that is still compiling for it."""
        for helpers in filter(None, (self._ahead, self._behind)):
            helpers.end()
        self._ahead = self._behind = None

    def _at_nodes(self, integral: ufl.Integral) -> ufl.Integral:
        degree = self.lumped.get(integral.metadata()["quadrature_degree"])
        if not degree or integral.integral_type() != "cell":
            return integral
        return integral.reconstruct(
            metadata={"quadrature_degree": degree, "quadrature_rule": "lump"}
        )


class CachedForm:
    """A linear or bilinear form and its assembled value."""

    def __init__(
        self,
        form: ufl.Form,
        highest_degree: int,
        mat_type: str = "aij",
        is_diagonal: bool = False,
        least_degree: int = 0,
        batch: FormBatch | None = None,
        across_cells: bool = False,
    ) -> None:
        form = _counted_once(with_quadrature(form, highest_degree, least_degree))
        self.boundary_degree = max(
            (i.metadata()["quadrature_degree"] for i in form.integrals_by_type("exterior_facet")),
            default=0,
        )

        self._functions = form.coefficients()
        self._constants = [constant.dat.data_ro for constant in extract_firedrake_constants(form)]
        mesh = form.arguments()[0].function_space().mesh()
        self.comm, self._is_vector = mesh.comm, len(form.arguments()) == 1
        self._across_cells = across_cells or (self._is_vector and not mesh.ufl_cell().is_simplex)
        """Whether each lane of the processor's vectors takes another cell."""
        self.assembler = get_assembler(
            form,
            mat_type=mat_type,
            diagonal=is_diagonal,
            is_base_form_preprocessed=True,
            form_compiler_parameters={ACROSS_CELLS: self._across_cells},
        )
        self._inputs: list[Any] | None = None
        self.tensor: Any = None
        self._loops: Loops | None = None
        self.size = len(form.arguments()), len(self._functions)
        """Grows with the time that it takes to compile."""
        self._batch = batch or FormBatch()
        self._batch.waiting.append(self)

    def allocated(self) -> tuple[Any, Any, bool]:
        """Give it a tensor, and return what `compile_forms` takes."""
        self.tensor = self.assembler.allocate()
        return self.assembler, self.tensor, self._across_cells

    def compile_alone(self) -> None:
        """Compile its loops into the caches. It is for a helper, whose tensor is thrown away."""
        assembler, tensor, across_cells = self.allocated()
        for loop in assembler.parloops(tensor):
            compiled(loop, self.comm, across_cells)

    def _assemble_in_our_way(self) -> None:
        if self.tensor is None:
            self._batch.compile()
        if self._is_vector or self._across_cells:
            self._loops = Loops(self.assembler.parloops(self.tensor), self._across_cells)
            self._loops.add_up()
        else:
            self.assembler.assemble(tensor=self.tensor)

    def update(self) -> bool:
        """Assemble the form if its inputs have changed, and tell whether they had."""
        if not on_any_rank(self.comm, self._current_inputs() != self._inputs):
            return False
        if self._loops:
            self._loops.add_up()
        elif knows_firedrake():
            # loopy negates the unsigned orientation of a hexahedron's face, which only warns.
            with patched(), np.errstate(over="ignore"):
                self._assemble_in_our_way()
        else:
            self._batch.waiting.clear()
            self.tensor = self.assembler.assemble(tensor=self.tensor)
        self._inputs = self._current_inputs()
        return True

    @property
    def matrix(self) -> PETSc.Mat:
        """Return the assembled PETSc matrix of a bilinear form."""
        return self.tensor.petscmat

    def _current_inputs(self) -> list[Any]:
        return [
            *(f.dat.dat_version for f in self._functions),
            *(values.tobytes() for values in self._constants),
        ]


def _afresh(interpolation: Any, function: fd.Function) -> None:
    function.dat.zero()
    fd.assemble(interpolation, tensor=function)


class CachedInterpolation:
    """An expression's values at the nodes of a space.

    Firedrake would build the loop anew for each use. One that has no value on some facet is taken
    `from_inside` the cells.
    """

    def __init__(
        self, expression: Any, space: Any, access: Any = None, from_inside: bool = False
    ) -> None:
        self._inner: CachedInterpolation | None = None
        if from_inside:
            kind = fd.VectorFunctionSpace if expression.ufl_shape else fd.FunctionSpace
            shape = {"dim": expression.ufl_shape[0]} if expression.ufl_shape else {}
            degree = space.ufl_element().degree()
            self._inner = CachedInterpolation(
                expression, kind(space.mesh(), "DG", degree, variant="spectral", **shape)
            )
            expression = self._inner.function
        self.function: fd.Function = fd.Function(space)
        interpolation = fd.interpolate(expression, space, access=access)
        self._interpolate: Callable[[], Any] = partial(_afresh, interpolation, self.function)
        if knows_firedrake():
            interpolator = fd.get_interpolator(interpolation)
            self._interpolate = interpolator._get_callable(tensor=self.function)

    def values(self) -> np.ndarray:
        """Interpolate again, and return this rank's nodal values."""
        if self._inner:
            self._inner.values()
        self._interpolate()
        return np.asarray(self.function.dat.data_ro)
