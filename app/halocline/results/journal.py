"""The older rows and frames of a long run, in files beside its checkpoints that are written once.

So a checkpoint takes no longer as the history grows.
"""

import json
import zlib
from pathlib import Path
from typing import Any

from halocline.errors import InputError
from halocline.files.storage import write_whole

PART = 500
"""So many entries make one file."""


class Journal:
    """Moves whole parts of a growing list out of the checkpoints. For one rank to use."""

    def __init__(self, folder: Path, kind: str) -> None:
        self._folder, self._kind = folder, kind
        self._names: dict[tuple[int, int], str] = {}

    def stored(self, entries: list[Any]) -> dict[str, Any]:
        """Return a checkpoint's keys for a list: the files of its older parts, and the rest."""
        starts = range(0, len(entries) - PART + 1, PART)
        for start in starts:
            # A row changes only by gaining a column.
            if (key := (start, len(entries[start]))) not in self._names:
                text = json.dumps(entries[start : start + PART]).encode()
                name = f"{self._kind}-{start}-{zlib.crc32(text):08x}.json"
                write_whole(self._folder / name, text)
                self._names[key] = name
        names = [self._names[start, len(entries[start])] for start in starts]
        return {f"earlier_{self._kind}": names, self._kind: entries[len(names) * PART :]}

    def restored(self, record: dict[str, Any]) -> list[Any]:
        """Return the whole list, from the record that has the keys which `stored` gave."""
        entries = []
        for name in record.get(f"earlier_{self._kind}", ()):
            path = self._folder / name
            text = path.read_bytes() if path.is_file() else b""
            if not name.endswith(f"-{zlib.crc32(text):08x}.json"):
                raise InputError(
                    f"{path}: holds part of the run's history, and is missing or damaged. To go "
                    f"on without the history, give another --output and --start-from {self._folder}"
                )
            entries += json.loads(text)
        return entries + list(record[self._kind])
