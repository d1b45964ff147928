"""Which files of an output folder a run wrote, and for which case file."""

import contextlib
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from halocline.case.case import Case
from halocline.case.load import is_resolved
from halocline.files.storage import write_whole
from halocline.results.upgrade import names_written_in

RECORD = ".written.json"
_CONTENTS = {
    "checkpoint": r"\d+-[0-9a-f]{8}\.(h5|damaged)|partial-\w+\.tmp|(rows|frames)-\d+-\w+\.json",
    "animation": r"[-+.e\d]+\.npz",
    **{name: rf"{name}_\d+(_\d+)?\.p?vtu" for name in ("fields", "average", "modes")},
}
"""What a run puts into each of its folders."""


def source_of(case: Case, folder: Path) -> str:
    """Return a case's file as seen from a folder, so that both may move; else the case's name."""
    path = Path(case.origin)
    return os.path.relpath(path.resolve(), folder.resolve()) if path.is_file() else case.origin


@dataclass(frozen=True)
class Ownership:
    """The names in a folder that are a run's, and the case file of that run if it is known."""

    folder: Path
    names: frozenset[str] = frozenset()
    source: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "Ownership":
        """Read a folder's record. With none, its stored case says what its run wrote."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
            names = frozenset(record["names"]) & set(os.listdir(folder))
            is_replaced = "case.toml" in names and not is_resolved(folder / "case.toml")
            return cls(folder, names - {"case.toml"} if is_replaced else names, record["source"])
        return cls(folder, frozenset(names_written_in(folder)))

    def present(self, names: Iterable[str]) -> list[str]:
        """Return those of some names that the folder has."""
        return sorted(name for name in names if os.path.lexists(self.folder / name))

    def store(self) -> None:
        """Write the record."""
        record = {"source": self.source, "names": sorted(self.names)}
        write_whole(self.folder / RECORD, json.dumps(record) + "\n")

    def remove_results(self) -> None:
        """Remove the run's files. What others have put into its folders stays."""
        for name in self.present(self.names - {"case.toml"}):
            path = self.folder / name
            if path.is_symlink() or not path.is_dir():
                path.unlink()
                continue
            if re.fullmatch(r"coarse|run-\d+", name):
                Ownership.of(path).remove_results()
            pattern = _CONTENTS.get(name, r"case\.toml|\.lock|\.written\.json")
            for entry in path.iterdir():
                if re.fullmatch(pattern, entry.name):
                    entry.unlink()
            with contextlib.suppress(OSError):
                path.rmdir()
