"""Holding a steady pattern still, in a periodic box where nothing says where it lies.

Only the mesh then resists a shift, so feebly that Newton's steps along it are huge. They are kept
from shifting, and the equations get a drift at whatever speed balances the mesh's pull.
"""

import math

from petsc4py import PETSc
from ufl import grad, inner

from halocline.algebra.forms import CachedForm
from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.formulations.problem import Problem

FLAT = 1e-4
"""A state that changes along a period by less than this share of its spread has no pattern."""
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
        for axis in () if is_placed else free_axes(problem.case):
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
                        CachedForm(
                            inner(slope, unknown.test) * problem.model.dx, problem.system.degree
                        ),
                        size,
                    )
                    for unknown, (slope, size) in slopes.items()
                }
            )
        self._lengths: list[float] = []

    def hold(self, state: PETSc.Vec) -> None:
        """Make the next solves keep the pattern where this state has it."""
        problem, system = self._problem, self._problem.system
        system.phases, self._lengths = [], []
        for forms in self._forms:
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
