"""The norms in which the papers measure errors."""

from dataclasses import dataclass
from typing import Any

from ufl import div, grad, inner

from halocline.model.symbols import Expr


@dataclass(frozen=True)
class Norm:
    """The sum of (integral of density) ^ power over the parts."""

    parts: tuple[tuple[Expr, float], ...]
    measure: Any = None
    """None for the whole domain."""


def lebesgue(error: Expr, p: float = 2, measure: Any = None) -> Norm:
    return Norm(((inner(error, error) ** (p / 2 if p % 2 else int(p) // 2), 1 / p),), measure)


def sobolev(error: Expr) -> Norm:
    return Norm(((inner(error, error) + inner(grad(error), grad(error)), 1 / 2),))


def divergence(error: Expr, p: float = 2) -> Norm:
    """The norm of H(div) for p = 2; else the L2 norm plus the Lp norm of the divergence."""
    if p == 2:
        return Norm(((inner(error, error) + inner(div(error), div(error)), 1 / 2),))
    return Norm(lebesgue(error).parts + lebesgue(div(error), p).parts)
