"""A ParaView series that can be taken up again at any frame."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import firedrake as fd
from mpi4py import MPI

from halocline.files.storage import write_whole
from halocline.host.parallel import on_root


class Series:
    """`NAME.pvd` and its folder of frames. `frames` is the caller's list, and grows."""

    def __init__(self, path: Path, frames: list[tuple[float, str]], comm: MPI.Comm) -> None:
        self._path, self._frames, self._comm = path, frames, comm
        self._file: Any = None
        if frames:
            on_root(comm, self._write_index)

    def write(self, functions: Iterable[fd.Function], time: float) -> None:
        """Add a frame, and list it in the index."""
        if self._file is None:
            from firedrake.output.vtk_output import VTKFile

            self._file = VTKFile(str(self._path), comm=self._comm)
            self._file.counter = itertools.count(len(self._frames))
        self._file.write(*functions, time=time)
        stem, suffix = self._path.stem, "vtu" if self._comm.size == 1 else "pvtu"
        self._frames.append((time, f"{stem}/{stem}_{len(self._frames)}.{suffix}"))
        on_root(self._comm, self._write_index)

    def _write_index(self) -> None:
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for time, file in self._frames:
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file)
        ElementTree.indent(root)
        text = ElementTree.tostring(root, encoding="unicode", xml_declaration=True)
        write_whole(self._path, text + "\n")
