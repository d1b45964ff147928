"""Whether a top-heavy state is unstable, and the disturbance that grows on it."""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.algebra import eigensolver
from halocline.case.rules import used_names
from halocline.errors import ConvergenceError, InputError
from halocline.expressions.parsing import INTERNAL, OF_FLOW
from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.measure.fields import cell_integrals, mean_of
from halocline.methods.accuracy.enriched import EnrichedProblem
from halocline.methods.linear_elements import LinearElements, is_worth_coarsening
from halocline.methods.solver import Solver
from halocline.methods.spectrum import Mode, Spectrum, buoyancy_gradients

AT_REST = 0.02
"""A flow is at rest below this share of the speed that buoyancy suggests, or below diffusion's."""
LEAST_RAYLEIGH = 10
"""No fluid is unstable below this Rayleigh number, taken with the domain's length."""
LEAST_MOVING_RAYLEIGH, TOP_HEAVY_SHARE = 300, 0.5
"""A moving fluid is examined above this, if such gradients are this share of the stable ones."""
SWAYING = 0.25
"""A mode that grows at under this share of its angular frequency swings many times first."""
ROUGH = 1e-2, 1e-4
"""The tolerances of a rough search. Advection lets a loose one take transient growth for a mode."""
NEUTRAL = 1e-6
"""A growth rate below this share of the problem's own rates is round-off."""


class Undecided(Exception):
    """A top-heavy state on which the eigensolver fails."""


@dataclass(frozen=True)
class GrowingMode:
    """An eigenvalue with a positive real part, and its disturbance."""

    eigenvalue: complex
    shape: PETSc.Vec
    """At its peak it is as large as the field that it changes most."""


def is_buoyant(problem: Problem) -> bool:
    """Tell whether the force depends on a scalar, in a case with no exact solution."""
    used = used_names(problem.case, lambda key: key.endswith("flow.force"))
    used |= problem.model.user_terms.names_in(None)
    return bool(used & problem.case.written.scalars.keys()) and not problem.case.spec.exact


class Layering:
    """Each buoyant scalar's Rayleigh numbers: of its top-heavy gradients, and of the others."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._sign = problem, fd.Constant(1.0)
        self._cells = fd.FunctionSpace(problem.domain.mesh, "DG", 0).cell_node_map().values[:, 0]
        self._forms = {
            name: cell_integrals(problem, ufl.max_value(self._sign * gradient, 0), degree=2)
            for name, gradient in buoyancy_gradients(problem).items()
        }

    def _numbers(self, sign: float) -> np.ndarray:
        problem, scales = self._problem, self._problem.model.scales
        self._sign.assign(sign)
        factor = problem.domain.length**2 / scales.least_resistance
        return np.array(
            [
                factor * mean_of(problem, form) / (scales.scalars[name].mean_diffusivity or 1e-100)
                for name, form in self._forms.items()
            ]
        )

    def rayleigh_number(self) -> float:
        """Return that of the loaded state's top-heavy gradients, with no credit for the others."""
        return float(self._numbers(-1).sum())

    def fastest_growth(self) -> float:
        """Return about the most that a disturbance could grow at, if nothing diffused."""
        problem, scales = self._problem, self._problem.model.scales
        self._sign.assign(-1.0)
        squared = 0.0
        for name, form in self._forms.items():
            form.update()
            by_cell = form.tensor.dat.data_ro[self._cells] / problem.model.sampler.volumes
            capacity = scales.scalars[name].capacity or scales.scalars[name].advection
            squared += value_range(problem.comm, by_cell)[1] / (capacity or 1.0)
        # The root of capacity s^2 + resistance s = squared.
        resistance = scales.least_resistance
        return 2 * squared / (resistance + math.sqrt(resistance**2 + 4 * scales.capacity * squared))

    def is_mostly_top_heavy(self) -> bool:
        """Tell whether some scalar is. That of a cavity which is heated from the side is not."""
        unstable, stable = self._numbers(-1), self._numbers(1)
        return bool((unstable > np.maximum(LEAST_MOVING_RAYLEIGH, TOP_HEAVY_SHARE * stable)).any())


def _is_dispersed(problem: Problem, scalar: str) -> bool:
    names = used_names(problem.case, lambda key: key.endswith(f"scalars.{scalar}.diffusivity"))
    return any(name in names or INTERNAL + name in names for name in OF_FLOW)


