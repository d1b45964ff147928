"""Wall time of the stages of a run, for the summary and for PETSc's `-log_view`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


class Timer:
    """Adds up the time spent inside `with` blocks, which show as an event in `-log_view`."""

    def __init__(self, name: str) -> None:
        self.seconds = 0.0
        self._event = PETSc.Log.Event(name)

    def __enter__(self) -> None:
        self._event.begin()
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start
        self._event.end()


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Show the block as a stage in `-log_view`."""
    with PETSc.Log.Stage(f"Halocline {name}"):
        yield
