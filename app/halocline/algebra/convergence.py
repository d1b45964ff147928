"""How far a nonlinear solve has come, and whether round-off lets it go further."""

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from halocline.algebra.residual_sizes import ResidualSizes
from halocline.algebra.system import System
from halocline.algebra.unknown import Unknown

LOOSEST = 1e-6
"""Round-off never excuses a larger relative residual than this."""
NOISE = 10
"""A residual that has stopped falling is round-off, within this factor of the estimate."""


class Convergence:
    """The residuals of the present solve, relative to that of the state at rest."""

    def __init__(self, system: System, rest: PETSc.Vec) -> None:
        self._system, self.sizes = system, ResidualSizes(system, rest)
        self.scale = 1.0
        self.residuals: list[float] = []
        self.last_norms = self._largest_norms = np.zeros(len(system.split.parts))

    def begin(self, scale: float) -> None:
        """Start on a solve whose residuals are relative to this."""
        self.scale, self._largest_norms = scale, np.zeros(len(self._system.split.parts))

    def note(self, residual: PETSc.Vec, norm: float) -> None:
        """Take in an iterate's residual."""
        self.residuals.append(norm / self.scale)
        self._largest_norms = np.fmax(self._largest_norms, self._system.field_norms(residual))

    @property
    def gain(self) -> float:
        """Return the last residual over the one before; 1 if there is none."""
        before, now = [0.0, *self.residuals][-2:]
        return now / before if before else 1.0

    @property
    def reduction(self) -> float:
        """Return the last residual over the first."""
        return self.residuals[-1] / (self.residuals[0] or 1.0) if self.residuals else 1.0

    def has_stalled(self, span: int) -> bool:
        """Tell whether the residual has hardly fallen in so many iterations."""
        recent = self.residuals[-1 - span :]
        return len(self.residuals) > 1 + span and recent[-1] > 0.7 * recent[0]

    def unsolved_fields(self, state: PETSc.Vec, evolving: Sequence[Unknown]) -> dict[int, float]:
        """Return, for each field that the last solve left unsolved, a factor for its scale."""
        return self.sizes.unsolved_fields(state, evolving, self.last_norms, self._largest_norms)

    def round_off(self, state: PETSc.Vec, scale: float) -> float:
        """Return how far the last bits of a state move its residual.

        A temperature in kelvin that varies by a thousandth has few digits to spare.
        """
        norm = self.sizes.round_off_change(state).norm()
        return min(norm, LOOSEST * scale) if math.isfinite(norm) else 0.0

    def is_at_round_off(self, state: PETSc.Vec, norm: float) -> bool:
        """Tell whether a residual is round-off, by an estimate at this very state.

        The estimate at a first guess is too small where that is zero, or simply far off.
        """
        return norm <= LOOSEST * self.scale and norm <= NOISE * self.round_off(state, self.scale)
