"""`animation.html`: a time run in one page, which needs nothing but a browser.

Frames are kept in `animation/` while the run goes, so that a resumed run still has the early ones.
"""

import io
import math
from pathlib import Path

import firedrake as fd
import numpy as np

from halocline.case.changes import end_time
from halocline.files.storage import require_room, write_whole
from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root
from halocline.results.section import Section, View

MOST_FRAMES = 120
_PIXELS = 90_000


class Animation:
    """The frames of a time run's animation, and its page."""

    def __init__(self, folder: Path, problem: Problem) -> None:
        self._folder, self._problem, self._end = (
            folder / "animation",
            problem,
            end_time(problem.case),
        )
        self._section: Section | None = None
        self._last = -1

    def _slot(self, time: float) -> int:
        return math.floor(time / self._end * MOST_FRAMES + 1e-6)

    def wants(self, time: float) -> bool:
        """Tell whether a frame at this time would be kept."""
        return self._slot(time) > self._last

    def add(self, fields: dict[str, fd.Function], time: float, spare: float = 0.0) -> None:
        """Keep a frame, unless the last is too near in time or `spare` bytes are not left free."""
        if not self.wants(time):
            return
        # The slice must not depend on when the run began, so it is that of a fluid at rest.
        at_rest = fd.Function(fields["velocity"].function_space())
        self._section = self._section or Section(self._problem, at_rest, _PIXELS)
        self._last = self._slot(time)
        on_root(self._problem.comm, self._store, self._section.view(fields), time, spare)

    def _store(self, view: View, time: float, spare: float) -> None:
        images = np.array(list(view.panels.values()))
        ends = [
            (image[np.isfinite(image)] if np.isfinite(image).any() else np.zeros(1))
            for image in images
        ]
        ranges = np.array([(finite.min(), finite.max()) for finite in ends])
        low, width = ranges[:, :1, None], np.ptp(ranges, axis=1)[:, None, None]
        shares = ((images - low) / np.where(width, width, 1)).astype(np.float16)
        buffer = io.BytesIO()
        np.savez(buffer, time=time, shares=shares, ranges=ranges)
        require_room(self._folder, buffer.tell() + spare)
        self._folder.mkdir(exist_ok=True)
        write_whole(self._folder / f"{time:.9e}.npz", buffer.getvalue())

    def finish(self, fields: dict[str, fd.Function], title: str) -> None:
        """Add the last frame, and write the page."""
        self.add(fields, self._end)
        section = self._section
        assert section
        view = section.view(fields)

        def write() -> None:
            from halocline.results.page import write_page

            paths = sorted(self._folder.glob("*.npz"), key=lambda path: float(path.stem))
            # A run that was made longer has more than it needs.
            kept = {self._slot(float(path.stem)): path for path in reversed(paths)}
            page = self._folder.with_suffix(".html")
            write_page(page, list(kept.values())[::-1], view, title + section.raster.frame.note)

        on_root(self._problem.comm, write)
