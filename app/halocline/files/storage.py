"""Writing files so that a kill or a full disk never leaves half of one."""

import csv
import errno
import fcntl
import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def sync(path: Path) -> None:
    """Flush a file or a folder to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot flush a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def lock(descriptor: int, waits: bool = False) -> bool:
    """Lock a file, and return False only if another process holds the lock.

    A file system that has no locks says so in a way of its own: ENOLCK on NFS, ENOSYS on Lustre,
    524 on DVS.
    """
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file under another name and then rename it, so that it is whole or absent."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def require_room(path: Path, size: float) -> None:
    """Raise the error of a full disk, unless a file of so many bytes fits at this path."""
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, "the disk is full", str(path))


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if is_formula else value


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys of some rows, in the order of their first use."""
    return list(dict.fromkeys(column for row in rows for column in row))


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Return rows as CSV text, in which no cell is a formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return buffer.getvalue()


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows of named values as a CSV file with headings."""
    columns = columns_of(rows)
    write_whole(path, csv_lines([columns, *([row.get(name) for name in columns] for row in rows)]))


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as one table with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def as_columns(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested tables flattened, with a column for each entry of a vector."""
    columns: dict[str, Any] = {}
    for key, value in flatten(tree).items():
        is_vector = isinstance(value, list) and len(value) in (2, 3)
        axes = zip("xyz", value, strict=False) if is_vector else ()
        columns |= {f"{key}.{axis}": entry for axis, entry in axes} or {key: value}
    return columns


def has_record_locks(folder: Path) -> bool:
    """Tell whether `fcntl` locks, which MPI's parallel files may take, work in a folder."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    except OSError:
        pass  # A folder that cannot be written tells nothing.
    return True
