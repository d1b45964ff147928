"""Signs that a laminar run should have a closure, or that wall cells do not suit the one it has."""

from collections.abc import Iterator, Mapping

import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.model.model import Model

FORCED_REYNOLDS = 1e4
"""With the top speed and `Domain.length`. That is 3,300 in a pipe, by its mean speed and width."""
BUOYANT_REYNOLDS = 1e3, 1.5e4
"""The same, and along the height. A square cavity at Ra 1e8 is steady, and has 3,100 for both."""
MOST_KOLMOGOROV_LENGTHS = 4
"""A run in time resolves its own turbulence if its nodes are no farther apart."""
MOST_Y_PLUS, MOST_BUOYANT_Y_PLUS, MOST_RESOLVING_Y_PLUS = 1000, 30, 10
ADVICE = 'turbulence.model = "k-omega-sst" gives the mean flow'


def _buoyant_height(model: Model) -> float:
    """Return the domain's extent along the force that the scalars exert; 0 if they exert none."""
    sampler, typical, height = model.sampler, model.scales.typical, 0.0
    for name, scales in model.scales.scalars.items():
        states = typical, typical | {name: scales.typical + scales.spread / 2}
        low, high = (sampler.in_cells(None, "force", state, rank=1) for state in states)
        pull = np.array([sampler.total(abs(np.nan_to_num(part))) for part in (high - low).T])
        if pull.any() and not scales.is_uniform:
            along = model.domain.vertices[:, pull.argmax()]
            height = max(height, float(np.ptp(value_range(model.domain.comm, along))))
    return height


def sign_of_turbulence(problem: Problem, top_speed: float, rms_speed: float) -> str:
    """Return in words why a flow of these speeds needs the closure that it lacks; else nothing."""
    model, spec, domain = problem.model, problem.case.spec, problem.domain
    viscosity = model.scales.viscosity
    if spec.turbulence or spec.exact or not (spec.flow.inertia and viscosity and rms_speed):
        return ""
    reynolds = top_speed * domain.length / viscosity
    damping = model.scales.least_resistance * domain.length / top_speed
    if reynolds < BUOYANT_REYNOLDS[0] or damping > 0.1:
        return ""
    along_height = top_speed * _buoyant_height(model) / viscosity
    if reynolds < FORCED_REYNOLDS and along_height < BUOYANT_REYNOLDS[1]:
        return ""
    kolmogorov = (viscosity**3 * domain.length / rms_speed**3) ** 0.25
    lengths = domain.spacing / (spec.scheme.degree + 1) / kolmogorov
    if spec.time and lengths < MOST_KOLMOGOROV_LENGTHS:
        return ""
    coarse = f", and the nodes are {lengths:.0f} Kolmogorov lengths apart" * bool(spec.time)
    les = ', and "vreman" the large eddies' * bool(spec.time)
    return (
        f"at a Reynolds number of {max(reynolds, along_height):.2g} this flow is likely to be "
        f"turbulent{coarse}, but the case is laminar. {ADVICE}{les}"
    )


def advice_on_failure(problem: Problem) -> str:
    """Return a sentence for a laminar run that has failed, if its data suggest turbulence."""
    # Not the speed that a blow-up has reached, nor that which a stable layering never has.
    scales = problem.model.scales
    speed = min(scales.top_speed, scales.transient_speed if problem.case.spec.time else np.inf)
    sign = sign_of_turbulence(problem, speed, speed / 3)
    return f" {sign[0].upper()}{sign[1:]}." if sign else ""


def unsuitable_walls(problem: Problem, y_plus: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    """Yield a sentence if the cells on some walls are too thick for the case's closure."""
    if not y_plus:
        return
    model = problem.model
    most, cause = MOST_Y_PLUS, "the law of the wall no longer holds"
    if not model.has_wall_law:
        most = MOST_RESOLVING_Y_PLUS * (model.spec.scheme.degree + 1)
        cause = "the viscous sublayer is not resolved, as this closure needs"
    elif _buoyant_height(model) and not model.assignment.is_stirred:
        most, cause = MOST_BUOYANT_Y_PLUS, "a flow that buoyancy drives leaves the law of the wall"
    if thick := {name: found["mean"] for name, found in y_plus.items() if found["mean"] > most}:
        listed = ", ".join(f"{value:.0f} on {name}" for name, value in thick.items())
        yield (
            f"the wall cells have a mean y+ of {listed}. Above {most}, {cause}. "
            "Refine or grade the mesh towards these walls"
        )
