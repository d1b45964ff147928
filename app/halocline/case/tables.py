"""A case's `[tables]`. Their rows become part of the case, which then needs the files no more."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from halocline.case.schema import DataTable
from halocline.errors import InputError
from halocline.expressions.curves import Curve
from halocline.files.columns import TableError, in_order, read_columns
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


def read_tables(given: Any, origin: str) -> dict[str, DataTable]:
    """Validate a case's tables, and return them with their rows read."""
    try:
        tables = _TABLES.validate_python(given)
    except ValidationError as error:
        key, cause = first_error(error)
        raise InputError(f"{origin}: {f'tables.{key}'.rstrip('.')}: {cause}") from None
    for name, table in tables.items():
        try:
            if len(rows := _rows(table)) > MAX_ROWS:
                raise TableError(f"has more than the limit of {MAX_ROWS:,} rows")
        except (InputError, TableError) as error:
            raise InputError(f"{origin}: tables.{name}: {error}") from None
        tables[name] = DataTable(rows=rows, outside=table.outside)
    return tables


def curves_of(tables: dict[str, DataTable]) -> dict[str, Curve]:
    """Return each table as a function that expressions can call."""
    columns = {name: np.array(table.rows).T for name, table in tables.items()}
    return {
        name: Curve(name, x, y, tables[name].outside or "hold") for name, (x, y) in columns.items()
    }
