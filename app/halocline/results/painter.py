"""A helper process that loads Matplotlib during the solve, and draws beside the last writing."""

import importlib
import pkgutil
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from halocline.host import forking


def paint(function: str, *arguments: Any) -> None:
    """Call a function that is named as `module:name` within `halocline.results`."""
    pkgutil.resolve_name(f"halocline.results.{function}")(*arguments)


class Painter:
    """Calls `paint` in another process, for one picture at a time."""

    def __init__(self) -> None:
        self._pipe, self._far_end = Pipe()
        self._helper = forking.fork(self._serve)
        self._far_end.close()
        self._begun: tuple[Any, ...] = ()

    def _serve(self) -> None:
        self._pipe.close()
        importlib.import_module("halocline.results.picture").load_fonts()
        while True:
            job = self._far_end.recv()
            try:
                paint(*job)
            except Exception:
                return
            self._far_end.send(None)

    def begin(self, *job: Any) -> None:
        """Hand over a picture. The one before must have been finished."""
        self._begun = job
        with suppress(OSError):
            self._pipe.send(job)

    def finish(self) -> None:
        """Wait for the picture. If the helper has failed, draw it here, where an error can rise."""
        try:
            self._pipe.recv()
        except (EOFError, OSError):
            paint(*self._begun)

    def close(self) -> None:
        """End the helper."""
        self._pipe.close()
        if self._helper:
            forking.end(self._helper)
