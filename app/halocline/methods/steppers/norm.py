"""The size of a change of state, with no units."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.formulations.problem import Problem
from halocline.host.parallel import total

SLOWEST = 0.03
"""A flow that is slower than this share of the speed that its data suggest counts as that fast."""
OF_PEAK = 0.7
"""So does one below this share of its own peak, or an oscillation would halt at each reversal."""


class ChangeNorm:
    """The rms change of each scalar over its spread, and of the velocity over its own rms."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.closure_weight = 1.0
        """What the relative changes of a closure's scalars count for."""
        self.peak_speed = 0.0
        """The largest rms speed of the run so far."""
        self._fields = {unknown: fd.Function(unknown.space) for unknown in problem.evolving}

    @cached_property
    def _at_lobatto_nodes(self) -> np.ndarray:
        """Return each node's share of the volume, which in spectral elements is a quadrature."""
        problem = self._problem
        nodes = fd.FunctionSpace(problem.domain.mesh, "CG", problem.flow.degree + 1)
        (form := problem.cached(fd.TestFunction(nodes) * problem.model.dx)).update()
        return np.asarray(form.tensor.dat.data_ro)

    @cached_property
    def _squares(self) -> Any:
        problem = self._problem
        cells = fd.VectorFunctionSpace(problem.domain.mesh, "DG", 0, dim=len(self._fields))
        squares = ufl.as_vector([ufl.inner(field, field) for field in self._fields.values()])
        form = ufl.dot(squares, fd.TestFunction(cells)) * problem.model.dx
        return problem.cached(form, 2 * problem.case.spec.scheme.degree + 2)

    @property
    def _least(self) -> list[float]:
        model = self._problem.model
        spreads = (scalar.spread for scalar in model.current_scales.scalars.values())
        slowest = max(SLOWEST * model.scales.transient_speed, model.scales.noise_speed)
        # A flow with no capacity follows the scalars before limiting, and so jumps with the step.
        if self._problem.bounds and not model.scales.capacity:
            slowest = math.inf
        return [max(slowest, OF_PEAK * self.peak_speed), *spreads]

    def rms_speed(self, state: PETSc.Vec) -> float:
        """Return the rms of a state's velocity."""
        return float(self._rms(state)[0])

    def of_scalars(self, change: PETSc.Vec, state: PETSc.Vec) -> np.ndarray:
        """Return each scalar's rms change over its spread in a state."""
        return np.asarray(self._rms(change)[1:] / self._problem.spreads_in(state))

    def _rms(self, vector: PETSc.Vec) -> np.ndarray:
        problem = self._problem
        parts = [vector.array_r[problem.system.slices[unknown]] for unknown in self._fields]
        if problem.domain.shape.is_tensor:
            weights = self._at_lobatto_nodes
            by_node = (
                p.reshape(len(weights), u.width) for u, p in zip(self._fields, parts, strict=True)
            )
            sums = np.array([np.einsum("nc,nc->n", values, values) @ weights for values in by_node])
        else:
            for (unknown, field), values in zip(self._fields.items(), parts, strict=True):
                unknown.set_values(values, field)
            self._squares.update()
            sums = self._squares.tensor.dat.data_ro.reshape(-1, len(self._fields)).sum(axis=0)
        squares = total(problem.comm, sums) / problem.domain.parts.volume
        return np.asarray(np.sqrt(np.abs(squares)))

    def at(self, state: PETSc.Vec, slowest: float = 0.0) -> Callable[[PETSc.Vec], float]:
        """Return the norm for changes of a state: that of the field which changes most.

        A flow below the speed `slowest` counts as that fast.
        """
        scales = [max(self._rms(state)[0], self._least[0], slowest), *self._least[1:]]
        return lambda change: _finite(
            np.max([*(self._rms(change) / scales), *self._of_closure(change, state)])
        )

    def _of_closure(self, change: PETSc.Vec, state: PETSc.Vec) -> list[float]:
        slices = self._problem.system.slices
        return [
            self.closure_weight * part.relative_change(state.array_r[at], change.array_r[at])
            for part in self._problem.closure_transports
            for at in [slices[part.scalar]]
        ]

    def at_nodes(self, change: PETSc.Vec, state: PETSc.Vec) -> float:
        """Return about what `at` does, from the nodal values alone."""
        problem = self._problem
        parts = [problem.system.slices[unknown] for unknown in problem.evolving]
        entries = [state.array_r[parts[0]], *(change.array_r[part] for part in parts)]
        sums = np.array([problem.evolving[0].space.node_set.size, *(v @ v for v in entries)])
        nodes, *squares = total(problem.comm, sums)
        speed, *sizes = np.sqrt(np.array(squares) / nodes)
        least = self._least
        # The unknowns of a divergence-free velocity are no speeds.
        is_relative = problem.flow.is_divergence_free and math.isfinite(least[0])
        speed = speed + 1e-300 if is_relative else max(speed, least[0])
        shares = np.divide(sizes, [speed, *least[1:]])
        return _finite(np.max([*shares, *self._of_closure(change, state)]))

    def exceeds(self, change: PETSc.Vec, state: PETSc.Vec, size: float) -> bool:
        """Tell whether a change is above some size, at half the cost where it is small."""
        is_small = (self._rms(change) / self._least).max() <= size
        return not is_small and self.at(state)(change) > size


def _finite(size: float) -> float:
    return float(size) if math.isfinite(size) else math.inf
