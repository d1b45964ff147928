"""What a turbulence closure cannot go with."""

from halocline.case.case import Case
from halocline.closures.base import Closure
from halocline.errors import suggest
from halocline.expressions.parsing import (
    COORDINATES,
    VELOCITIES,
    ExpressionError,
    differentiated,
    names,
    parse,
)
from halocline.physics.terms.base import tables_of
from halocline.physics.terms.swirl import is_out_of_plane

_FOR_LAMINAR = "It takes a laminar case; with a closure, "
_REFINE = "compare a run with mesh.refine = 1"
_ANALYSES = {
    "stability": "a [time] table shows whether the mean flow settles",
    "estimate": f"{_REFINE}, or use --sensitivity",
    "adapt": _REFINE,
    "exact": _REFINE,
}


def refuse_with_closure(case: Case, analysis: str, what: str) -> None:
    """Refuse an analysis that takes no closure, if the case has one, and name what serves."""
    if case.spec.turbulence:
        cause = f"{what} cannot take a turbulence closure. {_FOR_LAMINAR}{_ANALYSES[analysis]}"
        raise case.error("turbulence.model", cause)


def check_turbulence(case: Case) -> None:
    """Refuse a case whose closure does not fit its other keys."""
    spec = case.spec
    if not (spec.turbulence and (closure := case.closure)):
        return
    _check_formulas(case, closure)
    if isinstance(spec.turbulence.prandtl, dict):
        case.refuse_unknown_scalars("turbulence.prandtl", spec.turbulence.prandtl)
    known = [scalar.quantity(name) for name, scalar in closure.scalars.items()]
    for name in (name for name in spec.turbulence.initial if name not in known):
        cause = f"{closure.name} has no such scalar. {suggest(name, known)}"
        raise case.error(f"turbulence.initial.{name}", cause)
    if case.number(spec.turbulence.intensity) > 1:
        raise case.error("turbulence.intensity", "is a share of the speed: write 0.05 for 5%")
    _check_flow(case)
    _check_method(case, closure)


def _check_formulas(case: Case, closure: type[Closure]) -> None:
    if any(scalar.wall for scalar in closure.scalars.values()) and not closure.has_wall_law:
        raise case.error("turbulence.model", f"{closure.name}: a wall value needs has_wall_law")
    for place, text, allowed in closure.formulas():
        known = [*sorted(allowed), *case.parameters, *COORDINATES, "pi", "t"]
        try:
            tree = parse(text)
            for name in sorted(names(tree) - set(known)):
                raise ExpressionError(f"unknown name '{name}'. {suggest(name, known)}")
            if differentiated(tree) - {*closure.scalars, *VELOCITIES}:
                raise ExpressionError("only its scalars and u_x, u_y, u_z have gradients")
        except ExpressionError as error:
            raise case.error("turbulence.model", f"{closure.name}: {place}: {error}") from None


def _check_flow(case: Case) -> None:
    spec = case.spec
    if not spec.flow.inertia or case.is_zero(spec.flow.capacity):
        key = "flow.capacity" if spec.flow.inertia else "flow.inertia"
        raise case.error(key, "a flow without inertia is not turbulent. Remove [turbulence]")
    if spec.flow.viscous_term != "symmetric":
        raise case.error("flow.viscous_term", 'must be "symmetric" with a turbulence closure')
    if is_out_of_plane(spec):
        raise case.error("flow.components", "cannot go with a turbulence closure. Use a 3D mesh")
    flows = tables_of(spec, None)
    for key in (key for key, flow in flows.items() if case.is_zero(flow.viscosity)):
        cause = "must be positive with a turbulence closure. Give a porous bed the fluid's"
        raise case.error(f"{key}.viscosity", cause)


def _check_method(case: Case, closure: type[Closure]) -> None:
    spec, path = case.spec, None if case.spec.time else case.spec.continuation
    for table in (table for table in ("adapt", "exact") if getattr(spec, table)):
        refuse_with_closure(case, table, f"[{table}]")
    if path and (path.switch or path.stability or path.method != "natural"):
        refuse_with_closure(case, "stability", "a continuation that follows branches")
    if spec.solver.nonlinear == "picard":
        raise case.error("solver.nonlinear", 'a turbulence closure needs "newton"')
    if closure.needs_time and not spec.time:
        cause = f"{closure.name} needs a [time] table. For a steady mean flow, use k-omega-sst"
        raise case.error("turbulence.model", cause)
    # Spectral elements take no such closure at all, which is the better message.
    if closure.scalars and spec.steps_are_linear and not spec.scheme.has_tensor_cells:
        cause = f'the sources of {closure.name} are stiff. Use "bdf2" or "backward-euler"'
        raise case.error("time.method", cause)
