"""A flux that follows the scalar on the true wall, which the law of the wall puts off the mesh."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, strip_variables

from halocline.host.parallel import on_any_rank
from halocline.mesh.facet_test import FacetTest
from halocline.model.model import Model
from halocline.physics.calculus import Expr

MOST_STEPS = 60
SETTLED = 1e-9
"""As a share of the scalar's spread."""


class TrueWall:
    """Solves `law(wall) = across_gap (value - wall)` for the wall's value.

    Newton's method finds each facet's mean of it. The forms take one more step from there, at each
    point, which also gives them their derivative.

    Args:
        model: The case on its mesh.
        name: The scalar.
        patches: Where the law holds.
        law: The outward flux, for a value on the wall.
        value: The scalar on the mesh's boundary.
        across_gap: The coefficient of transfer from there to the wall.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        patches: list[int],
        law: Callable[[Expr], Expr],
        value: Expr,
        across_gap: Expr,
    ) -> None:
        domain, self._scales = model.domain, model.scales.scalars[name]
        self._comm, self._facets = domain.comm, FacetTest(domain, 2)
        self._means = fd.Function(domain.facet_space).assign(self._scales.typical)
        varied = ufl.variable(self._means)
        slope = ufl.max_value(strip_variables(expand_derivatives(ufl.diff(law(varied), varied))), 0)
        at_mean, excess = law(self._means), value - self._means
        self.flux = across_gap * (at_mean + slope * excess) / (across_gap + slope)
        """The outward flux, as UFL."""
        terms = ufl.as_vector([across_gap * excess - at_mean, across_gap + slope])
        form = ufl.dot(terms, self._facets.test) * domain.ds(patches)
        self._terms = model.forms.cached(form, 2 * model.spec.scheme.degree + 2)

    def update(self) -> None:
        """Bring the facets' values up to date with the state that the functions hold."""
        for _ in range(MOST_STEPS):
            if not self._terms.update():
                return
            misfits, slopes = self._facets.rows(self._terms.tensor).T
            steps = np.nan_to_num(
                misfits / np.where(slopes > 0, slopes, np.inf), posinf=0, neginf=0
            )
            if not on_any_rank(
                self._comm, bool((abs(steps) > SETTLED * self._scales.spread).any())
            ):
                return
            self._means.dat.data[:] += steps
