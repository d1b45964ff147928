"""Parallel files on a file system without locks, where ROMIO would abort the whole run.

ROMIO is the MPI-IO of MPICH, Intel MPI and Cray, and one of Open MPI's two. Such a file is kept in
the node's own temporary folder while MPI has it open.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from halocline.files.storage import has_record_locks
from halocline.host.parallel import on_root


class NeedsLocks(OSError):
    """A file that ranks on several nodes cannot open together."""


def _is_romio(folder: Path) -> bool:
    """Tell whether MPI opens a file in this folder with ROMIO. Many settings have a say in that."""
    mode = MPI.MODE_CREATE | MPI.MODE_WRONLY | MPI.MODE_DELETE_ON_CLOSE
    file = MPI.File.Open(MPI.COMM_SELF, str(folder / f"partial-{os.getpid()}.tmp"), mode)
    hints = file.Get_info()
    try:
        return any(hint.startswith("romio") for hint in hints)
    finally:
        hints.Free()
        file.Close()


@contextmanager
def staged(path: Path, comm: MPI.Comm, is_written: bool) -> Iterator[Path]:
    """Give the path at which all ranks can open a file: its own, or that of a local copy.

    Args:
        path: Where the file is, or is to be.
        comm: The ranks that open it.
        is_written: Whether it is made within the block, and not read.
    """
    if on_root(comm, has_record_locks, path.parent):
        yield path
        return
    if len(set(comm.allgather(MPI.Get_processor_name()))) > 1:
        if not on_root(comm, _is_romio, path.parent):
            yield path
            return
        raise NeedsLocks(
            "this file system has no locks, which this MPI needs to share a file between nodes; "
            "choose an output folder on another"
        )
    local = Path(on_root(comm, tempfile.mkdtemp, "", "halocline-")) / path.name
    try:
        if not is_written:
            on_root(comm, shutil.copyfile, path, local)
        yield local
        comm.barrier()
        if is_written:
            on_root(comm, shutil.copyfile, local, path)
    finally:
        if comm.rank == 0:
            shutil.rmtree(local.parent, ignore_errors=True)
