"""The registry of measured quantities. The summary, the history and the manual follow from it."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override

from halocline.algebra.forms import CachedInterpolation
from halocline.expressions.parsing import SWIRL
from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.measure.crossings import Crossings
from halocline.measure.errors import exact_fields, measure_errors
from halocline.measure.fields import cell_integrals, mean_of
from halocline.measure.fluxes import Fluxes
from halocline.measure.forces import Forces
from halocline.measure.integrals import Integrals
from halocline.measure.samples import Samples, extremes
from halocline.measure.wall_units import WallUnits

Path = tuple[Any, ...]
"""The keys that lead from a quantity to one of its numbers."""


class Quantity(ABC):
    """An entry of the summary. A subclass's docstring is its line in the manual.

    A subclass sets `key`, defines `measure`, and is listed in `QUANTITIES`.

    Args:
        problem: The problem whose functions hold the state to measure.
        samples: Its output fields, and their values at probes, lines and planes.
    """

    key: str
    in_history = True
    """Whether it is measured at every step, or only at the end."""
    before_limiting = False
    """Whether it belongs to the root of the equations, and not to that within its bounds."""
    always = True
    """Whether the summary has its key even when there is nothing to measure."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self.problem, self.samples = problem, samples
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Build what serves every measurement."""

    @abstractmethod
    def measure(self) -> dict[str, Any]:
        """Return the entry, at the values that the problem's functions hold."""

    def functional(self, path: Path) -> Any:
        """Return a form that changes with the state as one entry does, or None."""
        return None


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


class Force(Quantity):
    """The vector that the fluid exerts on each boundary and solid region, per unit density."""

    key, before_limiting = "force", True

    @override
    def prepare(self) -> None:
        self._forces = Forces(self.problem, self.samples.nodal)

    @override
    def measure(self) -> dict[str, Any]:
        forces = self._forces.measure()
        if self.problem.case.has_swirl:
            for name, flux in self._fluxes.scalars()[SWIRL].items():
                forces[name].append(flux)
        return forces

    @cached_property
    def _fluxes(self) -> Fluxes:
        return Fluxes(self.problem)

    @override
    def functional(self, path: Path) -> Any:
        if path[1] == self.problem.domain.dimension:
            return self._fluxes.functional(SWIRL, path[0])
        return self._forces.functional(*path)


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
        transports, model = self.problem.transports, self.problem.model
        self._volumes = {
            name: model.size_of(transport.present) for name, transport in transports.items()
        }
        self._weights = {
            name: self.problem.cached(transport.psi * transport.dx)
            for name, transport in transports.items()
        }

    @override
    def measure(self) -> dict[str, Any]:
        found = {}
        for name, weights in self._weights.items():
            values = self.problem.transports[name].c.dat.data_ro
            held = self.problem.transports[name].scalar.held
            low, high = value_range(
                self.problem.comm, values if held is None else np.delete(values, held)
            )
            weights.update()
            amount = float(total(self.problem.comm, weights.tensor.dat.data_ro @ values))
            found[name] = {"min": low, "max": high, "mean": amount / self._volumes[name]}
        return found

    @override
    def functional(self, path: Path) -> Any:
        transport, share = self.problem.transports[path[0]], fd.Constant(1 / self._volumes[path[0]])
        return share * transport.c * transport.dx if path[1] == "mean" else None


class UserIntegrals(Quantity):
    """Each of `output.integrals`."""

    key, always = "integrals", False

    @override
    def prepare(self) -> None:
        self._integrals = Integrals(self.problem, self.samples.nodal)

    @override
    def measure(self) -> dict[str, Any]:
        return self._integrals.measure()

    @override
    def functional(self, path: Path) -> Any:
        return self._integrals.functional(*path)


class Fronts(Quantity):
    """Each of `output.crossings`: `x`, `y`, `z` and `distance` from its start, or nulls."""

    key, always = "crossings", False

    @override
    def prepare(self) -> None:
        self._crossings = Crossings(self.problem, self.samples)

    @override
    def measure(self) -> dict[str, Any]:
        return self._crossings.measure()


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
    """With `[exact]`, the errors in the [scheme's norms](schemes.md#errors)."""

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


class YPlus(Quantity):
    """With a closure, the `min`, `mean` and `max` of the wall cells' y+ on each no-slip wall."""

    key, always, in_history = "y_plus", False, False

    @override
    def prepare(self) -> None:
        self._units = WallUnits(self.problem) if self.problem.turbulence else None

    @override
    def measure(self) -> dict[str, Any]:
        return self._units.measure() if self._units else {}


QUANTITIES: list[type[Quantity]] = [
    *(ScalarFlux, VolumeFlux, Velocity, ScalarRange, Force),
    *(UserIntegrals, Fronts, Probes, Planes, Errors, Lines, ClosureFields, YPlus),
]


def manual_table() -> str:
    """Return the table of quantities in `docs/output.md`."""
    rows = (
        f"| `{kind.key}` | {str(kind.__doc__).rstrip('.')} | "
        f"{'yes' if kind.in_history else 'no'} |\n"
        for kind in QUANTITIES
    )
    return "| Key | Meaning | In the history |\n| --- | --- | --- |\n" + "".join(rows)
