"""A run's folder as arrays. This needs no Firedrake."""

import json
import numbers
import os
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from halocline.errors import InputError

_INWARDS, _REACH = 1e-10, 1e-8
"""As shares of the domain's size: points on the box round it are moved in, and count if so near."""


class StoredRun:
    """The results in an output folder, as `open_run` gives them.

    Attributes:
        folder: The folder.
        summary: The content of `summary.json`; empty while the run is under way.
    """

    def __init__(self, folder: Path) -> None:
        if not (folder / "case.toml").is_file():
            raise InputError(f"{folder}: is not the output folder of a run")
        self.folder, path = folder, folder / "summary.json"
        self.summary: dict[str, Any] = json.loads(path.read_bytes()) if path.exists() else {}

    def _file(self, name: str, cause: str) -> Path:
        if not (path := self.folder / name).is_file():
            raise InputError(f"{self.folder}: has no {name}; {cause}")
        return path

    @cached_property
    def history(self) -> Any:
        """Return `history.csv` as a pandas DataFrame."""
        import pandas

        path = self._file("history.csv", "the run has taken no step")
        return pandas.read_csv(path)

    @property
    def profiles(self) -> Any:
        """Return `profiles.nc` as an xarray Dataset."""
        import xarray

        path = self._file("profiles.nc", "set output.profiles = true")
        return xarray.load_dataset(path, engine="h5netcdf", decode_timedelta=False)

    def _snapshot(self, name: str) -> Any:
        from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

        is_in_pieces = name.endswith(".pvtu")
        reader = vtkXMLPUnstructuredGridReader() if is_in_pieces else vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(self._file(name, "fields.pvd lists it")))
        reader.Update()
        if not reader.GetOutput().GetNumberOfCells():
            raise InputError(f"{self.folder / name}: is damaged")
        return reader.GetOutput()

    def _axes(self, ends: Any, given: dict[str, Any]) -> dict[str, Any]:
        import numpy as np

        known = "xyz"[: 2 + bool(np.ptp(ends[2]))]
        if unknown := given.keys() - {*known}:
            raise InputError(
                f"on_grid: the run has no axis '{min(unknown)}', only {', '.join(known)}"
            )
        case = tomllib.loads((self.folder / "case.toml").read_text(encoding="utf-8"))
        periodic, axes = case["mesh"].get("periodic"), {}
        for name, (low, high) in zip(known, ends, strict=False):
            if isinstance(wanted := given.get(name, 64), numbers.Integral):
                repeats = isinstance(periodic, list) and name in periodic
                if int(wanted) < 2:
                    raise InputError(
                        f"on_grid: {name} = {wanted} is a count; write {wanted}.0 for a place"
                    )
                wanted = np.linspace(low, high, int(wanted), endpoint=not repeats)
            axes[name] = np.array(wanted, dtype=float, ndmin=1)
        return axes

    def on_grid(self, **axes: Any) -> Any:
        """Return every snapshot as one xarray Dataset with a time axis. It is NaN outside the mesh.

        Args:
            **axes: For `x`, `y` and `z`, a count of even points, or their coordinates. A count
                spans the mesh, but for the far end of a periodic axis, and is 64 by default.
        """
        import numpy as np
        import xarray

        from halocline.results.probing import probed

        index = ElementTree.parse(self._file("fields.pvd", "set output.paraview = true"))
        entries = list(index.iter("DataSet"))
        ends = np.reshape(self._snapshot(entries[0].attrib["file"]).GetBounds(), (3, 2))
        places, size = self._axes(ends, axes), float(np.ptp(ends, axis=1).max())
        grids = np.meshgrid(*list(places.values())[::-1], indexing="ij")[::-1]
        points = np.column_stack(
            [*(grid.ravel() for grid in grids), *[0 * grids[0].ravel()] * (3 - len(grids))]
        )
        points += _INWARDS * (ends.mean(axis=1) - points)
        frames = [probed(self._snapshot(e.attrib["file"]), points, _REACH * size) for e in entries]
        units, variables = self.summary.get("units", {}), {}
        for name in (name for name in frames[0] if all(name in frame for frame in frames)):
            values = np.array([frame[name] for frame in frames])
            rank = (1, 3, 9).index(values.shape[2])
            values = values.reshape(len(frames), *grids[0].shape, *[3] * rank)
            dims = ["time", *list(places)[::-1], *("component", "along")[:rank]]
            variables[name] = dims, values, {"units": units[name]} if name in units else {}
        times = [float(entry.attrib["timestep"]) for entry in entries]
        data = xarray.Dataset(variables, {"time": times, **places})
        is_swirling = "velocity" in data and bool(abs(data["velocity"][..., 2]).max() > 0)
        for dim in {"component", "along"} & {*data.dims}:
            count = 3 if is_swirling else len(places)
            data = data.isel({dim: slice(count)}).assign_coords({dim: [*"xyz"[:count]]})
        return data


def open_run(folder: str | os.PathLike[str]) -> StoredRun:
    """Open the results of a run, with no need for Firedrake.

    Args:
        folder: Its output folder.
    """
    return StoredRun(Path(folder).expanduser())
