"""The distant terms that a problem has."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd

from halocline.formulations.base import TimeDerivative
from halocline.formulations.distant.inflow import Inflow
from halocline.formulations.distant.pressures import MeanPressure, ThermodynamicPressure
from halocline.formulations.flow.base import FlowFormulation
from halocline.formulations.transport.base import Transport


class DistantTerms:
    """A problem's fans, pressure levels and radiation. It is false if there are none.

    Args:
        flow: The flow's formulation, with its `scalars`.
        transports: Each scalar's.
        ddt: The time derivative.
        pressure_level: What is taken from the pressure that a force uses.
    """

    def __init__(
        self,
        flow: FlowFormulation,
        transports: Mapping[str, Transport],
        ddt: TimeDerivative,
        pressure_level: fd.Constant,
    ) -> None:
        model, scalars = flow.model, flow.scalars
        openings = (given for given in model.assignment.openings if given.follows_its_flow)
        self._terms: list[Any] = [Inflow(flow, opening) for opening in openings]
        self.gas: ThermodynamicPressure | None = None
        self.radiation: Any = None
        if model.density.varies:
            rates = {name: part.from_unknowns(ddt) for name, part in transports.items()}
            self.gas = ThermodynamicPressure(flow.data, scalars, rates, flow.quadrature_degree)
            self._terms += [self.gas] * self.gas.is_needed
        if model.force_uses_pressure and model.is_closed:
            self._terms.append(MeanPressure(flow, pressure_level))
        if model.has_radiation:
            from halocline.formulations.distant.radiation import RadiatingSurfaces

            self.radiation = RadiatingSurfaces(transports["T"], scalars)
            self._terms.append(self.radiation)

    def __bool__(self) -> bool:
        return bool(self._terms)

    def update(self) -> None:
        """Bring them up to date with the functions."""
        for term in self._terms:
            term.update()
