"""An auxiliary-space preconditioner for a Raviart-Thomas flux, or a stress of such rows.

Hiptmair and Xu, "Nodal auxiliary space preconditioning in H(curl) and H(div) spaces" (2007).
It needs no mesh hierarchy: algebraic multigrid on scalar linear elements does the coarse work.
"""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from typing_extensions import override
from ufl import curl, dot, grad, inner

from halocline.algebra.blocks import revision
from halocline.algebra.forms import CachedForm
from halocline.solvers.plugin import Plugin, SmoothedCorrection, Transfer, solve
from halocline.solvers.spaces import Spaces


class _NodalCorrection:
    """A correction from linear elements, solved for one component at a time."""

    def __init__(self, transfer: Transfer, form: ufl.Form, solver: PETSc.KSP, scale: float) -> None:
        self._transfer, self._form, self._solver = transfer, CachedForm(form, 2), solver
        self._scale = scale

    def update(self) -> None:
        if self._form.update():
            self._form.matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._solver.setOperators(self._form.matrix)
            self._solver.setUp()
            self._part, self._answer = self._form.matrix.createVecs()

    def add(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        transfer = self._transfer
        transfer.matrix.multTranspose(residual, transfer.residual)
        components = transfer.residual.size // self._part.size
        for index in range(components):
            self._part.array_w[:] = transfer.residual.array_r[index::components]
            solve(self._solver, self._part, self._answer)
            transfer.correction.array_w[index::components] = self._answer.array_r
        transfer.correction.scale(self._scale)
        transfer.matrix.multAdd(transfer.correction, out, out)


class _RowCorrection:
    """For one row: a smooth vector field, plus the curl of a potential."""

    def __init__(self, plugin: "AuxiliarySpace", penalties: list[tuple[Any, Any]]) -> None:
        unknown, mesh, spaces = plugin.unknown, plugin.mesh, plugin.spaces
        operator, weight = unknown.operator, unknown.weight
        dx, n = ufl.dx(domain=mesh), ufl.FacetNormal(mesh)
        a, b = fd.TrialFunction(spaces.linear), fd.TestFunction(spaces.linear)
        laplace = dot(grad(a), grad(b))
        walls = sum(penalty * a * b * ds for penalty, ds in penalties)

        def potential_form(space: Any) -> ufl.Form:
            z, w = fd.TrialFunction(space), fd.TestFunction(space)
            # The mass term keeps the matrix regular, and is too small to matter otherwise.
            energy = inner(curl(z), curl(w)) + inner(z, w) / operator.length**2
            traces = (penalty * dot(curl(z), n) * dot(curl(w), n) * ds for penalty, ds in penalties)
            return weight * (operator.mass * energy * dx + sum(traces))

        smooth = weight * ((operator.divergence * laplace + operator.mass * a * b) * dx + walls)
        if mesh.geometric_dimension == 2:
            nodal = potential_form(spaces.linear)
        else:
            stiffness = operator.mass * (laplace + a * b / operator.length**2) * dx
            clamped = sum(penalty / operator.length**2 * a * b * ds for penalty, ds in penalties)
            nodal = weight * (stiffness + clamped)
        self._smooth = _NodalCorrection(
            spaces.from_linear,
            smooth,
            plugin.inner_solver("nodal_", "Solver for smooth fields"),
            plugin.number("smooth_scale", 1.0),
        )
        self._nodal_potential = _NodalCorrection(
            spaces.to_potential,
            nodal,
            plugin.inner_solver("nodal_", "Solver for smooth potentials"),
            1.0,
        )
        self._curl = spaces.from_potential
        self._curl_scale = plugin.number("potential_scale", 1.0)
        self._potential_form = CachedForm(potential_form(spaces.potentials), 2 * plugin.degree)
        smoother = plugin.inner_solver("potential_", "Smoother for potentials")
        self._potential = SmoothedCorrection(smoother, self._nodal_potential.add)

    def update(self) -> None:
        self._smooth.update()
        self._nodal_potential.update()
        if self._potential_form.update():
            self._potential.set_matrix(self._potential_form.matrix)

    def apply(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._curl.matrix.multTranspose(residual, self._curl.residual)
        self._potential.apply(self._curl.residual, self._curl.correction)
        self._curl.correction.scale(self._curl_scale)
        self._curl.matrix.mult(self._curl.correction, out)
        self._smooth.add(residual, out)


class AuxiliarySpace(Plugin):
    """The preconditioner of Hiptmair and Xu (2007) for an H(div) block.

    It smooths on the block itself (`smoother_`), around corrections from linear elements
    (`nodal_`) and from potentials (`potential_`).

    With `-trace_correction`, a stress is also corrected in multiples of the identity, which its
    deviatoric mass term does not see.
    """

    @override
    def build(self) -> None:
        self.unknown = self.split.unknowns[0]
        space = self.unknown.space
        self.mesh = mesh = space.mesh()
        self.degree = space.ufl_element().degree()
        d, rows = mesh.geometric_dimension, space.block_size
        self.spaces = Spaces.shared(mesh, self.degree)

        penalties = self.unknown.operator.penalties
        by_row = [[(c[i] if c.ufl_shape else c, ds) for c, ds in penalties] for i in range(rows)]
        self._distinct = [
            _RowCorrection(self, of_row) for of_row in (by_row if penalties else by_row[:1])
        ]
        self._rows = self._distinct * (rows // len(self._distinct))
        self._row_residual, self._row_out = (
            self.spaces.from_linear.matrix.createVecLeft() for _ in range(2)
        )
        self._smoothed = SmoothedCorrection(
            self.inner_solver("smoother_", "Smoother"), self._correct
        )
        self._skew_scale = self.number("skew_scale", 0.0)
        self._revision = -1
        self._trace = self._trace_matrix = None
        if PETSc.Options(self.prefix).getBool("trace_correction", False) and rows > 1:
            self._trace = Transfer(fd.TrialFunction(self.spaces.linear) * ufl.Identity(d), space)
            self._trace_solver = self.inner_solver("nodal_", "Solver for the trace")

    @override
    def update(self) -> None:
        for row in self._distinct:
            row.update()
        if self._revision == revision(self.matrix):
            return
        self._revision = revision(self.matrix)
        self._smoothed.set_matrix(self.matrix)
        if self._trace:
            self._trace_matrix = self.matrix.ptap(self._trace.matrix, result=self._trace_matrix)
            # In a closed domain the constant has no energy.
            diagonal = self._trace_matrix.getDiagonal()
            diagonal.scale(1 + 1e-8)
            self._trace_matrix.setDiagonal(diagonal)
            self._trace_solver.setOperators(self._trace_matrix)

    def _add_skew_part(self, potentials: np.ndarray, out: PETSc.Vec) -> None:
        """Add more of the correction from the skew part of the potentials.

        The curl of a skew potential is mostly trace, which the deviatoric mass term does not see.
        Row by row its energy is taken up to three times too high, so it needs more.
        """
        nodal, curl = self.spaces.to_potential, self.spaces.from_potential
        skew = self._skew_scale / 2 * (potentials - potentials.transpose(2, 1, 0))
        for index, row in enumerate(skew):
            nodal.correction.array_w[:] = row.ravel()
            nodal.matrix.mult(nodal.correction, curl.correction)
            curl.matrix.mult(curl.correction, self._row_out)
            out.array_w[index::3] += self._row_out.array_r

    def _correct(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        count, potentials = len(self._rows), []
        for index, row in enumerate(self._rows):
            self._row_residual.array_w[:] = residual.array_r[index::count]
            row.apply(self._row_residual, self._row_out)
            out.array_w[index::count] += self._row_out.array_r
            potentials.append(self.spaces.to_potential.correction.array_r.copy())
        if self._skew_scale and count == 3:
            self._add_skew_part(np.reshape(potentials, (3, len(potentials[0]) // 3, 3)), out)
        if self._trace:
            trace = self._trace
            trace.matrix.multTranspose(residual, trace.residual)
            solve(self._trace_solver, trace.residual, trace.correction)
            trace.matrix.multAdd(trace.correction, out, out)

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        with PETSc.Log.Event("AuxiliarySpaceApply"):
            self._smoothed.apply(residual, out)
