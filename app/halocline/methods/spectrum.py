"""The rightmost eigenvalues of the linearisation about a steady state, by SLEPc.

With J the Jacobian and M the derivative with respect to the time derivatives, a mode that grows
as exp(s t) has (J + s M) x = 0. M comes from the residual, so it has the augmentation terms too.
With distant terms, the assembled matrices only precondition differences of that residual.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from halocline.algebra import eigensolver, options
from halocline.algebra.block_matrix import BlockMatrix
from halocline.algebra.blocks import nest
from halocline.algebra.differences import MOST_ITERATIONS, RTOL, Differences
from halocline.algebra.linear import Operator
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.host.timing import stage
from halocline.methods.solver import Solver
from halocline.physics.calculus import Expr, is_zero

WORST_MISFIT = 1e-3
ROUGH_SPACE = 16
UNDAMPED = 1e-6
"""An oscillation whose growth rate is below this share of its frequency is neutral."""


@dataclass(frozen=True)
class Mode:
    """An eigenvalue, with the real and imaginary parts of its eigenvector."""

    eigenvalue: complex
    real: PETSc.Vec
    imaginary: PETSc.Vec


class _Unshifted:
    """J as a PETSc shell, from J + shift M and -M."""

    def __init__(self, shifted: PETSc.Mat, minus_mass: PETSc.Mat, shift: float) -> None:
        self._shifted, self._minus_mass, self._shift = shifted, minus_mass, shift

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        self._minus_mass.mult(vector, out)
        out.scale(self._shift)
        self._shifted.multAdd(vector, out, out)


def _misfit(mode: Mode, jacobian: PETSc.Mat, minus_mass: PETSc.Mat, shift: float) -> float:
    """Return the relative residual, which an inexact inner solver spoils unknown to SLEPc."""
    stiff, heavy = (
        (matrix * mode.real).array_r + 1j * (matrix * mode.imaginary).array_r
        for matrix in (jacobian, minus_mass)
    )
    squares = np.array(
        [np.vdot(vector, vector).real for vector in (stiff - mode.eigenvalue * heavy, heavy)]
    )
    missed, size = np.sqrt(jacobian.comm.tompi4py().allreduce(squares))
    return float(missed / (size * (abs(mode.eigenvalue) + abs(shift))))


def _is_undamped(mode: Mode) -> bool:
    return abs(mode.eigenvalue.real) < UNDAMPED * abs(mode.eigenvalue.imag)


def _real_within(mode: Mode, tolerance: float, shift: float) -> Mode:
    """Return a real mode in place of one whose frequency is below the eigensolver's error.

    A symmetry makes real eigenvalues double, and that error can turn two into a complex pair.
    The real and the imaginary part of the pair's vector are then each an eigenvector.
    """
    value = mode.eigenvalue
    if not 0 < abs(value.imag) <= tolerance * abs(value - shift):
        return mode
    vector = mode.real if value.imag > 0 else mode.imaginary
    return Mode(complex(value.real), vector, 0 * vector)


def buoyancy_gradients(problem: Problem) -> dict[str, Expr]:
    """Return advection (dforce/dc).grad c for each scalar in the force: N^2 times its capacity."""
    model, found = problem.model, {}
    for name, slope in model.force_slopes(problem.scalars).items():
        advection = model.scalar(name, problem.scalars).advection
        gradient = advection * ufl.dot(slope, problem.scalars[name].gradient)
        if not is_zero(gradient):
            found[name] = gradient
    return found


class Spectrum:
    """The eigenproblem of a problem's steady states. A `rough` tolerance keeps a search brief."""

    def __init__(self, problem: Problem, solver: Solver, rough: float = 0.0) -> None:
        self._rough = rough
        self._problem, self._timer = problem, solver.nonlinear.timer
        system = self._problem.system
        # A rotation of a fluid with no capacity is no mode at all, so its constraint stays.
        has_modes = problem.evolving[0 if problem.model.scales.capacity else 1 :]
        self._neutral = [
            constraint for constraint in system.constraints if constraint.mode.unknown in has_modes
        ]
        # Between slip walls, a rotating layer can swing as a whole, for ever.
        self._may_swing = bool(problem.case.written.flow.rotation and problem.domain.parts.periods)
        negated = {unknown: -form for unknown, form in system.equations.items()}
        self._minus_mass = BlockMatrix(
            negated, problem.ddt.past, system.degree, system.is_matrix_free
        )

    def leading(self, state: PETSc.Vec) -> Mode:
        """Return the rightmost mode, wherever the options look."""
        with options.hidden(eigensolver.steering_options()):
            return self.modes(state, 1)[0]

    def modes(self, state: PETSc.Vec, count: int) -> list[Mode]:
        """Return at least `count` modes, rightmost first. A complex pair is never parted."""
        problem = self._problem
        constraints = {constraint.rate: float(constraint.rate) for constraint in self._neutral}
        kept = [held for held in problem.system.constraints if held.rate not in constraints]
        with stage("stability"), self._timer:
            problem.system.load(state)
            extra = len(self._neutral) + 2 * self._may_swing
            rate = self.natural_rate()
            # On fine meshes, linear elements have false modes that outgrow any of the flow's.
            eps = eigensolver.create(
                problem.comm, count, rate, extra, rate if self._rough else math.inf
            )
            if self._rough:
                eps.setDimensions(count + extra, ROUGH_SPACE + extra)
                eps.setTolerances(self._rough)
                eps.getST().getKSP().setTolerances(rtol=self._rough)
            try:
                for rate in constraints:
                    rate.assign(0.0)
                with problem.system.constrained_by(kept):
                    found = self._solve(eps, state)
            finally:
                for rate, value in constraints.items():
                    rate.assign(value)
                problem.set_derivative(0.0, None)
                problem.system.load(state)
                problem.distant.update()
                eps.destroy()
        return found

    def natural_rate(self) -> float:
        """Return a bound on the rates of buoyancy, advection and diffusion over the domain."""
        problem, model = self._problem, self._problem.model
        if (given := problem.case.spec.stability.frequency) is not None:
            return problem.case.number(given) or 1.0
        u, dx = problem.flow.u, model.dx(degree=2)
        # With little capacity, growth is limited by resistance and not by inertia.
        capacity = model.scales.capacity
        has_inertia = bool(capacity) and model.spec.flow.inertia
        resistance = fd.Constant(
            model.scales.least_resistance + 20 * model.scales.viscosity / problem.domain.length**2
        )
        capacities = {name: part.present_capacity for name, part in problem.transports.items()}
        squared = ufl.inner(u, u) * (4 * math.pi / model.length) ** 2
        for name, gradient in buoyancy_gradients(problem).items():
            holding = capacities[name] or model.scales.scalars[name].advection
            buoyancy = abs(gradient) / fd.Constant(holding or 1.0)
            limit = fd.Constant(capacity) * buoyancy
            squared += buoyancy**2 / (limit + resistance**2 * int(not has_inertia) + 1e-300)
        pairs = [(s.mean_diffusivity, capacities[n]) for n, s in model.scales.scalars.items()]
        pairs.append((model.scales.viscosity, capacity))
        slowest = min(
            (spreading / holding for spreading, holding in pairs if spreading * holding), default=0
        )
        diffusive = 20 * slowest / problem.domain.length**2
        rate = math.sqrt(fd.assemble(squared * dx) / problem.domain.parts.volume) + diffusive
        return float(rate or float(resistance) / (capacity or 1.0))

    def _whole_mass(self, state: PETSc.Vec, shift: float) -> PETSc.Mat:
        """Return -M with the rate at which a closed body of gas is compressed."""
        problem = self._problem

        def with_past(past: PETSc.Vec, out: PETSc.Vec) -> None:
            problem.set_derivative(shift, -shift * past)
            problem.system.residual(state, out)
            out.scale(1 / shift)
            problem.set_derivative(shift, -shift * state)

        return Differences(problem.system, state, with_past).matrix()

    def _solve(self, eps: SLEPc.EPS, state: PETSc.Vec) -> list[Mode]:
        problem, system, shift = self._problem, self._problem.system, eps.getST().getShift()
        problem.set_derivative(shift, -shift * state)
        ksp = eps.getST().getKSP()
        shifted = Operator(system, ksp)
        shifted.linearise(state)
        unknowns = system.split.unknowns
        minus_mass = nest(unknowns, unknowns, self._minus_mass.update(fixed_diagonal=False))
        whole = shifted.matrix
        if system.has_distant_terms and not self._rough:
            whole = Differences(system, state).matrix()
            if problem.distant.gas and problem.distant.gas.is_needed and shift:
                minus_mass = self._whole_mass(state, shift)
            if ksp.getType() == PETSc.KSP.Type.PREONLY:
                ksp.setType(PETSc.KSP.Type.FGMRES)
                ksp.setTolerances(rtol=RTOL, max_it=MOST_ITERATIONS)
        context = _Unshifted(whole, minus_mass, shift)
        jacobian = PETSc.Mat().createPython(shifted.matrix.getSizes(), context, comm=problem.comm)
        eps.setOperators(jacobian, minus_mass)
        eps.getST().setPreconditionerMat(shifted.matrix)
        eigensolver.balance(eps, weights := system.unit_weights())
        while True:
            try:
                with eigensolver.as_petsc_error():
                    eps.solve()
                break
            except PETSc.Error:
                if eps.getConvergedReason() > 0:
                    break  # A viewer failed, after the work was done.
                if shifted.enlarge_workspace():
                    continue
                # SLEPc cannot destroy a solver that an error left within its Arnoldi process.
                eps.incRef()
                if ksp.getConvergedReason() >= 0 and not ksp.pc.getFailedReason():
                    raise
                raise self._failure("its linear solver failed", "--solver direct") from None
        found = []
        for index in range(eps.getConverged()):
            real, imaginary = state.duplicate(), state.duplicate()
            found.append(Mode(complex(eps.getEigenpair(index, real, imaginary)), real, imaginary))
            for part in (real, imaginary):
                part.pointwiseDivide(part, weights)
        count = eps.getDimensions()[0]
        if len(found) < count:
            raise self._failure(
                f"{len(found)} of {count} modes converged", "-eps_ncv 100 -eps_max_it 500"
            )
        # A mode of finite growth moves something; the others are images of infinity.
        found = [mode for mode in found if abs(mode.eigenvalue) < 1e8 * abs(shift or 1)]
        if self._may_swing:
            found, count = [mode for mode in found if not _is_undamped(mode)], count - 2
        # A constrained amount is a neutral mode, which is found and then left out.
        for neutral in sorted(found, key=lambda mode: abs(mode.eigenvalue))[: len(self._neutral)]:
            found, count = [mode for mode in found if mode is not neutral], count - 1
        count += sum(mode.eigenvalue.imag != 0 for mode in found[:count]) % 2
        for mode in found[:count]:
            if not (misfit := _misfit(mode, jacobian, minus_mass, shift)) < (
                math.inf if self._rough else WORST_MISFIT
            ):
                cause = f"a mode misses its equation by {misfit:.1e}"
                raise self._failure(cause, "a smaller -st_ksp_rtol or -eps_tol, or no -st_shift")
            for part in (mode.real, mode.imaginary):
                system.remove_null_mode(part)
        found = [_real_within(mode, eps.getTolerances()[0], shift) for mode in found[:count]]
        return sorted(found, key=lambda mode: (-mode.eigenvalue.real, -mode.eigenvalue.imag))

    def _failure(self, cause: str, advice: str) -> ConvergenceError:
        origin = self._problem.case.origin
        return ConvergenceError(
            f"{origin}: the eigensolver did not converge: {cause}. Try {advice}."
        )
