"""The output folder: choosing it, locking it, and clearing it. For one rank to use."""

import contextlib
import itertools
import json
import os
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.load import CASE_HEADER, load_case
from halocline.errors import InputError
from halocline.files.storage import lock, write_whole
from halocline.results.ownership import RECORD, Ownership, source_of
from halocline.results.upgrade import changes_since

LOCK_WAIT_SECONDS = 600
"""A requeued job waits so long for its folder: NFS and Lustre free a dead node's lock late."""


def _numbered(name: str) -> Iterator[Path]:
    return (Path("results", f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))


def free_folder(name: str) -> Path:
    """Return the first free one of `results/NAME`, `results/NAME-2` and so on."""
    return next(path for path in _numbered(name) if not path.exists())


def last_folder(name: str, case: Case) -> Path:
    """Return the last such folder that a run of this case's file wrote, or else a free one."""
    taken = list(itertools.takewhile(Path.exists, _numbered(name)))
    return next((path for path in reversed(taken) if _is_from(path, case)), free_folder(name))


def _is_from(folder: Path, case: Case) -> bool:
    source = Ownership.of(folder).source
    if source == source_of(case, folder):
        return True
    if source and (folder / source).is_file():
        return False
    # The folder does not say, or its case file has moved.
    try:
        stored = Folder(folder).stored_case()
    except InputError:
        return False
    return bool(stored and not changes_since(stored, case))


class Folder:
    """An output folder, as rank 0 sees it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None
        self._was_made = False

    def lock(self) -> None:
        """Make the folder, and lock it against other runs.

        The kernel drops the lock when its process ends, however it ends.
        """
        try:
            self._was_made = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            cause = f"cannot be the output folder: {error.strerror}"
            raise InputError(f"{self.path}: {cause}") from None
        is_requeued = os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
        deadline = time.monotonic() + LOCK_WAIT_SECONDS * is_requeued
        while not lock(self._lock):
            if time.monotonic() >= deadline:
                raise InputError(f"{self.path}: another run is writing to this folder")
            time.sleep(0.5)

    def unlock(self) -> None:
        """Free the folder, and remove it if it was made for a run that wrote nothing."""
        if self._lock is None:
            return
        if self._was_made and not (self.path / RECORD).exists():
            with contextlib.suppress(OSError):
                (self.path / ".lock").unlink()
                self.path.rmdir()
        os.close(self._lock)
        self._lock = None

    def refuse_to_destroy(self, may_reuse: bool, names: Collection[str]) -> None:
        """Refuse a folder with results that must stay, or in which these names are not a run's."""
        owned = Ownership.of(self.path)
        if foreign := owned.present({*names} - owned.names):
            raise InputError(
                f"{self.path}: has {', '.join(foreign)}, not from a run; choose another --output"
            )
        if owned.present(owned.names) and not may_reuse:
            raise InputError(
                f"{self.path}: holds the results of an earlier run. Use --resume to go on with it, "
                "--overwrite to replace it, or another --output"
            )

    def stored_case(self) -> Case | None:
        """Return the case of the run in it, if there is one."""
        path = self.path / "case.toml"
        return load_case(path) if path.exists() else None

    def stored_summary(self) -> dict[str, Any]:
        """Return its summary; empty if it has none that can be read."""
        try:
            return dict(json.loads((self.path / "summary.json").read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError):
            return {}

    def begin(self, case: Case, clear: bool, names: Collection[str]) -> None:
        """Claim these names and write the case, after clearing the earlier results if asked to.

        A summary is the mark of an ended run, so it goes first.
        """
        owned = Ownership.of(self.path)
        if "summary.json" in owned.names:
            (self.path / "summary.json").unlink(missing_ok=True)
        if clear:
            owned.remove_results()
        source: str | None = source_of(case, self.path)
        # A run that goes on from its own stored case is still that of the first file.
        source = owned.source if source == "case.toml" else source
        Ownership(self.path, frozenset([*names, *owned.present(owned.names)]), source).store()
        write_whole(self.path / "case.toml", CASE_HEADER + case.to_toml())

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Write `summary.json`."""
        write_whole(
            self.path / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
        )
