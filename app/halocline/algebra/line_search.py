"""Shortening a Newton step for fields whose equations are those of a least energy."""

from collections.abc import Sequence

from petsc4py import PETSc

from halocline.algebra.system import System
from halocline.algebra.unknown import Unknown

_MOST_TRIALS = 8
_FLAT = 0.1
"""The search ends where the energy's slope is at most this share of that at the start."""


def shorten(system: System, unknowns: Sequence[Unknown], state: PETSc.Vec, step: PETSc.Vec) -> bool:
    """Shorten a step to about where these unknowns' residual stops pointing along it.

    PETSc's searches of this kind take all equations, and the flow's saddle point then misleads
    them.
    """
    residual = state.duplicate()
    residual.zeroEntries()

    def slope(share: float) -> float:
        system.residual(state - share * step, residual, unknowns)
        return float(residual.dot(step))

    first, last = slope(0.0), slope(1.0)
    if not first > 0 or last >= -_FLAT * first:
        return False
    low, high = 0.0, 1.0
    for _ in range(_MOST_TRIALS):
        found = slope(share := (low + high) / 2)
        if abs(found) <= _FLAT * first:
            break
        low, high = (share, high) if found > 0 else (low, share)
    step.scale(share)
    return True
