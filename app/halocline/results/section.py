"""What the pictures show of the fields."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.measure.heat_balance import units_of
from halocline.results.raster import PIXELS, Raster

_MOST_SCALARS = 5


@dataclass
class View:
    """On rank 0, images by row and column. NaN is outside the domain, or in a solid."""

    panels: dict[str, np.ndarray]
    """The scalars, or else the pressure; any eddy viscosity; and last the speed."""
    arrows: np.ndarray
    is_inside: np.ndarray


class Section:
    """The plane that the pictures show: the domain or, in 3D, a central slice."""

    def __init__(self, problem: Problem, velocity: fd.Function, pixels: int = PIXELS) -> None:
        self._problem = problem
        across = 2 if problem.domain.dimension == 2 else _quietest_axis(problem, velocity)
        self.raster = Raster(problem.domain, across, pixels)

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
        return View(panels, velocity[..., raster.shown], np.isfinite(whole[..., 0]))


def _quietest_axis(problem: Problem, velocity: fd.Function) -> int:
    """Return the axis to cut across, so that the slice shows most of the motion.

    If nothing moves yet, the slice holds the force. Of axes that tie, the first is cut.
    """
    energies = problem.comm.allreduce((velocity.dat.data_ro**2).sum(axis=0))
    if not energies.any():
        is_forced = [entry != 0 for entry in problem.case.spec.flow.force or [0] * 3]
        return next((axis for axis in (1, 2, 0) if not is_forced[axis]), 1)
    return int(np.argmax(energies <= 1.2 * energies.min()))
