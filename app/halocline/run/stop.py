"""Requests to stop cleanly: a signal, a wall-time budget, or a file that appears."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType

from halocline.host.machine import STOP_SIGNALS


@dataclass
class StopRequest:
    wall_seconds: float | None = None
    file: Path | None = None
    started: float = field(default_factory=time.monotonic)
    _signal: str = ""
    _last_look: float | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Signals only set a flag meanwhile; a second Ctrl-C ends the process at once."""
        is_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._note) for number in STOP_SIGNALS if is_main}
        signal.pthread_sigmask(signal.SIG_UNBLOCK, before)
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = signal.Signals(number).name
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    def cause(self) -> str:
        """Why this rank wants to stop, if it does. The budget counts as spent when one more
        stretch like the last would overrun it."""
        now = time.monotonic()
        stretch, self._last_look = now - (self._last_look or now), now
        if self._signal:
            return self._signal
        if self.file and self.file.exists():
            return "a stop request"
        if self.wall_seconds is not None and now + stretch - self.started >= self.wall_seconds:
            return "the wall-time budget"
        return ""
