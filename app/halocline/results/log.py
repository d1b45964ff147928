"""The lines that a run prints, which also go to `run.log`."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

from halocline.host.machine import writes_to_terminal

Show = Callable[[float | None, dict[str, Any]], None]
"""Gets the share of a time run that is done, and its last step's place."""


def _print(line: str, stream: TextIO) -> None:
    """Print a line. A reader that went away, like `head`, must not end the run."""
    with contextlib.suppress(OSError):
        try:
            print(line, file=stream, flush=True)
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


class Log:
    """The progress of a run, on rank 0: on the screen unless it is quiet, and in a file."""

    def __init__(self, is_root: bool, quiet: bool = False, shows_warnings: bool = True) -> None:
        self._is_root, self._quiet, self._shows_warnings = is_root, quiet, shows_warnings
        self._path: Path | None = None
        self._waiting: list[str] = []
        self._has_bar = False

    @contextlib.contextmanager
    def progress(self, share: float | None) -> Iterator[Show]:
        """Show one bar with the time left in place of the lines, if on a terminal."""
        if share is None or self._quiet or not self._is_root or not writes_to_terminal():
            yield lambda *_: None
            return
        from tqdm import tqdm

        layout = "{percentage:3.0f}% |{bar}| {desc}, {remaining} left"
        shape = {
            "bar_format": layout,
            "file": sys.stdout,
            "ncols": 79,
            "nrows": 20,
            "smoothing": 0.1,
        }
        with tqdm(total=1.0, initial=share, miniters=0, desc="starting", **shape) as bar:

            def show(done: float | None, place: dict[str, Any]) -> None:
                bar.desc = f"t = {place['time']:.4g}, dt = {place['dt'] or 0:.2g}"
                bar.update(min(done or 0.0, 1.0) - bar.n)

            self._has_bar = True
            try:
                yield show
            finally:
                self._has_bar = False

    def __call__(self, line: str = "") -> None:
        """Print a line, and keep it."""
        if self._is_root and not self._quiet and not self._has_bar:
            _print(line, sys.stdout)
        self.keep(line)

    def warn(self, line: str) -> None:
        """Print a warning, even in a quiet run, and keep it."""
        if self._is_root and self._shows_warnings:
            _print(f"warning: {line}", sys.stderr)
        self.keep(f"warning: {line}")

    def keep(self, line: str) -> None:
        """Write a line to the file only."""
        if not self._is_root:
            return
        self._waiting.append(line + "\n")
        if self._path:
            with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines(self._waiting)
                self._waiting = []

    def attach(self, path: Path) -> None:
        """Write to a file from now on.

        Lines so far are written with the next one.
        """
        self._path = path

    def nested(self) -> "Log":
        """Return a log for a stage that has a folder, and so a file, of its own."""
        return Log(self._is_root, self._quiet, self._shows_warnings)
