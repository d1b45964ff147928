"""The registry of measured quantities. The summary, the history and the manual follow from it."""

import math
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override

from halocline.algebra.forms import CachedInterpolation
from halocline.host.parallel import total, value_range
from halocline.measure.crossings import Crossings
from halocline.measure.errors import exact_fields, measure_errors
from halocline.measure.fields import cell_integrals, mean_of
from halocline.measure.fluxes import Fluxes
from halocline.measure.forces import Forces
from halocline.measure.integrals import Integrals
from halocline.measure.quantity import Path, Quantity
from halocline.measure.radiation import NetRadiation
from halocline.measure.samples import extremes
from halocline.measure.surfaces import Regions, Surfaces
from halocline.measure.wall_units import WallUnits


class ScalarFlux(Quantity):
    """For each scalar and boundary, the net outward flux: diffusive, advective and settling."""

    key, before_limiting = "flux", True

    @override
    def prepare(self) -> None:
        self.fluxes = Fluxes(self.problem)

    @override
    def measure(self) -> dict[str, Any]:
        return self.fluxes.scalars()

    @override
    def functional(self, path: Path) -> Any:
        return self.fluxes.functional(*path)


class VolumeFlux(Quantity):
    """The outward flow through each boundary."""

    key = "volume_flux"

    @override
    def prepare(self) -> None:
        self.fluxes = Fluxes(self.problem, with_scalars=False)

    @override
    def measure(self) -> dict[str, Any]:
        return self.fluxes.volume()

    @override
    def functional(self, path: Path) -> Any:
        return self.fluxes.functional(None, *path)


class MassFlux(Quantity):
    """With a variable density, the outward mass through each boundary, in kg/s with `[fluid]`."""

    key, always, before_limiting = "mass_flux", False, True

    @override
    def prepare(self) -> None:
        if self.problem.model.density.varies:
            self.fluxes = Fluxes(self.problem, with_scalars=False, is_mass=True)

    @override
    def measure(self) -> dict[str, Any]:
        model = self.problem.model
        flows = self.fluxes.volume() if model.density.varies else {}
        return {name: float(model.reference_density) * flow for name, flow in flows.items()}


class GasPressure(Quantity):
    """With a variable density, that pressure in a closed domain, over its initial value."""

    key, always, before_limiting = "thermodynamic_pressure", False, True

    @override
    def measure(self) -> Any:
        return self.problem.distant.gas.value() if self.problem.distant.gas else None


class Velocity(Quantity):
    """The `max` and `rms` of the speed, over the fluid."""

    key = "velocity"

    @override
    def prepare(self) -> None:
        self._u = u = self.problem.symbols.velocity(self.problem.scalars)
        self._squares = cell_integrals(self.problem, ufl.inner(u, u))
        self._volume = self.problem.model.size_of(self.problem.model.fluid)

    @override
    def measure(self) -> dict[str, Any]:
        return {
            "max": value_range(self.problem.comm, self._speeds())[1],
            "rms": self._rms(),
        }

    def _speeds(self) -> np.ndarray:
        if not self.problem.case.has_swirl:
            return self.problem.flow.speeds()
        sums = self._at_nodes.values()
        return np.asarray(np.linalg.norm(sums[:, :-1], axis=1) / sums[:, -1])

    @cached_property
    def _at_nodes(self) -> CachedInterpolation:
        return self.samples.nodal.sum_at_nodes(list(self._u))

    def _rms(self) -> float:
        share = self._volume / self.problem.domain.parts.volume
        return math.sqrt(mean_of(self.problem, self._squares) / share)

    @override
    def functional(self, path: Path) -> Any:
        u, slope = self._u, fd.Constant(0.5 / ((self._rms() or 1.0) * self._volume))
        return slope * ufl.inner(u, u) * self.problem.model.dx if path == ("rms",) else None