def is_at_rest(problem: Problem) -> bool:
    """Tell whether the loaded flow is far slower than buoyancy, or diffusion, would make it."""
    scales, top = problem.model.scales, value_range(problem.comm, problem.flow.speeds())[1]
    is_driven = problem.model.assignment.is_driven
    diffusive = scales.diffusive_speed
    # A fluid at rest has no dispersion, so that must not make a flow seem slow.
    if dispersed := {name for name in scales.scalars if _is_dispersed(problem, name)}:
        others = scales.scalars.keys() - dispersed
        diffusive = max((scales.scalars[name].diffusive_speed for name in others), default=0.0)
    return top < max(diffusive, AT_REST * scales.speed * (not is_driven))


def _is_suspect(problem: Problem, in_motion_too: bool) -> bool:
    has_tension = used_names(problem.case, lambda key: key.endswith(".shear")) & {*problem.scalars}
    if problem.turbulence or not (is_buoyant(problem) or has_tension):
        return False
    if is_at_rest(problem):
        return bool(has_tension) or Layering(problem).rayleigh_number() >= LEAST_RAYLEIGH
    return in_motion_too and Layering(problem).is_mostly_top_heavy()


def growing_mode(
    solver: Solver, state: PETSc.Vec, in_motion_too: bool = True
) -> GrowingMode | None:
    """Return the fastest disturbance of a top-heavy state, if one grows.

    Raises:
        Undecided: If the eigensolver fails.
    """
    problem = solver.problem
    problem.system.load(state)
    if not _is_suspect(problem, in_motion_too):
        return None
    solver.say("The fluid is top-heavy; finding whether it is stable")
    try:
        eigensolver.check_options(problem.comm, 1, problem.case.origin)
        if problem.case.spec.solver.nonlinear == "newton":
            if (
                is_worth_coarsening(solver)
                and not is_at_rest(problem)
                and _seems_stable(solver, state)
            ):
                return None
            return _leading(solver, state)
        enriched = EnrichedProblem(problem, solver, problem.case.spec.scheme.degree)
        with enriched.solver() as newton:
            return _leading(newton, enriched.prolong(state))
    except (ConvergenceError, InputError):
        raise Undecided from None
    finally:
        # The analysis has written over any Jacobian that was being kept.
        solver.nonlinear.linear.keep_jacobian(None)


def _rightmost(solver: Solver, state: PETSc.Vec, rough: float = 0.0) -> tuple[Mode, float]:
    """Return a state's rightmost mode, and the rate that it is to be compared with."""
    problem = solver.problem
    # A steady case need not give a capacity that fits its advection.
    unfit = [name for name, table in problem.case.spec.scalars.items() if table.capacity == 1]
    with problem.with_pseudo_capacities(unfit):
        spectrum = Spectrum(problem, solver, rough)
        return spectrum.leading(state), spectrum.natural_rate()


def _seems_stable(solver: Solver, state: PETSc.Vec) -> bool:
    """Tell whether a rough search with linear elements finds nothing that grows."""
    linear = LinearElements.of(solver)
    coarse = linear.prolong(state)
    try:
        return any(_rightmost(linear.own_solver, coarse, t)[0].eigenvalue.real < 0 for t in ROUGH)
    except ConvergenceError:
        return False


def _leading(solver: Solver, state: PETSc.Vec) -> GrowingMode | None:
    problem = solver.problem
    mode, rate = _rightmost(solver, state)
    if mode.eigenvalue.real <= NEUTRAL * rate:
        return None
    # A plume in the open sways about its steady state, which is the answer that is meant.
    is_swaying = mode.eigenvalue.real < SWAYING * abs(mode.eigenvalue.imag)
    problem.system.load(state)
    if is_swaying and not problem.model.is_closed and not is_at_rest(problem):
        solver.say(f"  its plume may sway, with the growth rate {mode.eigenvalue.real:.3g}")
        return None
    return GrowingMode(mode.eigenvalue, _oriented(problem, mode.real, state))


def _oriented(problem: Problem, shape: PETSc.Vec, state: PETSc.Vec) -> PETSc.Vec:
    """Scale a mode, and give it the sign that a flow from rest would grow into.

    A slight tilt puts the unstable flow on the far side of rest from that one.
    """
    flow, scales, comm = problem.flow, problem.model.current_scales, problem.comm
    problem.system.load(shape)
    sizes = [value_range(comm, flow.speeds())[1] / scales.top_speed]
    for name, transport in problem.transports.items():
        values = shape.array_r[problem.system.slices[transport.scalar]]
        sizes.append(value_range(comm, abs(values))[1] / scales.scalars[name].spread)
    part = problem.system.slices[flow.velocity]
    along = total(comm, shape.array_r[part] @ state.array_r[part])
    problem.system.load(state)
    return shape * ((-1 if along > 0 else 1) / max(sizes))
