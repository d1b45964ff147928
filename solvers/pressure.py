"""A preconditioner for the Schur complement of a divergence-free flow."""

import firedrake as fd
import ufl
from petsc4py import PETSc
from typing_extensions import override

from halocline.solvers.plugin import Plugin, solve

KEPT_WITHIN = 0.2
"""The Laplacian is formed again once its coefficient is off by this much in some cell."""


class PressureSchur(Plugin):
    """A sum of two inverses (Cahouet and Chabard, 1988; Kay, Loghin and Wathen, 2002).

    Viscosity gives a mass matrix. Drag, the time derivative and inertia give a Laplacian
    (`laplacian_`), followed by their own operator on the pressure. `mass_` solves with both mass
    matrices.
    """

    @override
    def build(self) -> None:
        self._pressure = pressure = self.split.unknowns[0]
        self._model = model = pressure.schur
        velocity, dx = model.velocity, ufl.dx(domain=pressure.space.mesh())
        degree = 2 * velocity.space.ufl_element().degree()
        self._viscous = model.viscous and pressure.forms.cached(model.viscous, degree)
        self._viscous_solver = self.inner_solver("mass_", "Solver for mass matrices")
        self._viscous_scale = self.number("viscous_scale", 1.0)
        self._steps = [self.split.vector() for _ in range(2)]
        self._cell_rates = fd.Function(fd.FunctionSpace(pressure.space.mesh(), "DG", 0))
        self._mass = (
            self._cell_rates / model.circumference * ufl.inner(velocity.trial, velocity.test) * dx
        )
        self._laplacian_solver = self.inner_solver("laplacian_", "Solver for the Laplacian")
        self._carried = pressure.forms.cached(model.carried, degree)
        plain = pressure.forms.cached(
            model.circumference * pressure.trial * pressure.test * dx, degree
        )
        plain.update()
        self._mass_solver = self.inner_solver("mass_", "Solver for mass matrices")
        self._mass_solver.setOperators(plain.matrix)

    @override
    def update(self) -> None:
        if self._viscous and self._viscous.update():
            self._viscous_solver.setOperators(self._viscous.matrix)
        self._carried.update()
        rates = fd.Function(self._cell_rates.function_space()).interpolate(self._model.rate)
        new, old = rates.dat.data_ro, self._cell_rates.dat.data_ro
        if self.split.comm.allreduce(bool((abs(new - old) > KEPT_WITHIN * new).any())):
            self._cell_rates.assign(rates)
            self._laplacian_solver.reset()
            self._laplacian_solver.setFromOptions()
            self._laplacian_solver.setOperators(self._laplacian())

    def _laplacian(self) -> PETSc.Mat:
        """Return div grad, formed through the diagonal of the velocity's mass matrix."""
        velocity = self._model.velocity
        with fd.assemble(self._mass, diagonal=True).dat.vec_ro as diagonal:
            inverse = 1 / diagonal
        if velocity.fixed:
            inverse.array[velocity.boundary_entries()] = 0
        divergence = fd.assemble(self._pressure.test * ufl.div(velocity.trial) * ufl.dx).petscmat
        gradient = divergence.transpose(PETSc.Mat())
        gradient.diagonalScale(inverse)
        laplacian = divergence.matMult(gradient)
        # In a closed domain the constant has no energy.
        diagonal = (1 + 1e-10) * laplacian.getDiagonal()
        # Nothing flows in a solid.
        diagonal.array[diagonal.array_r == 0] = diagonal.max()[1]
        laplacian.setDiagonal(diagonal)
        return laplacian

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        step, image = self._steps
        solve(self._laplacian_solver, residual, step)
        self._carried.matrix.mult(step, image)
        solve(self._mass_solver, image, out)
        if self._viscous:
            solve(self._viscous_solver, residual, step)
            out.axpy(self._viscous_scale, step)
        out.scale(-1 / float(self._pressure.weight))
