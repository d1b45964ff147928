"""The lines that a run prints, which also go to `run.log`."""

import contextlib
import sys
from pathlib import Path


class Log:
    def __init__(self, is_root: bool, quiet: bool = False) -> None:
        self._is_root, self._quiet = is_root, quiet
        self._path: Path | None = None
        self._waiting: list[str] = []

    def __call__(self, line: str = "") -> None:
        if self._is_root and not self._quiet:
            # A reader that went away, like `head`, must not end the run.
            with contextlib.suppress(OSError):
                print(line, flush=True)
        self.keep(line)

    def warn(self, line: str) -> None:
        if self._is_root:
            print(f"warning: {line}", file=sys.stderr, flush=True)
        self.keep(f"warning: {line}")

    def keep(self, line: str) -> None:
        """Writes to the file only."""
        if not self._is_root:
            return
        self._waiting.append(line + "\n")
        if self._path:
            with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines(self._waiting)
                self._waiting = []

    def attach(self, path: Path) -> None:
        """Lines so far are written with the next one."""
        self._path = path

    def nested(self) -> "Log":
        """For a stage with a folder, and so a file, of its own."""
        return Log(self._is_root, self._quiet)
