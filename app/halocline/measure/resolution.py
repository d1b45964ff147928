"""Signs that a mesh, or a scheme, is not up to a state."""

import math
from collections.abc import Iterator

import firedrake as fd
import ufl
from petsc4py import PETSc
from ufl import dot, grad, inner
from ufl.algorithms import expand_derivatives

from halocline.formulations.base import term
from halocline.formulations.problem import Problem
from halocline.measure.fields import cell_integrals, mean_of
from halocline.measure.modes import signs_of_unresolved_modes
from halocline.physics.calculus import Expr, is_zero, isotropic

MOST_DIVERGENCE_ERROR = (0.25, 0.01)
"""At degree 0, whose velocity is rough on any mesh, and at higher degrees."""
MOST_STABILISED_ERROR = 0.03
"""The stabilised scheme takes that error out of the velocity that carries the scalars."""
MOST_PECLET = (4.0, 1.0)
"""For a result, and for a state from which a continuation cannot go on."""
MOST_REYNOLDS = 20.0
STIRRING = 0.1
"""A force whose curl is a smaller share of its gradient may be held by pressure alone."""


def _mean(problem: Problem, density: Expr) -> float:
    return 0.0 if is_zero(density) else mean_of(problem, cell_integrals(problem, density))


def divergence_error(problem: Problem, degree: int) -> float:
    """Return the rms of the part of the velocity that is a gradient: its error is at least that."""
    flow, domain = problem.flow, problem.domain
    space = fd.FunctionSpace(domain.mesh, "CG", degree)
    trial, test = fd.TrialFunction(space), fd.TestFunction(space)
    density = problem.model.density.of(problem.scalars)
    through_walls = sum(
        term(density * flow.outflow_speed(condition, flow.u) * test, domain.ds(condition.patches))
        for condition in problem.model.assignment.flow
    )
    inside = density * dot(flow.u, grad(test)) + problem.model.density.gain * test
    sources = problem.cached(inside * ufl.dx - through_walls)
    laplacian = problem.model.forms.cached(dot(grad(trial), grad(test)) * ufl.dx, 2 * degree - 2)
    sources.update()
    laplacian.update()
    constants = PETSc.NullSpace().create(constant=True, comm=domain.comm)
    laplacian.matrix.setNullSpace(constants)
    ksp = PETSc.KSP().create(domain.comm)
    ksp.setOptionsPrefix("resolution_")
    ksp.setOperators(laplacian.matrix)
    ksp.setType("cg")
    ksp.pc.setType("jacobi")
    ksp.setTolerances(rtol=1e-4, max_it=5000)
    with sources.tensor.dat.vec as load:
        constants.remove(load)
        potential = load.duplicate()
        ksp.solve(load, potential)
        return math.sqrt(abs(potential.dot(load)) / domain.parts.volume)


def _is_stirred(problem: Problem) -> bool:
    """Tell whether a boundary, or a force that is no gradient, keeps the fluid moving."""
    model = problem.model
    if model.has_wells or model.assignment.is_stirred:
        return True
    force = model.flow(problem.scalars).force
    if not ufl.domain.extract_domains(force):
        return False
    slopes = expand_derivatives(grad(force))
    spin = slopes - slopes.T
    return _mean(problem, inner(spin, spin) - STIRRING**2 * inner(slopes, slopes)) > 0


def relative_divergence_error(problem: Problem, degree: int = 1) -> float:
    """Return `divergence_error` over the rms speed.

    At rest, it matters only beside the speed of diffusion.
    """
    scales, u = problem.model.scales, problem.flow.u
    if problem.flow.is_divergence_free or not (rms := math.sqrt(_mean(problem, inner(u, u)))):
        return 0.0
    diffusive = min((scalar.diffusive_speed for scalar in scales.scalars.values()), default=0.0)
    aspect = problem.domain.length / problem.domain.extent
    slowest = 0.0 if _is_stirred(problem) else math.pi * diffusive * aspect
    return divergence_error(problem, degree) / max(
        rms, slowest, 1e-8 * scales.speed, scales.noise_speed
    )


def _along(diffusivity: Expr, velocity: Expr) -> Expr:
    """Return a diffusivity along the flow, and never less than its mean over the directions."""
    if not diffusivity.ufl_shape:
        return diffusivity
    along = dot(velocity, dot(diffusivity, velocity)) / (inner(velocity, velocity) + 1e-200)
    return ufl.max_value(along, isotropic(diffusivity))


def cell_number(problem: Problem, gradient: Expr, diffusivity: Expr, size: float) -> float:
    """Return the cell Peclet or Reynolds number, weighted by the change along the flow.

    Gradients far below `size` over the domain's length count for nothing.
    """
    u, degree = problem.flow.u, problem.case.spec.scheme.degree + 1
    crossings = dot(ufl.JacobianInverse(problem.domain.mesh), u)
    along = dot(gradient, u) / diffusivity
    streamwise = inner(along, along) * inner(u, u) / (inner(crossings, crossings) + 1e-200)
    whole = _mean(problem, inner(gradient, gradient)) + (1e-2 * size / problem.domain.length) ** 2
    return math.sqrt(_mean(problem, streamwise) / whole) / degree


def poor_resolution(problem: Problem, is_suspect: bool = False) -> str:
    """Return the first sign of poor resolution in words; empty if there is none.

    A suspect state is also examined inside each cell.
    """
    return next(signs_of_poor_resolution(problem, is_suspect), "")


def signs_of_poor_resolution(problem: Problem, is_suspect: bool = False) -> Iterator[str]:
    """Yield a phrase for each sign that the loaded state is not resolved."""
    flow, model, spec = problem.flow, problem.model, problem.case.spec
    if problem.domain.shape.is_tensor:
        yield from signs_of_unresolved_modes(problem)
        return
    rms = math.sqrt(_mean(problem, inner(flow.u, flow.u)))
    if rms <= model.scales.noise_speed:
        return
    order = min(spec.scheme.degree, 1)
    most = max(MOST_DIVERGENCE_ERROR[order], MOST_STABILISED_ERROR * flow.has_node_blocks)
    if (share := relative_divergence_error(problem, 1 + order * is_suspect)) > most:
        yield f"the velocity's divergence shows it to be wrong by {share:.1%} at least"
    # In time, a smooth field is carried well at any cell Peclet number.
    if spec.time:
        return
    for name, state in problem.scalars.items():
        terms, spread = (
            model.scalar(name, problem.scalars),
            model.current_scales.scalars[name].spread,
        )
        diffusivity = _along(terms.diffusivity, flow.u) / (abs(terms.advection) + 1e-100)
        if (number := cell_number(problem, state.gradient, diffusivity, spread)) > MOST_PECLET[
            is_suspect
        ]:
            yield f"the cell Peclet number is {number:.3g} where {name} changes along the flow"
    if spec.flow.inertia:
        fluid = model.flow(problem.scalars)
        viscosity = fluid.viscosity + isotropic(fluid.drag) * fd.Constant(problem.domain.spacing**2)
        number = cell_number(problem, flow.velocity_gradient(problem.scalars), viscosity, rms)
        if number > MOST_REYNOLDS:
            yield f"the cell Reynolds number is {number:.3g} where the flow changes along itself"
