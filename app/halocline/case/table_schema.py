"""The keys of a table of data."""

import math
from typing import Annotated

from pydantic import Field, model_validator

from halocline.expressions.curves import OUTSIDE
from halocline.files.dates import ORDERS
from halocline.keys.types import (
    Number,
    Table,
    one_of,
)


class DataTable(Table):
    """A function that is linear between its points, to call as in `"profile(y)"` or `"bed(x, y)"`.

    A file's name alone may stand for this table. See [Tables](physics.md#tables).
    """

    file: str | None = None
    """A CSV file, or a NetCDF file (`.nc`) with a grid, relative to the case file."""
    variable: str | None = None
    """Which of a NetCDF file's variables, if it has several."""
    dimensions: list[str] | None = None
    """Its dimensions in the order of the call. Default: x, y, z, time, as far as it has those."""
    columns: (
        Annotated[list[Annotated[int, Field(ge=1)] | str], Field(min_length=2, max_length=2)] | None
    ) = None
    """The variable and the value, by heading or by number from 1. Needed if there are over two."""
    decimal: Annotated[str, one_of(".", ",")] | None = None
    """The decimal mark, `.` or `,`, where the file leaves it in doubt."""
    missing: list[float | str] | None = None
    """Numbers or words that mark a missing value, as in `[-9999, "NaN"]`; their rows are left out.
    Without this key, a number that looks like such a mark is refused."""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """`dmy`, `mdy` or `ymd`, where the file leaves the order of day and month in doubt."""
    rows: list[Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    """Pairs of numbers, in place of a file."""
    axes: list[list[float]] | None = None
    """The ascending coordinates of a grid, in place of a file."""
    values: list[float] | None = None
    """The grid's values, with the last axis running fastest."""
    outside: Annotated[str, one_of(*OUTSIDE)] | None = None
    """Beyond its range: `hold` the end values, `extend` the end slopes, or `repeat` it. Left out,
    it holds them, but a scalar that is well outside the range is refused."""

    @model_validator(mode="after")
    def _file_or_rows(self) -> "DataTable":
        if sum(given is not None for given in (self.file, self.rows, self.axes)) != 1:
            raise ValueError("give either 'file' or 'rows'")
        if self.axes is not None and math.prod(map(len, self.axes)) != len(self.values or ()):
            raise ValueError("'axes' needs 'values', with one for each point of the grid")
        return self
