"""The weights that take the units off the equations, so that all fields count alike."""

import math
from collections.abc import Sequence

import firedrake as fd

from halocline.algebra.unknown import Unknown
from halocline.formulations.closure_transport import ClosureTransport
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.base import Transport


class Weights:
    """Sets the `weight` and the `stiffness` of the unknowns of some formulations."""

    def __init__(self, parts: Sequence[FlowFormulation | Transport | ClosureTransport]) -> None:
        self._parts, self._model = parts, parts[0].model
        self._first_step_rates = [float(part.step_rate) for part in parts]

    def fit(self) -> None:
        """Fit them to the model's present scales."""
        domain = self._model.domain
        for part, step_rate in zip(self._parts, self._first_step_rates, strict=True):
            # The weights must be the same after a resume, whatever the step was when they were set.
            present = float(part.step_rate)
            part.step_rate.assign(step_rate)
            stiffnesses, energy = part.stiffnesses(fd.Constant(domain.spacing)), part.energy()
            for unknown in part.unknowns:
                # With every coefficient zero there is no size, and any serves.
                mean = self._model.mean(stiffnesses[unknown]) or 1.0
                unknown.stiffness = mean * self._size(unknown)
                unknown.weight.assign(
                    1 / math.sqrt(unknown.stiffness * energy * domain.parts.volume)
                )
            part.step_rate.assign(present)

    def _size(self, unknown: Unknown) -> float:
        """Return the squared norm of a typical basis function."""
        domain = self._model.domain
        # The unknowns of a subspace are values, even where its functions are RT fields.
        is_flux = unknown.is_piola_mapped and not unknown.subspace
        power = 2 - domain.dimension if is_flux else domain.dimension
        return float(domain.spacing**power * domain.parts.mean_circumference)
