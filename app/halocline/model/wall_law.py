"""One law of the wall for any y+: Spalding's (1961) for friction, and Kader's (1981) for a scalar.

The true wall is taken to lie a little outside the mesh. The fields on the mesh's boundary are then
those at that distance from it, and the law gives the fluxes across the gap as Robin conditions.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import ufl

from halocline.model.assignment import Assignment
from halocline.physics.calculus import Expr

KARMAN, INTERCEPT = 0.41, 5.2
GAP = 0.6
"""The true wall's distance from the mesh, in spacings of the wall cell's nodes."""
_NEWTON_STEPS = 3


def with_wall_laws(assignment: Assignment, walls: list[int]) -> Assignment:
    """Return the conditions, with those on some walls set apart as taking the law of the wall."""
    on_walls = [
        replace(condition, patches=shared)
        for condition in assignment.flow
        if (shared := [patch for patch in condition.patches if patch in walls])
    ]

    def parted(conditions: list[Any]) -> list[Any]:
        found = [condition for condition in conditions if not condition.takes_wall_law]
        for condition in (condition for condition in conditions if condition.takes_wall_law):
            found.append(replace(condition, patches=sorted({*condition.patches} - {*walls})))
            for wall in on_walls:
                shared = sorted({*condition.patches} & {*wall.patches})
                found.append(replace(condition, patches=shared, wall=wall))
        return [condition for condition in found if condition.patches]

    scalars = {name: parted(c) for name, c in assignment.scalars.items()}
    return replace(assignment, flow=parted(assignment.flow), scalars=scalars)


def _spalding_step(u_plus: Expr, reynolds: Expr) -> Expr:
    """Take one Newton step towards the u+ at which u+ y+ is this Reynolds number."""
    s, factor = KARMAN * u_plus, math.exp(-KARMAN * INTERCEPT)
    tail = ufl.exp(s) - 1 - s - s**2 / 2
    y_plus, slope = u_plus + factor * (tail - s**3 / 6), 1 + factor * KARMAN * tail
    return u_plus - ufl.ln(u_plus * y_plus / reynolds) / (1 / u_plus + slope / y_plus)


@dataclass(frozen=True)
class WallLaw:
    """The law on one wall, as UFL. `gap` is the distance to the true wall."""

    viscosity: Expr
    gap: Expr
    u_plus: Expr
    y_plus: Expr

    @classmethod
    def of(cls, viscosity: Expr, gap: Expr, reynolds: Expr, lagged_reynolds: Expr) -> "WallLaw":
        """Return the law for `speed gap / viscosity`.

        Only the last Newton step needs a derivative, so the others take a lagged copy of that.
        """
        u_plus = ufl.min_value(
            ufl.sqrt(lagged_reynolds), INTERCEPT + ufl.ln(1 + lagged_reynolds) / KARMAN
        )
        for number in [lagged_reynolds] * _NEWTON_STEPS + [reynolds]:
            u_plus = _spalding_step(u_plus, number)
        return cls(viscosity, gap, u_plus, reynolds / u_plus)

    @property
    def friction(self) -> Expr:
        """Return the wall's shear stress over the velocity that slips along it."""
        return self.viscosity / self.gap * self.y_plus / self.u_plus

    def transfer(self, diffusivity: Expr, advection: Expr, turbulent_prandtl: Expr) -> Expr:
        """Return a scalar's flux into the wall, over its excess above the wall's value."""
        carrying = abs(advection) * self.viscosity
        diffusivity = diffusivity + 1e-9 * carrying
        prandtl = carrying / diffusivity + 1e-9
        peclet = prandtl * self.y_plus
        blend = 0.01 * peclet**4 / (1 + 5 * prandtl**2 * peclet)
        level = (3.85 * prandtl ** (1 / 3) - 1.3) ** 2
        logarithmic = turbulent_prandtl / KARMAN * ufl.ln(prandtl * (1 + self.y_plus)) + level
        resistance = ufl.exp(-blend) + logarithmic / peclet * ufl.exp(-1 / (blend + 1e-3))
        return diffusivity / self.gap / resistance
