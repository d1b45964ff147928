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
    """The ways in which a run may be asked to stop."""

    wall_seconds: float | None = None
    file: Path | None = None
    started: float = field(default_factory=time.monotonic)
    _signal: str = ""
    _last_look: float | None = None
    may_exit: bool = False
    """Whether a second Ctrl-C may end the process. In a notebook it must not."""
    _is_listening: bool = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Make signals only set a flag meanwhile. A second Ctrl-C does not wait for the step."""
        if self._is_listening or threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        signal.pthread_sigmask(signal.SIG_UNBLOCK, before)
        self._is_listening = True
        try:
            yield
        finally:
            self._is_listening = False
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        is_second = number == signal.SIGINT and self._signal == "SIGINT"
        self._signal = signal.Signals(number).name
        if is_second:
            raise KeyboardInterrupt
        if number == signal.SIGINT and self.may_exit:
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    def forget_signal(self) -> None:
        """Let the run go on, once a signal has stopped it."""
        self._signal = ""

    def cause(self, heeds_budget: bool = True) -> str:
        """Return why this rank wants to stop; empty if it does not.

        The budget counts as spent when one more stretch like the last would overrun it.
        """
        now = time.monotonic()
        stretch, self._last_look = now - (self._last_look or now), now
        if self._signal:
            return self._signal
        if self.file and self.file.exists():
            return "a stop request"
        budget = self.wall_seconds if heeds_budget else None
        if budget is not None and now + stretch - self.started >= budget:
            return "the wall-time budget"
        return ""
