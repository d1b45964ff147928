"""The rightmost eigenvalues of the linearisation about a steady state, by SLEPc.

With J the Jacobian and M the derivative with respect to the time derivatives, a mode that grows
as exp(s t) has (J + s M) x = 0. M comes from the residual, so it has the augmentation terms too.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from halocline.algebra import options
from halocline.algebra.blocks import nest
from halocline.algebra.linear import Operator
from halocline.algebra.system import BlockMatrix
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.timing import stage
from halocline.methods.solver import Solver
from halocline.model.symbols import ScalarState

REACH = 8
"""Eigenvalues further than this many shifts from the origin are sought last. No physical mode
grows that fast, and the images of the infinite eigenvalues lie out there."""


@dataclass(frozen=True)
class Mode:
    eigenvalue: complex
    real: PETSc.Vec
    imaginary: PETSc.Vec


class _Unshifted:
    """J as a PETSc shell, from the assembled J + shift M and -M."""

    def __init__(self, shifted: PETSc.Mat, minus_mass: PETSc.Mat, shift: float) -> None:
        self._shifted, self._minus_mass, self._shift = shifted, minus_mass, shift

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        self._minus_mass.mult(vector, out)
        out.scale(self._shift)
        self._shifted.multAdd(vector, out, out)


class Spectrum:
    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._timer = problem, solver.nonlinear.timer
        system = self._problem.system
        negated = {unknown: -form for unknown, form in system.equations.items()}
        self._minus_mass = BlockMatrix(negated, self._problem.ddt.past, system.degree)

    def modes(self, state: PETSc.Vec, count: int) -> list[Mode]:
        """At least `count` modes, rightmost first; a complex pair is never parted."""
        problem = self._problem
        with stage("stability"), self._timer:
            problem.system.load(state)
            eps = self._eigensolver(count)
            try:
                found = self._solve(eps, state)
            finally:
                problem.ddt.rate.assign(0.0)
                for past in problem.ddt.past.values():
                    past.dat.zero()
                problem.system.load(state)
                eps.destroy()
        return found

    def _natural_rate(self) -> float:
        """A bound on the rates that matter: buoyancy, advection and diffusion over the domain."""
        problem, model = self._problem, self._problem.model
        if (given := problem.case.spec.stability.frequency) is not None:
            return problem.case.number(given) or 1.0
        values = {name: ufl.variable(own.value) for name, own in problem.scalars.items()}
        scalars = {
            name: ScalarState(values[name], own.gradient) for name, own in problem.scalars.items()
        }
        force, u, dx = model.flow(scalars).force, problem.flow.u, model.dx(degree=2)
        squared = ufl.inner(u, u) * (4 * math.pi / model.length) ** 2
        for name, own in scalars.items():
            advection = model.scalar(name, problem.scalars).advection
            squared += abs(advection * ufl.dot(ufl.diff(force, values[name]), own.gradient))
        diffusivities = [
            model.scales.viscosity,
            *(s.diffusivity for s in model.scales.scalars.values()),
        ]
        diffusive = 20 * min(diffusivities) / problem.domain.length**2
        return math.sqrt(fd.assemble(squared * dx) / problem.domain.parts.volume) + diffusive

    def _eigensolver(self, count: int) -> SLEPc.EPS:
        eps = SLEPc.EPS().create(self._problem.comm)
        eps.setOptionsPrefix("")
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        shift = self._natural_rate()
        eps.setTarget(shift)
        eps.setDimensions(count, max(40, 3 * count))
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        if "eps_target" not in options.database():
            # Shift-and-invert puts the rightmost modes on the rim of the spectrum, whatever their
            # frequency; ordering by distance from the shift would bury the oscillatory ones.
            def rank(value: complex) -> float:
                return float(-value.real if abs(value) < REACH * shift else abs(value))

            def compare(first: complex, second: complex, *_: object) -> int:
                return (rank(first) > rank(second)) - (rank(first) < rank(second))

            eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
            eps.setEigenvalueComparison(compare)
        eps.setFromOptions()
        return eps

    def _solve(self, eps: SLEPc.EPS, state: PETSc.Vec) -> list[Mode]:
        problem, system, shift = self._problem, self._problem.system, eps.getTarget()
        problem.ddt.rate.assign(shift)
        for unknown, past in problem.ddt.past.items():
            unknown.set_values(-shift * state.array_r[system.slices[unknown]], past)
        ksp = eps.getST().getKSP()
        ksp.pc.setDM(system.split.dm())
        shifted = Operator(system, ksp)
        shifted.update(system.jacobian(state))
        unknowns = system.split.unknowns
        minus_mass = nest(unknowns, unknowns, self._minus_mass.update(fixed_diagonal=False))
        context = _Unshifted(shifted.matrix, minus_mass, shift)
        jacobian = PETSc.Mat().createPython(shifted.matrix.getSizes(), context, comm=problem.comm)
        eps.setOperators(jacobian, minus_mass)
        eps.getST().setPreconditionerMat(shifted.matrix)
        while True:
            try:
                eps.solve()
                break
            except PETSc.Error:
                if ksp.getConvergedReason() >= 0 and not ksp.pc.getFailedReason():
                    raise
                if not shifted.enlarge_workspace():
                    raise self._failure("its linear solver failed", "--solver direct") from None
        found = []
        for index in range(eps.getConverged()):
            real, imaginary = state.duplicate(), state.duplicate()
            found.append(Mode(complex(eps.getEigenpair(index, real, imaginary)), real, imaginary))
            for part in (real, imaginary):
                system.remove_null_mode(part)
        count = eps.getDimensions()[0]
        if len(found) < count:
            raise self._failure(
                f"{len(found)} of {count} modes converged", "-eps_ncv 100 -eps_max_it 500"
            )
        # A mode of finite growth moves something; the others are images of infinity.
        found = [mode for mode in found if abs(mode.eigenvalue) < 1e8 * abs(shift or 1)]
        count += sum(mode.eigenvalue.imag != 0 for mode in found[:count]) % 2
        return sorted(
            found[:count], key=lambda mode: (-mode.eigenvalue.real, -mode.eigenvalue.imag)
        )

    def _failure(self, cause: str, advice: str) -> ConvergenceError:
        origin = self._problem.case.origin
        return ConvergenceError(
            f"{origin}: the eigensolver did not converge: {cause}. Try {advice}."
        )
