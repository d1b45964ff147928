"""`profiles.nc`: the plane means of a periodic run, to which each frame is added."""

from pathlib import Path
from typing import Any

import firedrake as fd
import h5netcdf
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root
from halocline.measure.heat_balance import units_of
from halocline.measure.measurements import Measurements
from halocline.measure.plane_means import PlaneMeans


class Profiles:
    """The file's writer. A run that goes on replaces any frames after its checkpoint."""

    def __init__(self, path: Path, problem: Problem) -> None:
        self._path, self._problem, self._planes = path, problem, PlaneMeans(problem)
        self._nodal, self._units = problem.shared(Measurements).nodal, units_of(problem)

    def _by_name(self, along: np.ma.MaskedArray) -> dict[str, np.ma.MaskedArray]:
        """Return the fields along the periods, and their squared fluctuations."""
        places, found = self._nodal.packing.columns, {}
        scalars = list(self._problem.case.written.scalars)
        for name in ("velocity", "pressure", *scalars, *(f"{name}_flux" for name in scalars)):
            parts = np.moveaxis(along[..., places[name]], 2, 0)
            for axis, part in zip("xyz", parts, strict=False):
                found[label := name + f"_{axis}" * (len(parts) > 1)] = part
                if name in ("velocity", *scalars):
                    found[f"{label}_variance"] = (part - part.mean(axis=1, keepdims=True)) ** 2
        return found

    def _columns(self) -> dict[str, np.ndarray]:
        """Return their means, for the fields as they were last updated."""
        packed: fd.Function = self._nodal.packed
        names = self._by_name(np.ma.zeros((1, 1, *packed.ufl_shape)))
        means = self._planes.means(
            packed, lambda along: np.ma.stack([*self._by_name(along).values()], axis=2)
        )
        return dict(zip(names, means.T, strict=True))

    def add(self, time: float) -> None:
        """Add the fields as they were last updated."""
        on_root(self._problem.comm, self._append, time, self._columns())

    def _append(self, time: float, columns: dict[str, np.ndarray]) -> None:
        axes = self._planes.axes
        where = tuple(np.searchsorted(axes[n], places) for n, places in self._planes.places.items())
        file: Any = h5netcdf.File(self._path, "a" if time else "w", locking=False)
        with file:
            if "time" not in file.dimensions:
                file.dimensions = {"time": None} | {name: len(axis) for name, axis in axes.items()}
                for name in ("time", *axes):
                    file.create_variable(name, (name,), float, data=axes.get(name))
                for name in columns:
                    file.create_variable(name, ("time", *axes), float)
                for name, variable in file.variables.items():
                    kind = (
                        "length"
                        if name in axes
                        else name.removesuffix("_x").removesuffix("_y").removesuffix("_z")
                    )
                    variable.attrs.update(
                        {"units": self._units[kind]} if kind in self._units else {}
                    )
            count = int((file["time"][:] < time).sum())
            file.resize_dimension("time", count + 1)
            file["time"][count] = time
            for name, values in columns.items():
                grid = np.empty([len(axis) for axis in axes.values()])
                grid[where] = values if where else values[0]
                file[name][count] = grid
