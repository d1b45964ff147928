"""A case's `[tables]`. Their rows become part of the case, which then needs the files no more."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from halocline.case.table_schema import DataTable
from halocline.errors import InputError
from halocline.expressions.curves import Curve, Grid
from halocline.files.columns import TableError, in_order, read_columns
from halocline.files.grids import read_grid
from halocline.files.text import read_text
from halocline.keys.types import first_error

MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 200_000

_TABLES = TypeAdapter(dict[str, DataTable])


def _rows(table: DataTable) -> list[list[float]]:
    if table.file is None:
        numbered = enumerate(table.rows or [], start=1)
        kept = {f"row {n}": row for n, row in numbered if not set(row) & set(table.missing or ())}
        return in_order(list(kept.values()), list(kept))
    text = read_text(Path(table.file), MAX_TABLE_BYTES)
    try:
        return read_columns(text, table.columns, table.decimal, table.missing, table.date_order)
    except TableError as error:
        raise InputError(f"{table.file}: {error}") from None


def _grid(table: DataTable) -> DataTable:
    axes, values = [np.array(axis) for axis in table.axes or ()], np.array(table.values)
    if table.file:
        try:
            axes, values = read_grid(Path(table.file), table.variable, table.dimensions)
        except TableError as error:
            raise InputError(f"{table.file}: {error}") from None
    if not 1 <= len(axes) <= 3:
        raise TableError(f"has {len(axes)} dimensions, and a table may have up to three")
    if not all(
        len(axis) > 1 and (np.diff(axis) > 0).all() and np.isfinite(axis).all() for axis in axes
    ):
        raise TableError("each axis needs two or more coordinates, which ascend")
    if missing := np.count_nonzero(~np.isfinite(values)):
        raise TableError(f"{missing:,} of its values are missing. Fill them first")
    if len(axes) == 1:
        return DataTable(rows=np.column_stack([*axes, values]).tolist(), outside=table.outside)
    if table.outside not in (None, "hold"):
        raise TableError("a grid holds its edge values outside itself; remove `outside`")
    return DataTable(axes=[axis.tolist() for axis in axes], values=values.ravel().tolist())


def read_tables(given: Any, origin: str) -> dict[str, DataTable]:
    """Validate a case's tables, and return them with their rows read."""
    try:
        tables = _TABLES.validate_python(given)
    except ValidationError as error:
        key, cause = first_error(error)
        raise InputError(f"{origin}: {f'tables.{key}'.rstrip('.')}: {cause}") from None
    for name, table in tables.items():
        try:
            if table.axes is not None or (table.file or "").lower().endswith((".nc", ".nc4")):
                tables[name] = _grid(table)
                continue
            if len(rows := _rows(table)) > MAX_ROWS:
                raise TableError(f"has more than the limit of {MAX_ROWS:,} rows")
        except (InputError, TableError) as error:
            raise InputError(f"{origin}: tables.{name}: {error}") from None
        tables[name] = DataTable(rows=rows, outside=table.outside)
    return tables


def _function(name: str, table: DataTable) -> Curve | Grid:
    if table.axes is None:
        knots, values = np.array(table.rows).T
        return Curve(name, knots, values, table.outside or "hold")
    axes = (Curve(name, np.array(axis), np.arange(len(axis), dtype=float)) for axis in table.axes)
    return Grid(tuple(axes), np.reshape(table.values or (), [len(axis) for axis in table.axes]))


def curves_of(tables: dict[str, DataTable]) -> dict[str, Curve | Grid]:
    """Return each table as a function that expressions can call."""
    return {name: _function(name, table) for name, table in tables.items()}
