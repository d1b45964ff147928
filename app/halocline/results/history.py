"""`history.csv`: a row per step."""

from pathlib import Path
from typing import Any

from halocline.files.storage import columns_of, csv_lines, write_csv


class HistoryFile:
    """Writes the caller's list of rows. For one rank to use."""

    def __init__(self, path: Path, rows: list[dict[str, Any]]) -> None:
        self._path, self._rows = path, rows
        self._columns: list[str] = []

    def rewrite(self) -> None:
        """Write the whole file anew."""
        self._columns = columns_of(self._rows)
        write_csv(self._path, self._rows)

    def add_last(self) -> None:
        """Append the last row, or rewrite the file if that has a new column."""
        row = self._rows[-1]
        if not row.keys() <= set(self._columns):
            self.rewrite()
            return
        with self._path.open("a", encoding="utf-8") as file:
            file.write(csv_lines([[row.get(name) for name in self._columns]]))
