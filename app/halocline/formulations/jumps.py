"""Terms on facets, for fields that jump there.

Diffusion is by symmetric interior penalty, with the weighted averages of Ern, Stephansen and Zunino
(2009), so that a coefficient may jump by any factor, or vanish on one side.
"""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import ufl
from ufl import dot, inner

from halocline.formulations.base import term
from halocline.host.parallel import value_range
from halocline.mesh.domain import weighted
from halocline.model.model import Model
from halocline.physics.calculus import Expr, is_zero

Law = Callable[[Expr], Expr]
"""The diffusive flux or viscous stress of a gradient, with the coefficient as it stands."""


def jump(field: Expr) -> Expr:
    """Return [field], its value on the + side of a facet less that on the - side."""
    return field("+") - field("-")


def inflow(speed: Expr) -> Expr:
    """Return an outward speed where it is negative, and zero elsewhere."""
    return (speed - abs(speed)) / 2


class Jumps:
    """The facet terms of discontinuous Galerkin forms, at the scheme's degree k."""

    def __init__(self, model: Model, k: int) -> None:
        mesh, domain, degree = model.mesh, model.domain, k + 1
        self.n, self.dS = model.normal, domain.dS
        self.penalty = (degree + 1) ** 2 * model.dimension * domain.inverse_height
        farthest = value_range(domain.comm, abs(domain.vertices))[1]
        offset = fd.Constant(1e-10 * domain.extent + 1e-13 * farthest)
        position = ufl.SpatialCoordinate(mesh)
        self._inwards = {position: position - offset * self.n}

    def from_inside(self, coefficient: Expr) -> Expr:
        """Return a coefficient as each cell sees it, though `if(x < 1, ...)` jumps on a facet."""
        return ufl.replace(coefficient, self._inwards)

    def normal_part(self, coefficient: Expr) -> Expr:
        """Return n.K n for a matrix K, or a number as it is."""
        return dot(self.n, dot(coefficient, self.n)) if coefficient.ufl_shape else coefficient

    def _mean(self, size: Expr | None) -> Callable[[Expr, Expr], Expr]:
        if size is None:
            return lambda plus, minus: (plus + minus) / 2
        size = self.normal_part(self.from_inside(size)) + 1e-100
        share = size("-") / (size("+") + size("-"))
        # Not one less the other share, which would lose a small one to round-off.
        other = size("+") / (size("+") + size("-"))
        return lambda plus, minus: share * plus + other * minus

    def between(self, indicator: Expr) -> Any:
        """Return the measure of the facets with the indicator 1 on both sides."""
        return (
            self.dS
            if isinstance(indicator, int)
            else weighted(self.dS, indicator("+") * indicator("-"))
        )

    def on_faces(self, fluid: Expr, integrand: Callable[[str, str], Expr]) -> Any:
        """Return an integral over the solids' faces, from the fluid's side and the solid's."""
        sides = (fluid(wet) * (1 - fluid(dry)) * integrand(wet, dry) for wet, dry in ("+-", "-+"))
        return term(sum(sides), self.dS)

    def diffusion(
        self,
        law: Law,
        coefficient: Expr,
        size: Expr | None,
        u: Expr,
        v: Expr,
        dS: Any = None,
        test_law: Law | None = None,
    ) -> Any:
        """Return the interior penalty terms, with the averages of Ern, Stephansen and Zunino.

            <penalty {coefficient} [u], [v]> - <{law(grad u).n}, [v]> - <{law(grad v).n}, [u]>

        `size` is the coefficient for typical scalars; None if that is the same everywhere.
        """
        if is_zero(coefficient):
            return 0
        mean = self._mean(size)

        def across(field: Expr, law: Law) -> Expr:
            normal_flux = dot(law(ufl.grad(field)), self.n)
            return mean(normal_flux("+"), -normal_flux("-"))

        normal_coefficient = self.normal_part(coefficient)
        stiffness = ufl.avg(self.penalty) * mean(normal_coefficient("+"), normal_coefficient("-"))
        consistency = inner(across(u, law), jump(v)) + inner(across(v, test_law or law), jump(u))
        return (stiffness * inner(jump(u), jump(v)) - consistency) * (dS or self.dS)

    def wall_flux(self, law: Law, coefficient: Expr, u: Expr, gap: Expr) -> Expr:
        """Return what diffuses out where the field is given, and misses that by `gap`."""
        return 2 * self.penalty * self.normal_part(coefficient) * gap - dot(
            law(ufl.grad(u)), self.n
        )

    def wall_symmetry(self, law: Law, v: Expr, gap: Expr, measure: Any) -> Any:
        """Return -<law(grad v).n, gap>, which makes Nitsche's wall terms symmetric."""
        return term(-inner(dot(law(ufl.grad(v)), self.n), gap), measure)

    def upwinding(self, speed: Expr, u: Expr, v: Expr, share: float) -> Any:
        """Return the upwind flux terms (Reed and Hill, 1973), for an outward `speed` s.

        With `share` 1, the conservative form, they are <{s u} + abs(s) [u] / 2, [v]>. With 0 they
        are those of the convective form, and otherwise a mixture.
        """
        carried = (speed("+") * u("+") - speed("-") * u("-")) / 2
        avg_test_flux = (speed("+") * v("+") - speed("-") * v("-")) / 2
        tested = ufl.avg(abs(speed)) * jump(v) if share else jump(abs(speed) * v)
        damping = inner(jump(u), tested) / 2
        central = share * inner(carried, jump(v)) - (1 - share) * inner(jump(u), avg_test_flux)
        return term(central + damping, self.dS)
