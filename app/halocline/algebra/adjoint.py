"""The gradient of a functional, and solves with the transposed Jacobian."""

from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives, extract_coefficients

from halocline.algebra.linear import Operator
from halocline.algebra.linear_solver import LinearSolver
from halocline.algebra.system import System
from halocline.algebra.unknown import multiply

ITERATIVE_RTOL = 1e-8


def gradient(system: System, functional: Any) -> PETSc.Vec:
    """Return the gradient of a functional, at the values that the functions hold.

    It is zero in the entries that are fixed.
    """
    found, forms = system.split.vector(), {}
    for unknown in system.slices if isinstance(functional, ufl.Form) else ():
        terms = [
            integral
            for integral in functional.integrals()
            if unknown.function in extract_coefficients(integral)
        ]
        if terms:
            form = expand_derivatives(
                ufl.derivative(ufl.Form(terms), unknown.function, unknown.test)
            )
            if not form.empty():
                forms[unknown] = unknown.forms.cached(form, system.degree)
    for unknown, form in forms.items():
        form.update()
        values = form.tensor.dat.data_ro.ravel().copy()
        if unknown.fixed:
            values[unknown.boundary_entries()] = 0
        if unknown.subspace:
            values = multiply(unknown.subspace.expand, values, transposed=True)
        found.array[system.slices[unknown]] = values
    return found


class Adjoint:
    """The adjoint equations, for a solver that has been linearised at `state`."""

    def __init__(
        self, solver: LinearSolver, state: PETSc.Vec, rtol: float = ITERATIVE_RTOL
    ) -> None:
        self._system, self._ksp = solver.system, solver.ksp
        self._has_factors = solver.ksp.getType() == "preonly" and solver.ksp.pc.getType() == "lu"
        if self._has_factors:
            return
        # Python preconditioners have no transpose, so they are built anew on the transposed blocks.
        self._ksp = PETSc.KSP().create(self._system.comm)
        self._ksp.setFromOptions()
        self._ksp.setTolerances(rtol=rtol)
        self._operator = Operator(self._system, self._ksp)
        self._operator.linearise(state, is_transposed=True)
        self._ksp.setOperators(self._operator.matrix)
        self._weights = state.duplicate()
        for unknown, part in self._system.slices.items():
            self._weights.array[part] = unknown.weight_value

    def _solve(self, load: PETSc.Vec) -> PETSc.Vec:
        found = load.duplicate()
        if self._has_factors:
            self._ksp.solveTranspose(load, found)
        else:
            self._ksp.solve(self._weights * load, found)
            found.pointwiseDivide(found, self._weights)
        self.has_converged &= self._ksp.getConvergedReason() > 0
        return found

    def solve(self, load: PETSc.Vec) -> tuple[PETSc.Vec, np.ndarray]:
        """Return the adjoint state, and the derivative by each constraint's target."""
        system, load, self.has_converged = self._system, load.copy(), True
        for mode in system.null_modes:
            entries = load.array[system.slices[mode.unknown]]
            entries -= system.comm.allreduce(mode.values @ entries) * mode.mean
        found, means = self._solve(load), system.constraint_means()
        if not means:
            return found, np.zeros(0)
        responses = [self._solve(mean) for mean in means]
        gains = [[mean.dot(response) for response in responses] for mean in means]
        by_target = np.linalg.solve(gains, [mean.dot(found) for mean in means])
        found.maxpy(-by_target, responses)
        return found, by_target
