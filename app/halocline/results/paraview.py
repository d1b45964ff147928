"""A ParaView series that can be taken up again at any frame."""

import os
from collections.abc import Iterable
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from halocline.files.storage import require_room, write_whole
from halocline.host.parallel import on_root
from halocline.results.vtu import Grid

_HEAD = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
_TAIL = "</Collection>\n</VTKFile>\n"


def _entry(time: float, file: str) -> str:
    return f'<DataSet timestep="{float(time)!r}" file="{file}"/>\n'


class Series:
    """`NAME.pvd` and its folder of frames. `frames` is the caller's list, and grows."""

    def __init__(self, path: Path, frames: list[tuple[float, str]], comm: MPI.Comm) -> None:
        self._path, self._frames, self._comm = path, frames, comm
        self._grid: Grid | None = None
        self._listed = -1
        """How many frames the index on the disk has."""

    def write(self, functions: Iterable[fd.Function], time: float, spare: float = 0.0) -> None:
        """Add a frame and list it in the index, unless that leaves under `spare` bytes free."""
        shown, stem = list(functions), self._path.stem
        self._grid = self._grid or Grid(shown)
        on_root(self._comm, require_room, self._path, self._grid.file_size(shown) + spare)
        name = f"{stem}/{stem}_{len(self._frames)}.vtu"
        self._grid.write(self._path.parent / name, shown)
        self._frames.append((time, name))
        self.write_index()

    def write_index(self) -> None:
        """Bring the index up to date. A frame that is its only news is appended."""
        is_one_more = 0 < self._listed == len(self._frames) - 1
        if self._frames:
            on_root(self._comm, self._append if is_one_more else self._rewrite)
        self._listed = len(self._frames)

    def _rewrite(self) -> None:
        write_whole(self._path, _HEAD + "".join(_entry(*frame) for frame in self._frames) + _TAIL)

    def _append(self) -> None:
        with self._path.open("r+b") as file:
            file.seek(-len(_TAIL), os.SEEK_END)
            file.write((_entry(*self._frames[-1]) + _TAIL).encode())
