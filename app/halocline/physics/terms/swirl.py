"""The third component of the velocity on a 2D mesh, as a scalar that the flow carries.

In the plane it obeys `capacity dw/dt + u.grad w + resistance - div(viscosity grad w) = force`.
Round an axis it is the swirl, and brings the centrifugal force and its own curvature terms.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field
from typing_extensions import override

from halocline.expressions.composing import formula
from halocline.expressions.parsing import SWIRL
from halocline.keys.entries import meanings
from halocline.keys.types import Table, Whole
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flow_primitives import FlowCondition, Traction
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.case.schema import Document


def is_out_of_plane(spec: Document) -> bool:
    """Tell whether a case asks for a third component, and is not known to be 3D."""
    return spec.flow.components == 3 and len(spec.mesh.box or ()) != 3


def _split(spec: Document, local: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the coefficients of the flow in the plane, and those of the third component."""
    flow, given = spec.flow, dict(spec.flow) | {k: v for k, v in local if v is not None}
    force, drag, turn = given["force"] or [0.0] * 3, given["drag"], flow.rotation or [0.0] * 3
    matrix = drag if isinstance(drag, list) else [[0.0] * 3, [0.0] * 3, [0.0, 0.0, drag]]
    is_round, inertia = float(spec.mesh.axisymmetric), float(flow.inertia)
    parts = {"w": SWIRL, "nu": given["viscosity"], "Ox": turn[0], "Oy": turn[1]}
    parts |= {"round": is_round, "inertia": inertia}
    # The gradient form of the viscous term has the stress nu dw/dr, and the other nu (dw/dr - w/r).
    parts["shear"] = is_round * (flow.viscous_term == "symmetric")
    pushes = ("f - d*w - 2*Oy*w + round*inertia*w^2/x", "f - d*w + 2*Ox*w")
    in_plane = {
        "force": [
            formula(text, f=force[i], d=matrix[i][2], **parts) for i, text in enumerate(pushes)
        ],
        "drag": [row[:2] for row in drag[:2]] if isinstance(drag, list) else drag,
    }
    source = "f - a*u_x - b*u_y - 2*(Ox*u_y - Oy*u_x) - round*inertia*u_x*w/x + shear*nu*dx(w)/x"
    across = {
        "diffusivity": given["viscosity"],
        "capacity": given["capacity"],
        "advection": inertia,
        "reaction": formula(
            "d + F*speed + round*nu/x^2", d=matrix[2][2], F=given["forchheimer"], **parts
        ),
        "source": formula(source, f=force[2], a=matrix[2][0], b=matrix[2][1], **parts),
        "settling": [formula("shear*nu*w/x", **parts), 0.0] if parts["shear"] else None,
    }
    return in_plane, across


def _on_boundary(flow: FlowCondition | None) -> dict[str, Any]:
    """Return the keys of the third component's condition, where the flow's has a say in it."""
    if flow and isinstance(flow.velocity, list):
        # A total enters along the normal, which lies in the plane.
        return {"value": 0.0 if flow.is_total else flow.velocity[2]}
    if flow and flow.shear:
        return {"flux": formula("-s", s=flow.shear[2])}
    return {"flux": "exact"} if isinstance(flow, Traction) and flow.is_exact else {}


def _in_plane(table: Any) -> Any:
    """Return a table whose vectors of the flow have lost their third entry."""
    keys = (key for key, meaning in meanings(table).items() if meaning.of_flow)
    vectors = {key: getattr(table, key) for key in keys}
    return table.model_copy(update={k: v[:2] for k, v in vectors.items() if isinstance(v, list)})


class Swirl(Term):
    """`flow.components = 3` on a 2D mesh."""

    class FlowKeys(Table):
        components: Annotated[Whole, Field(ge=2, le=3)] | None = None
        """With 3, a 2D mesh also carries `u_z`: out of the plane, or the swirl round the axis. The
        flow's vectors then have three entries."""

    @override
    def check(self) -> None:
        case, spec = self.case, self.spec
        if not is_out_of_plane(spec):
            return
        if not case.means_built_in(SWIRL) or SWIRL in spec.definitions:
            raise case.error("flow.components", f"needs the name {SWIRL}, which the case has taken")
        for label in (label for label, region in spec.region.items() if region.solid):
            cause = "cannot go with flow.components = 3; mesh it out"
            raise case.error(f"region.{label}.solid", cause)
        for given in among(spec.conditions(), Traction):
            if any(isinstance(v, list) and not case.is_zero(v[2:]) for v in given.laws.values()):
                raise case.error(given.key, "its third entry must be 0; a slip wall takes a shear")

    @override
    def check_dimension(self, dimension: int) -> None:
        if (self.spec.flow.components or dimension) < dimension:
            raise self.case.error("flow.components", "a 3D mesh has three")
        if dimension == 3 and self.case.has_swirl:
            cause = "is for a 2D mesh, and this one is 3D; leave it out"
            raise self.case.error("flow.components", cause)

    @override
    def expanded(self, spec: Document) -> Document:
        if not is_out_of_plane(spec):
            return spec
        flow, (in_plane, across) = spec.flow, _split(spec, spec.flow)
        in_plane["rotation"] = flow.rotation and [0.0, 0.0, flow.rotation[2]]
        across |= {"initial": flow.initial[2] if flow.initial else None, "reference": 0.0}
        regions, by_region = dict(spec.region), {}
        for label, region in spec.region.items():
            if any(value is not None for _, value in region.flow):
                local, by_region[label] = _split(spec, region.flow)
                local_flow = region.flow.model_copy(update=local)
                regions[label] = region.model_copy(update={"flow": local_flow})
        changes = {
            "flow": _in_plane(flow).model_copy(update=in_plane),
            "region": regions,
            "boundary": {label: _in_plane(table) for label, table in spec.boundary.items()},
        }
        if exact := spec.exact:
            changes["exact"] = _in_plane(exact).model_copy(update={SWIRL: exact.velocity[2]})
        by_boundary = {n: _on_boundary(table.flow_condition) for n, table in spec.boundary.items()}
        return spec.model_copy(update=changes).with_scalar(SWIRL, across, by_region, by_boundary)

    @override
    def describe(self) -> Iterator[str]:
        if self.case.has_swirl:
            kind = "the swirl round the axis" if self.spec.mesh.axisymmetric else "out of the plane"
            yield f"The velocity has a third component, u_z, which is {kind}."
