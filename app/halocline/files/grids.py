"""Gridded data from a NetCDF file, by xarray."""

from pathlib import Path

import numpy as np

from halocline.errors import suggest
from halocline.files.table_rows import TableError

MAX_POINTS = 1_000_000
_ORDER = {"x": 0, "lon": 0, "longitude": 0, "y": 1, "lat": 1, "latitude": 1, "z": 2}
_ORDER |= {"t": 3, "time": 3}


def in_call_order(found: list[str], given: list[str] | None) -> list[str]:
    """Return a variable's dimensions in the order of a call's arguments."""
    if given is None and {name.lower() for name in found} <= _ORDER.keys():
        return sorted(found, key=lambda name: _ORDER[name.lower()])
    if sorted(given or ()) != sorted(found):
        listed = ", ".join(f'"{name}"' for name in found)
        raise TableError(f"give its dimensions in the call's order, as in dimensions = [{listed}]")
    return list(given or ())


def read_grid(
    path: Path, variable: str | None, dimensions: list[str] | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the ascending axes and the values of a variable. Dates become seconds."""
    import xarray

    if not path.is_file():
        raise TableError("no such file")
    try:
        with xarray.open_dataset(path, decode_timedelta=True) as data:
            known = [str(name) for name, field in data.data_vars.items() if field.squeeze().ndim]
            if variable not in known and (variable or len(known) != 1):
                raise TableError(
                    f"`variable` must name one of its own. {suggest(variable or '', known)}"
                )
            if (field := data[variable or known[0]].squeeze()).size > MAX_POINTS:
                raise TableError(f"has more than the limit of {MAX_POINTS:,} points")
            order = in_call_order([str(name) for name in field.dims], dimensions)
            if bare := [name for name in order if name not in field.coords]:
                raise TableError(f"its dimension {bare[0]} has no coordinates")
            field = field.sortby(order).transpose(*order).load()
            axes = [field[name].to_numpy() for name in order]
            axes = [a - a[0] if a.dtype.kind == "M" else a for a in axes]
            axes = [
                a / np.timedelta64(1, "s") if a.dtype.kind == "m" else a.astype(float) for a in axes
            ]
            return axes, field.to_numpy().astype(float)
    except TableError:
        raise
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise TableError(f"it is damaged, or no NetCDF grid: {str(error)[:120]}") from None
