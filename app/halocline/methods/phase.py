"""Holding a steady pattern still, in a periodic box where nothing says where it lies.

Only the mesh then resists a shift, so feebly that Newton's steps along it are huge. They are kept
from shifting, and the equations get a drift at whatever speed balances the mesh's pull.
"""

import math
from functools import cached_property

import firedrake as fd
import numpy as np
from petsc4py import PETSc
from ufl import grad, inner

from halocline.algebra.forms import CachedForm
from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.measure.fields import cell_integrals
from halocline.mesh.box import box_cells, box_sides

FLAT = 1e-4
"""A state that changes along a period by less than this share of its spread has no pattern."""
RIPPLE = 0.01
"""Cells of unequal lengths along a period put waves of up to this share into an even state."""
FASTEST_DRIFT = 0.01
"""As a share of the typical speed. A faster one is no pull of the mesh, but a travelling wave."""


def free_axes(case: Case) -> list[int]:
    """Return the periodic axes along which nothing in a steady case varies."""
    spec, mesh = case.spec, case.spec.mesh
    if spec.time or spec.exact or not mesh.box or spec.solver.nonlinear == "picard":
        return []
    used = used_names(case, lambda key: not (key.startswith("output.") or key.endswith(".initial")))
    return ["xyz".index(axis) for axis in mesh.periodic or () if axis not in used]


class PhaseConditions:
    """The conditions that keep a pattern from shifting along those axes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, scales = problem, problem.model.scales
        self._forms = []
        terms = problem.model.user_terms
        is_placed = any("x" in terms.names_in(name) for name in (None, *problem.transports))
        self._axes = [] if is_placed else free_axes(problem.case)
        for axis in self._axes:
            slopes = {
                transport.scalar: (
                    problem.scalars[name].gradient[axis],
                    scales.scalars[name].spread,
                )
                for name, transport in problem.transports.items()
            }
            slopes = slopes or {
                problem.flow.velocity: (grad(problem.flow.u)[:, axis], scales.speed)
            }
            self._forms.append(
                {
                    unknown: (
                        problem.cached(inner(slope, unknown.test) * problem.model.dx),
                        size,
                    )
                    for unknown, (slope, size) in slopes.items()
                }
            )
        self._lengths: list[float] = []

    @cached_property
    def _amounts(self) -> list[tuple[CachedForm, float, float]]:
        """Return each field's integrals over the cells, with its typical value and its size."""
        problem, scales = self._problem, self._problem.model.scales
        fields = [
            (problem.transports[name].c, scalar.typical, scalar.spread)
            for name, scalar in scales.scalars.items()
        ]
        fields = fields or [(component, 0.0, scales.speed) for component in problem.flow.u]
        return [(cell_integrals(problem, field), level, size) for field, level, size in fields]

    def _has_only_ripple(self, axis: int) -> bool:
        """Tell whether the loaded state has no wave along a period but the mesh's own."""
        problem, sampler = self._problem, self._problem.model.sampler
        (low, high), count = box_sides(problem.case)[axis], box_cells(problem.case)[axis]
        turn = np.exp(2j * np.pi * (sampler.centres[:, axis] - low) / (high - low))
        rows = fd.FunctionSpace(problem.domain.mesh, "DG", 0).cell_node_map().values[:, 0]
        cell_means = [np.ones(len(rows))]
        for form, typical, size in self._amounts:
            form.update()
            means = (form.tensor.dat.data_ro[rows] / sampler.volumes - typical) / size
            # A pattern that is odd across the layer shows only in the square.
            cell_means += [means, means**2]
        weights = np.array(cell_means) * sampler.volumes / problem.domain.parts.volume
        moments = np.array([weights @ turn**waves for waves in range(count)])
        moments = total(problem.comm, moments.view(float)).view(complex)
        of_mesh = moments[1:, :1] / moments[0, 0]
        heights = abs(moments[1:] - of_mesh * moments[0])
        return bool(heights.max() < (RIPPLE if abs(of_mesh).max() > FLAT**2 else FLAT**2))

    def hold(self, state: PETSc.Vec) -> None:
        """Make the next solves keep the pattern where this state has it."""
        problem, system = self._problem, self._problem.system
        system.phases, self._lengths = [], []
        for axis, forms in zip(self._axes, self._forms, strict=True):
            system.load(state)
            drift, change = system.split.vector(), 0.0
            for unknown, (form, size) in forms.items():
                form.update()
                values = form.tensor.dat.data_ro.ravel().copy()
                if unknown.fixed:
                    values[unknown.boundary_entries()] = 0
                change += problem.comm.allreduce(abs(values).sum()) / size
                drift.array[system.slices[unknown]] = unknown.weight_value * values
            for earlier in system.phases:
                drift.axpy(-drift.dot(earlier), earlier)
            is_flat = change * problem.domain.length < FLAT * problem.domain.parts.volume
            is_flat = is_flat or self._has_only_ripple(axis)
            if not is_flat and 0 < (length := drift.norm()) < math.inf:
                system.phases.append(drift / length)
                self._lengths.append(length)

    def travels(self, state: PETSc.Vec) -> bool:
        """Tell whether a solution needs a drift that is too fast to be the mesh's doing."""
        system = self._problem.system
        if not (phases := system.phases):
            return False
        residual, system.phases = state.duplicate(), []
        system.residual(state, residual)
        system.phases = phases
        speeds = (
            abs(residual.dot(phase)) / n for phase, n in zip(phases, self._lengths, strict=True)
        )
        return bool(max(speeds) > FASTEST_DRIFT * self._problem.model.scales.speed)