class ScalarRange(Quantity):
    """The `min`, `max` and `mean` of each scalar, where it is present."""

    key = "scalars"

    @override
    def prepare(self) -> None:
        self._weights = {
            name: {
                unknown: self.problem.cached(form)
                for unknown, form in transport.by_equation(
                    transport.present * transport.psi * transport.dx
                ).items()
            }
            for name, transport in self.problem.transports.items()
        }

    @cached_property
    def _volumes(self) -> dict[str, float]:
        """Return each scalar's volume by its mean's own rule, as kelvin magnify any mismatch."""
        found = {}
        for name, transport in self.problem.transports.items():
            (form := self._weights[name][transport.scalar]).update()
            found[name] = float(total(self.problem.comm, form.tensor.dat.data_ro.sum()))
        return found

    @override
    def measure(self) -> dict[str, Any]:
        found = {}
        for name, weights in self._weights.items():
            transport, amount = self.problem.transports[name], 0.0
            values, held = transport.scalar.values(), transport.scalar.held
            if len(weights) > 1:
                function, domain = transport.function(), self.problem.domain
                is_present = ~domain.is_in(self.problem.model.assignment.absent[name])
                values = function.dat.data_ro[function.cell_node_map().values[is_present]]
            elif held is not None:
                values = np.delete(values, held)
            low, high = value_range(self.problem.comm, values)
            for unknown, form in weights.items():
                form.update()
                amount += float(
                    total(self.problem.comm, form.tensor.dat.data_ro @ unknown.values())
                )
            found[name] = {"min": low, "max": high, "mean": amount / self._volumes[name]}
        return found

    @override
    def functional(self, path: Path) -> Any:
        transport, share = self.problem.transports[path[0]], fd.Constant(1 / self._volumes[path[0]])
        return share * transport.c * transport.dx if path[1] == "mean" else None


class Probes(Quantity):
    """The velocity, pressure and scalars at each of `output.probes`."""

    key, always = "probes", False

    @override
    def measure(self) -> dict[str, Any]:
        return self.samples.probes()


class Planes(Quantity):
    """The flow (`volume`) and each scalar's flux across each of `output.planes`."""

    key, always = "planes", False

    @override
    def measure(self) -> dict[str, Any]:
        return self.samples.planes()


class Errors(Quantity):
    """With `[exact]`, the errors in the [scheme's norms](papers.md#errors)."""

    key, always, in_history = "errors", False, False

    @override
    def measure(self) -> dict[str, Any]:
        problem = self.problem
        return measure_errors(problem, exact_fields(problem)) if problem.data.exact else {}


class Lines(Quantity):
    """The extremes of each field along each of `output.lines`, and where they are."""

    key, always, in_history = "lines", False, False

    @override
    def measure(self) -> dict[str, Any]:
        return {name: extremes(profile) for name, profile in self.samples.lines().items()}


class ClosureFields(Quantity):
    """With a closure, the `min` and `max` of `eddy_viscosity` and of its other fields."""

    key, always, in_history = "turbulence", False, False

    @override
    def measure(self) -> dict[str, Any]:
        if not self.problem.turbulence:
            return {}
        fields, found = self.samples.nodal.update(), {}
        is_fluid = ~self.problem.domain.is_in(self.problem.model.assignment.solid)
        for name in self.problem.turbulence.fields():
            nodes = fields[name].cell_node_map().values[is_fluid]
            low, high = value_range(self.problem.comm, fields[name].dat.data_ro_with_halos[nodes])
            found[name] = {"min": low, "max": high}
        return found


QUANTITIES: list[type[Quantity]] = [
    *(ScalarFlux, VolumeFlux, Velocity, ScalarRange, Forces),
    *(MassFlux, GasPressure, NetRadiation, Surfaces, Regions),
    *(Integrals, Crossings, Probes, Planes, Errors, Lines, ClosureFields, WallUnits),
]


def manual_table() -> str:
    """Return the table of quantities in `docs/output.md`."""
    rows = (
        f"| `{kind.key}` | {str(kind.__doc__).rstrip('.')} | "
        f"{'yes' if kind.in_history else 'no'} |\n"
        for kind in QUANTITIES
    )
    return "| Key | Meaning | In the history |\n| --- | --- | --- |\n" + "".join(rows)
