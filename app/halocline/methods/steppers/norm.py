"""The size of a change of state, with no units."""

import math

import numpy as np
import ufl
from petsc4py import PETSc

from halocline.algebra.forms import CachedForm
from halocline.formulations.problem import Problem

SLOWEST = 0.03
"""A flow that is slower than this share of the speed that its data suggest counts as that fast."""


class ChangeNorm:
    """The rms change of each scalar over its spread, and of the velocity over its own rms."""

    def __init__(self, problem: Problem) -> None:
        self._problem, degree = problem, 2 * problem.case.spec.scheme.degree + 2
        self._masses = {
            unknown: CachedForm(ufl.inner(unknown.trial, unknown.test) * problem.model.dx, degree)
            for unknown in problem.evolving
        }
        self._work: dict[CachedForm, tuple[PETSc.Vec, PETSc.Vec]] = {}

    def _rms(self, vector: PETSc.Vec, fields: int | None = None) -> np.ndarray:
        squares = []
        for unknown, mass in list(self._masses.items())[:fields]:
            if mass not in self._work:
                mass.update()
                self._work[mass] = mass.matrix.createVecs()
            own, image = self._work[mass]
            own.array[:] = vector.array_r[self._problem.system.slices[unknown]]
            mass.matrix.mult(own, image)
            squares.append(abs(own.dot(image)))
        return np.sqrt(np.array(squares) / self._problem.domain.parts.volume)

    def __call__(self, change: PETSc.Vec, state: PETSc.Vec) -> float:
        """That of the field which changes most; infinite if anything is not a number."""
        scales = self._problem.model.scales
        speed = max(self._rms(state, 1)[0], SLOWEST * scales.speed)
        spreads = (own.spread for own in scales.scalars.values())
        size = float((self._rms(change) / [speed, *spreads]).max())
        return size if math.isfinite(size) else math.inf
