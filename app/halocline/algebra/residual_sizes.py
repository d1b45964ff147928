"""What a residual is compared with: its size at rest, and its round-off."""

import math
import sys
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from halocline.algebra.system import System
from halocline.algebra.unknown import Unknown


class ResidualSizes:
    """The sizes by which a system's residual is judged, given its state of rest."""

    def __init__(self, system: System, rest: PETSc.Vec) -> None:
        self._system, self._rest = system, rest

    def scale(self) -> float:
        """Return the scalars' residual at rest, or 1 if that is more.

        The equations are weighted to be of order 1. The flow's residual at rest is left out, as
        it holds the pressure's level and the hydrostatic force, which move nothing.
        """
        system, rest, residual = self._system, self._rest.copy(), self._rest.duplicate()
        system.impose(rest, weak_too=True)
        penalties = [factor for unknown in system.equations for factor in unknown.penalties]
        for factor in penalties:
            factor.assign(0.0)
        system.residual(rest, residual)
        for factor in penalties:
            factor.assign(1.0)
        norm = float(np.linalg.norm(system.field_norms(residual)[:-1]))
        return max(norm, 1.0) if math.isfinite(norm) else 1.0

    def loads(self, state: PETSc.Vec, at_rest: Sequence[Unknown]) -> np.ndarray:
        """Return each field's residual norm at a state, with some unknowns put at rest."""
        system, rest, residual = self._system, state.copy(), state.duplicate()
        for part in (system.slices[unknown] for unknown in at_rest):
            rest.array[part] = self._rest.array_r[part]
        system.impose(rest)
        system.residual(rest, residual)
        system.load(state)
        return system.field_norms(residual)

    def round_off_change(self, state: PETSc.Vec) -> PETSc.Vec:
        """Return the change of the residual when the last bits of a state change."""
        perturbed, moved = state.copy(), state.duplicate()
        perturbed.array[::2] *= 1 + 2 * sys.float_info.epsilon
        self._system.residual(perturbed, moved)
        self._system.residual(state, perturbed)
        moved.axpy(-1, perturbed)
        return moved

    def unsolved_fields(
        self, state: PETSc.Vec, evolving: Sequence[Unknown], last: np.ndarray, largest: np.ndarray
    ) -> dict[int, float]:
        """Find the fields that passed a solve's test only because their weight is small.

        Such a field's residual did not fall, is far above round-off, and is as large as it would be
        with the field at rest.

        Args:
            state: The solution.
            evolving: Each field's own unknown, in the order of the splits.
            last: Each field's residual norm at the end of the solve.
            largest: Each field's largest residual norm during the solve.

        Returns:
            For each such field's place, the factor by which its scale should shrink.
        """
        system, found = self._system, {}
        suspects = np.flatnonzero(last > 0.5 * largest)
        for place in (place for place in suspects.tolist() if last[place] > 0):
            norm, load = last[place], self.loads(state, [evolving[place]])[place]
            if norm > 0.1 * load:
                noise = system.field_norms(self.round_off_change(state))[place]
                if (factor := max(load, norm, 1e8 * noise)) < 0.1 and norm > 1e3 * noise:
                    found[place] = float(factor)
            system.load(state)
        return found
