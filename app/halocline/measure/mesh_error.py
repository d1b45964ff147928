"""A rough estimate of the mesh's error in a steady run's fluxes and forces, with no solve.

The relative error of a flux that the scheme conserves goes as the square of the fields' relative
errors in their energy norms.
"""

import math
from typing import Any

import firedrake as fd
import numpy as np

from halocline.expressions.parsing import SWIRL
from halocline.formulations.problem import Problem
from halocline.measure.goals import Goal, numbers
from halocline.measure.quantity import Path
from halocline.measure.recovery import GradientRecovery
from halocline.mesh.domain import least_at_nodes
from halocline.model.assignment import patches_under
from halocline.physics.conditions.base import Condition, among
from halocline.physics.conditions.scalar_primitives import Dirichlet

HALF_CARRIED = 2.0
"""At this Peclet number, half of the flow's error reaches a scalar."""


class RoughEstimate:
    """The rough errors of a state's fluxes and forces.

    Args:
        problem: The problem that was solved.
        fields: The state's output fields.
        measured: The state's entries of the summary.
    """

    def __init__(
        self, problem: Problem, fields: dict[str, fd.Function], measured: dict[str, Any]
    ) -> None:
        self._problem, self._fields, self._measured = problem, fields, measured
        self._recovery, model = GradientRecovery(problem, fields), problem.model
        self._is_fluid = ~problem.domain.is_in(model.assignment.solid)
        self._eddy = self._eddy_viscosity() if problem.turbulence else 0.0
        self._speed = measured["velocity"]["rms"]

    def _eddy_viscosity(self) -> np.ndarray:
        field = self._fields[
            "eddy_viscosity" + "_" * ("eddy_viscosity" in self._problem.transports)
        ]
        by_cell = field.dat.data_ro_with_halos[field.cell_node_map().values]
        return np.asarray(by_cell.mean(axis=1).clip(min=0))

    def _coefficient(self, scalar: str | None, key: str) -> np.ndarray:
        """Return a coefficient in each cell, for the typical scalars; a matrix's mean diagonal."""
        model = self._problem.model
        matrices = model.sampler.in_cells(scalar, key, model.scales.typical, rank=2)
        return np.asarray(np.nan_to_num(np.einsum("cii->c", matrices)) / model.dimension)

    def _away_from_corners(self) -> np.ndarray:
        """Tell for each cell whether it is clear of all places where two given velocities meet.

        The stress has no bound there, but the flow that carries the scalars is hardly affected.
        """
        domain, assignment = self._problem.domain, self._problem.model.assignment
        walls: list[Condition] = [*assignment.velocities]
        if len(walls) < 2 and self._problem.case.has_swirl:
            walls = [*among(assignment.scalars[SWIRL], Dirichlet)]
        if len(walls) < 2:
            return np.ones(len(domain.cell_vertices), dtype=bool)
        vertices = fd.FunctionSpace(domain.mesh, "CG", 1)
        count = np.zeros(vertices.node_set.total_size)
        for wall in walls:
            marks, (cells, sides) = np.ones(domain.cell_vertices.shape), domain.sides(wall.patches)
            marks[cells[:, None], domain.shape.sides[sides]] = 0
            count += least_at_nodes(vertices, marks) == 0
        return np.asarray((count[vertices.cell_node_map().values] < 2).all(axis=1))

    def _of_flow(self) -> tuple[float, float]:
        """Return the flow's relative error, and the error of a force."""
        problem, sampler = self._problem, self._problem.model.sampler
        if self._speed <= problem.model.scales.noise_speed:
            return 0.0, 0.0
        viscosity = self._coefficient(None, "viscosity")
        whole = (viscosity + self._eddy) * self._is_fluid
        names, is_regular = (
            ["velocity", *[SWIRL] * problem.case.has_swirl],
            self._away_from_corners(),
        )
        energies = [self._recovery.energy(name, whole, viscosity, is_regular) for name in names]
        velocity = self._fields["velocity"]
        squares = (velocity.dat.data_ro_with_halos[velocity.cell_node_map().values] ** 2).sum(2)
        drag = self._coefficient(None, "drag") * squares.mean(axis=1) * sampler.volumes
        error = problem.flow.error_factor * sum(energy.of_error for energy in energies)
        dissipation = sum(energy.whole for energy in energies) + sampler.total(drag)
        return error / (dissipation or math.inf), error / self._speed

    def _of_scalar(self, name: str, of_flow: float) -> float:
        """Return the relative error of a scalar's fluxes."""
        problem, model = self._problem, self._problem.model
        if problem.case.has_swirl and name == SWIRL:
            return of_flow
        scales, length = model.current_scales.scalars[name], problem.domain.length
        whole = molecular = self._coefficient(name, "diffusivity")
        if model.spec.turbulence:
            prandtl = problem.case.number(model.spec.turbulence.prandtl_of(name))
            whole = molecular + abs(self._coefficient(name, "advection")) * self._eddy / prandtl
        energy = self._recovery.energy(name, whole, molecular)
        # A scalar that hardly varies has gradients of round-off.
        least = scales.diffusivity * (1e-6 * scales.spread / length) ** 2
        least *= problem.domain.parts.volume
        slow = HALF_CARRIED * scales.diffusive_speed
        carried = self._speed**2 / (self._speed**2 + slow**2 or 1.0) * bool(scales.advection)
        factor = problem.transports[name].error_factor
        return factor * energy.of_error / (energy.whole + least or math.inf) + carried * of_flow

    def _is_decided(self, name: str, boundary: str) -> bool:
        """Tell whether the data and the balance alone give a scalar's flux through a boundary."""
        problem, model, parts = self._problem, self._problem.model, self._problem.domain.parts
        if boundary not in parts.boundaries.patches:
            return False
        conditions, sampler = model.assignment.scalars[name], model.sampler
        unknown = (
            c for c in conditions if c.given_flux is None or model.case.follows_state(c.given_flux)
        )
        free = {*patches_under(unknown)}
        sources = [law for _, law, _ in sampler.pieces(name, "source")]
        has_sinks = model.case.follows_state(sources) or name in model.user_terms
        has_sinks |= any(law for _, law, _ in sampler.pieces(name, "reaction"))
        has_sinks |= (
            bool(model.assignment.faces[name]) or not problem.transports[name].is_conservative
        )
        its = free & {*parts.boundaries.patches[boundary]}
        return not its or (its == free and not has_sinks)

    def errors(self) -> dict[Path, float]:
        """Return the absolute error of each flux and force, by its path in the summary."""
        problem, measured = self._problem, self._measured
        (of_flow, of_force), found = self._of_flow(), dict[Path, float]()
        buoyant, of_weight = problem.model.sampler.names_in_flow(), 0.0
        for name, fluxes in measured["flux"].items():
            share, level = self._of_scalar(name, of_flow), problem.model.carried_level(name)
            of_weight = max(of_weight, share * (name in buoyant))
            for boundary, flux in fluxes.items():
                size = abs(flux - level * measured["volume_flux"].get(boundary, 0.0))
                found["flux", name, boundary] = (
                    share * size * (not self._is_decided(name, boundary))
                )
        for path, _ in numbers(measured.get("force", {}), ("force",)):
            size = float(np.linalg.norm(measured["force"][path[1]]))
            found[path] = of_force + of_weight * size
        return {path: float(error) for path, error in found.items()}

    def worst(self, errors: dict[Path, float]) -> tuple[Path, float]:
        """Return the default goal's entry with the largest of those errors, and its share."""
        values = dict(numbers(self._measured))
        return Goal(self._problem, None).worst(values, dict.fromkeys(values, 0.0) | errors)
