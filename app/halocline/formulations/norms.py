"""The norms in which the papers measure errors."""

from dataclasses import dataclass
from typing import Any

from ufl import inner

from halocline.physics.calculus import Expr


@dataclass(frozen=True)
class Norm:
    """The sum of (integral of density) ^ power over the parts."""

    parts: tuple[tuple[Expr, float], ...]
    measure: Any = None
    """None for the whole domain."""


@dataclass(frozen=True)
class Error:
    """The difference of two fields, and that of their derivatives."""

    value: Expr
    derivative: Expr = None
    """The gradient of a velocity or scalar; the divergence of a stress or flux."""


def lebesgue(value: Expr, p: float = 2, measure: Any = None) -> Norm:
    """Return the Lp norm."""
    return Norm(((inner(value, value) ** (p / 2 if p % 2 else int(p) // 2), 1 / p),), measure)


def hilbert(error: Error) -> Norm:
    """Return the norm of H1 or of H(div), whichever the derivative belongs to."""
    density = inner(error.value, error.value) + inner(error.derivative, error.derivative)
    return Norm(((density, 1 / 2),))


def divergence(error: Error, p: float) -> Norm:
    """Return the L2 norm plus the Lp norm of the divergence."""
    return Norm(lebesgue(error.value).parts + lebesgue(error.derivative, p).parts)
