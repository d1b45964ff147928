"""Errors against an exact solution or a finer one, in each paper's norms."""

from typing import Any

import firedrake as fd
import ufl
from ufl import div, grad, tr

from halocline.formulations.norms import Error, Norm
from halocline.formulations.problem import Problem
from halocline.physics.calculus import Expr

DERIVATIVE = "'"


def _with_derivatives(problem: Problem, fields: dict[str, Expr]) -> dict[str, Expr]:
    """Add derivatives as fields of their own, so that they can go to another mesh."""
    gradients = {name: grad(fields[name]) for name in ("velocity", *problem.transports)}
    fluxes = ("stress", *(f"{name}_flux" for name in problem.transports))
    divergences = {name: div(fields[name]) for name in fluxes if name in problem.unknowns}
    return fields | {name + DERIVATIVE: field for name, field in (gradients | divergences).items()}


def discrete_fields(problem: Problem) -> dict[str, Expr]:
    """Return the fields whose errors are reported, by the names that the errors have."""
    flow, scalars = problem.flow, problem.scalars
    fields = {
        "stress": flow.pseudostress(scalars),
        "velocity": flow.u,
        "pressure": flow.pressure(),
        "velocity_gradient": flow.velocity_gradient(scalars),
    }
    for name, transport in problem.transports.items():
        fields[name] = transport.c
        fields[f"{name}_flux"] = transport.discrete_flux(scalars)
        fields[f"{name}_gradient"] = transport.recovered_gradient(scalars)
    return _with_derivatives(problem, fields)


def exact_fields(problem: Problem) -> dict[str, Expr]:
    """Return the exact solution's fields, by the names that the errors have."""
    exact = problem.data.exact
    assert exact
    fields = {
        "stress": problem.flow.pseudostress_of(
            exact.velocity, exact.pressure, exact.flow.viscosity
        ),
        "velocity": exact.velocity,
        "pressure": exact.pressure,
        "velocity_gradient": grad(exact.velocity),
    }
    for name, transport in problem.transports.items():
        state = exact.scalars[name]
        fields[name] = state.value
        fields[f"{name}_flux"] = transport.flux_of(exact.scalars, state, exact.velocity)
        fields[f"{name}_gradient"] = state.gradient
    return _with_derivatives(problem, fields)


def _integrate(problem: Problem, densities: list[Expr], measure: Any, degree: int) -> list[float]:
    """Return all the integrals in one pass over the mesh, since they share most of their work."""
    space = fd.VectorFunctionSpace(problem.domain.mesh, "DG", 0, dim=len(densities))
    form = ufl.inner(ufl.as_vector(densities), fd.TestFunction(space)) * measure(degree=degree)
    # Preprocessing would expand every derivative, even when the kernel is already compiled.
    by_cell = fd.assemble(form, is_base_form_preprocessed=True).dat.data_ro.reshape(
        -1, len(densities)
    )
    return [float(total) for total in problem.comm.allreduce(by_cell.sum(axis=0))]


def measure_errors(problem: Problem, others: dict[str, Expr]) -> dict[str, float]:
    """Return the distance from the problem's current fields to `others`."""
    discrete, d = discrete_fields(problem), problem.domain.dimension
    errors = {name: others[name] - field for name, field in discrete.items()}
    degree, dx = 2 * problem.case.spec.scheme.degree + 6, problem.model.dx
    if problem.model.is_closed:
        totals = _integrate(problem, [tr(errors["stress"]) / d, errors["pressure"]], dx, degree - 2)
        trace, pressure = (fd.Constant(total / problem.domain.parts.volume) for total in totals)
        errors["stress"] -= trace * ufl.Identity(d)
        errors["pressure"] -= pressure
    pairs = {name: Error(error, errors.get(name + DERIVATIVE)) for name, error in errors.items()}
    norms: dict[str, Norm] = problem.flow.error_norms(pairs)
    for name, transport in problem.transports.items():
        parts = {suffix: pairs[name + suffix] for suffix in ("", "_flux", "_gradient")}
        found = transport.error_norms(parts)
        norms |= {name + suffix: norm for suffix, norm in found.items()}
    inside = [part[0] for norm in norms.values() if norm.measure is None for part in norm.parts]
    integrals = iter(_integrate(problem, inside, dx, degree))
    return {
        name: sum(
            (
                next(integrals)
                if norm.measure is None
                else _integrate(problem, [density], norm.measure, degree)[0]
            )
            ** power
            for density, power in norm.parts
        )
        for name, norm in norms.items()
    }
