"""UFL, which is imported when it is first used, and a few operations that it lacks."""

import importlib
from typing import Any

Expr = Any
"""A UFL expression."""


class _LateUfl:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("ufl"), name)


ufl: Any = _LateUfl()


def is_zero(value: Expr) -> bool:
    """Tell whether an expression is zero as it is written."""
    return isinstance(value, ufl.constantvalue.Zero)


def magnitude(vector: Expr) -> Expr:
    """Return the Euclidean norm, with a derivative at zero, where Newton's method starts."""
    return ufl.sqrt(ufl.inner(vector, vector) + 1e-100)


def times(coefficient: Expr, vector: Expr) -> Expr:
    """Return a number or a matrix applied to a vector."""
    return ufl.dot(coefficient, vector) if coefficient.ufl_shape else coefficient * vector


def isotropic(coefficient: Expr) -> Expr:
    """Return a matrix's mean eigenvalue, or a number as it is."""
    return ufl.tr(coefficient) / coefficient.ufl_shape[0] if coefficient.ufl_shape else coefficient


def derivative(value: Expr, variable: Expr) -> Expr:
    """Return the derivative of an expression by a `ufl.variable` in it."""
    algorithms = importlib.import_module("ufl.algorithms")
    return algorithms.strip_variables(algorithms.expand_derivatives(ufl.diff(value, variable)))
