"""The times and the penalty of the stabilised scheme, from the shape of each cell."""

import numpy as np
import ufl
from ufl import dot, inner

from halocline.model.model import Model
from halocline.physics.calculus import Expr

DIFFUSIVE_WEIGHT = 12
"""With this, the time stays below the bound that the inverse estimate sets on quadratic cells."""


class Metric:
    """The metric of the map from a regular simplex of side 2, at the scheme's degree k.

    Unlike that of the reference cell, it does not depend on the order of a cell's corners.
    """

    def __init__(self, model: Model, k: int) -> None:
        d, inverse, degree = model.dimension, ufl.JacobianInverse(model.mesh), k + 1
        regular = ufl.as_matrix((2 * degree**2 * (1 + np.eye(d))).tolist())
        self.tensor = inverse.T * regular * inverse
        self.trace_constant = degree * (degree + d - 1)
        """Bounds a gradient's square on a facet by that in the cell, over the cell's height."""

    def rate(self, carrier: Expr, diffusivity: Expr, damping: Expr) -> Expr:
        """Return one over the stabilisation time of Shakib, Hughes and Johan (1991)."""
        advective = dot(carrier, self.tensor * carrier)
        diffusive = DIFFUSIVE_WEIGHT * diffusivity**2 * inner(self.tensor, self.tensor)
        return ufl.sqrt(advective + diffusive + (2 * damping) ** 2 + 1e-100)


def divergence_of(coefficient: Expr, molecular: Expr, field: Expr) -> Expr:
    """Return div(coefficient grad field), for a number or a matrix.

    Only its `molecular` part is differentiated: the slope of an eddy viscosity is too rough.
    """
    slope = ufl.grad(field)
    if coefficient.ufl_shape:
        return ufl.div(dot(molecular, slope)) + inner(coefficient - molecular, ufl.grad(slope))
    return coefficient * ufl.div(slope) + dot(slope, slope_of(molecular, field))


def slope_of(coefficient: Expr, field: Expr) -> Expr:
    """Return a coefficient's gradient. UFL refuses that of a constant, which has no mesh."""
    if ufl.domain.extract_domains(coefficient):
        return ufl.grad(coefficient)
    return ufl.zero(ufl.grad(field).ufl_shape[-1])
