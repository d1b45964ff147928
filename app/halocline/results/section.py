"""What the pictures show of the fields."""

from collections.abc import Iterator
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from halocline.case.case import Case
from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure.heat_balance import units_of
from halocline.results.raster import PIXELS, Cut, Raster

_MOST_SCALARS = 10


@dataclass
class View:
    """On rank 0, images by row and column. NaN is outside the domain, or in a solid."""

    panels: dict[str, np.ndarray]
    """The scalars, or else the pressure; any eddy viscosity; and last the speed."""
    arrows: np.ndarray
    is_inside: np.ndarray


class Section:
    """The plane that the pictures show: the domain or, in 3D, a slice through what is heated."""

    def __init__(
        self, problem: Problem, velocity: fd.Function, pixels: int = PIXELS, cut: Cut | None = None
    ) -> None:
        self._problem = problem
        if problem.domain.dimension == 3 and not cut:
            cut = Cut.across(axis := _quietest_axis(problem, velocity), focus_of(problem)[axis])
        self.raster = Raster(problem.domain, cut, pixels)

    def _within(self, indicator: object, image: np.ndarray) -> np.ndarray:
        if isinstance(indicator, int):
            return image
        return np.where(self.raster.image([indicator]) > 0.5, image, np.nan)

    def view(self, fields: dict[str, fd.Function]) -> View:
        """Return the images of the scalars and the flow."""
        model, raster = self._problem.model, self.raster
        names = list(self._problem.transports)[:_MOST_SCALARS] or ["pressure"]
        panels = {
            name: self._within(
                model.scalar_indicators.get(name, model.fluid), raster.image([fields[name]])
            )[..., 0]
            for name in names
        }
        if self._problem.turbulence:
            name = list(self._problem.turbulence.fields())[-1]
            panels[name] = self._within(model.fluid, raster.image([fields[name]]))[..., 0]
        whole = raster.image([fields["velocity"]])
        velocity = self._within(model.fluid, whole)
        panels["speed" + " " * ("speed" in panels)] = np.linalg.norm(velocity, axis=2)
        units = units_of(self._problem)
        units |= {"speed": units["velocity"], "eddy_viscosity": "m^2/s"} if units else {}
        panels = {f"{n} ({units[n]})" if n in units else n: image for n, image in panels.items()}
        return View(
            panels,
            velocity[..., : raster.axes.shape[1]] @ raster.axes.T,
            np.isfinite(whole[..., 0]),
        )


def upright_axis(case: Case, dimension: int) -> int:
    """Return the axis of a case's force; the last if it has none."""
    forced = [
        axis for axis, entry in enumerate(case.spec.flow.force or ()) if not case.is_zero(entry)
    ]
    return min(forced[-1] if forced else dimension, dimension - 1)


def _heated(problem: Problem) -> Iterator[np.ndarray]:
    """Yield this rank's places in each thing that drives a scalar, the most telling first."""
    domain, assignment, case = problem.domain, problem.model.assignment, problem.case
    centres = domain.vertices[domain.cell_vertices].mean(axis=1)
    for (patches, _), region in zip(assignment.regions, case.written.region.values(), strict=False):
        if any(table.supply or table.source for table in region.scalars.values()):
            yield centres[domain.is_in(patches)]
    conditions = [
        c
        for n in assignment.scalars
        for c in (*assignment.scalars[n], *assignment.faces[n].values())
    ]
    for given in conditions:
        if given.given_flux is not None and not case.is_zero(given.given_flux):
            yield domain.facets(given.patches).centres
    yield centres[domain.is_in(assignment.solid)]
    for given in (c for c in conditions if c.level is not None and not c.needs_flow):
        yield domain.facets(given.patches).centres


def focus_of(problem: Problem) -> list[float]:
    """Return where to cut each axis: through the first heated thing that is narrow along it."""
    comm = problem.comm
    ends = np.array([value_range(comm, axis) for axis in problem.domain.vertices.T])
    found: dict[int, float] = {}
    for places in _heated(problem):
        if not len(sample := np.concatenate(comm.allgather(places[:: len(places) // 2000 + 1]))):
            continue
        shares = (np.quantile(sample, [0.02, 0.5, 0.98], axis=0) - ends[:, 0]) / np.ptp(
            ends, axis=1
        )
        for axis, (low, middle, high) in enumerate(shares.T):
            is_central = abs(low + high - 1) < 0.25 * (high - low)
            if high - low < 0.7 and 1e-6 < middle < 1 - 1e-6:
                found.setdefault(axis, 0.5 if is_central else round(middle, 3))
    return [low + found.get(axis, 0.5) * (high - low) for axis, (low, high) in enumerate(ends)]


def _quietest_axis(problem: Problem, velocity: fd.Function) -> int:
    """Return the axis to cut across, so that the slice shows most of the motion.

    If nothing moves yet, the slice holds the force. Of axes that tie, the first is cut.
    """
    energies = problem.comm.allreduce((velocity.dat.data_ro**2).sum(axis=0))
    if not energies.any():
        is_forced = [entry != 0 for entry in problem.case.spec.flow.force or [0] * 3]
        return next((axis for axis in (1, 2, 0) if not is_forced[axis]), 1)
    if problem.model.sampler.names_in_flow():
        # A slice shows buoyancy only if it holds the force.
        energies[upright_axis(problem.case, 3)] = np.inf
    return int(np.argmax(energies <= 1.2 * energies.min()))
