"""Checkpoints: written whole, named with their checksum, and kept two deep.

docs/checkpoints.md describes the format.
"""

import json
import re
import shutil
import uuid
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from halocline.case.case import Case
from halocline.case.load import build_case
from halocline.errors import HaloclineError, InputError
from halocline.files.storage import sync
from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root
from halocline.mesh.domain import MESH_NAME, Domain, on_mesh, shaped_mesh
from halocline.mesh.labels import Parts
from halocline.results.journal import Journal
from halocline.results.staging import NeedsLocks, staged
from halocline.results.upgrade import by_name, by_stored_key

FORMAT = 1
KEPT = 2
_CURVED = "quadratic_coordinates"
_FIELDS = "other fields"

_NAME = re.compile(r"(\d+)-([0-9a-f]{8})\.h5")


@dataclass
class Progress:
    """What a checkpoint holds: a method's stored state, and the record of what it has done."""

    numbers: dict[str, Any] = field(default_factory=dict)
    vectors: dict[str, PETSc.Vec] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    frames: list[tuple[float, str]] = field(default_factory=list)
    fields: dict[str, fd.Function] = field(default_factory=dict)
    """Functions that are no state, such as the moments of the time averages."""


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def _numbered(folder: Path) -> list[Path]:
    """Return the checkpoints in a folder, newest first."""
    # Unlike a pattern, this does not take a folder that cannot be read for an empty one.
    paths = folder.iterdir() if folder.is_dir() else ()
    found = [(int(name[1]), path) for path in paths if (name := _NAME.fullmatch(path.name))]
    return [path for _, path in sorted(found, reverse=True)]


class NotWritten(HaloclineError):
    """A checkpoint that could not be written."""


class NoRoom(NotWritten):
    """A checkpoint that was not begun, because the disk could not hold it."""


class _OneMeshFile(fd.CheckpointFile):
    """Firedrake walks the whole mesh several times per function, to see that it is saved."""

    _has_topology = False

    def _save_mesh_topology(self, tmesh: Any) -> None:
        if not self._has_topology:
            super()._save_mesh_topology(tmesh)
            self._has_topology = True


def checkpoint_size(problem: Problem, progress: Progress) -> float:
    """Return a bound on the bytes of a checkpoint."""
    # An RT function is stored as a broken one, which has up to six times the entries.
    size = 1e6 + 600 * problem.domain.cells + sum(48 * v.size for v in progress.vectors.values())
    return float(size + sum(8 * f.function_space().dim() for f in progress.fields.values()))


def journals_in(folder: Path) -> list[Journal]:
    """Return the journals of the rows and of the frames."""
    return [Journal(folder, kind) for kind in ("rows", "frames")]


def write_checkpoint(
    folder: Path, problem: Problem, progress: Progress, journals: list[Journal] | None = None
) -> None:
    """Write a checkpoint whole, and remove all but the newest two. All ranks call it.

    `journals` know which parts of the history the folder has already.
    """
    comm = problem.comm
    partial = folder / f"partial-{comm.bcast(uuid.uuid4().hex[:12])}.tmp"
    on_root(comm, _make_room, partial, checkpoint_size(problem, progress))
    try:
        with staged(partial, comm, True) as path, _OneMeshFile(str(path), "w", comm=comm) as file:
            # Firedrake stores a flux as polynomials, which it is on straight cells only.
            mesh = problem.domain.straight or problem.domain.mesh
            file.save_mesh(mesh)
            if problem.domain.straight:
                file.save_function(on_mesh(problem.domain.mesh.coordinates, mesh, _CURVED))
            for index, (unknown, part) in enumerate(problem.system.slices.items()):
                function = fd.Function(unknown.space)
                for label, vector in by_stored_key(progress.vectors).items():
                    unknown.set_values(vector.array_r[part], function)
                    file.save_function(on_mesh(function, mesh, f"{label}_{index}"))
            for label, function in progress.fields.items():
                file.save_function(on_mesh(function, mesh, f"field_{label}"))
    except NeedsLocks as error:
        raise NotWritten(f"{folder}: no checkpoint is written, because {error}") from None
    except (PETSc.Error, OSError, RuntimeError):
        # Perhaps on this rank alone, so the run cannot go on.
        partial.unlink(missing_ok=True)
        raise HaloclineError(
            f"{folder}: writing a checkpoint failed; is the disk full? Earlier ones are intact"
        ) from None
    try:
        on_root(comm, _seal, partial, problem, progress, journals or journals_in(folder))
    except OSError as error:
        cause = f"a checkpoint could not be completed ({error.strerror or error})"
        raise NotWritten(f"{folder}: {cause}. Earlier ones are intact") from None


def _make_room(partial: Path, size: float) -> None:
    partial.parent.mkdir(exist_ok=True)
    for leftover in partial.parent.glob("partial-*"):
        leftover.unlink()
    if (free := shutil.disk_usage(partial.parent).free) < size:
        raise NoRoom(
            f"{partial.parent}: the disk is too full for a checkpoint ({free / 1e6:.1f} MB free, "
            f"about {size / 1e6:.1f} MB needed). Earlier ones are intact"
        )


def _seal(partial: Path, problem: Problem, progress: Progress, journals: list[Journal]) -> None:
    record = {
        "case": problem.case.to_dict(),
        "mesh_digest": problem.domain.digest,
        "is_curved": problem.domain.straight is not None,
        "parts": asdict(problem.domain.parts),
        "parameters": problem.symbols.values,
        "terms": sorted(problem.case.terms),
        "unknowns": list(problem.unknowns),
        "vectors": list(by_stored_key(progress.vectors)),
        "fields": list(progress.fields),
        "numbers": by_stored_key(progress.numbers),
        **journals[0].stored(progress.rows),
        **journals[1].stored(progress.frames),
    }
    with h5py.File(partial, "r+", locking=False) as file:
        group = file.create_group("halocline")
        group.attrs["format"] = FORMAT
        group["record"] = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
    sync(partial)
    older = _numbered(partial.parent)
    number = int(older[0].name.split("-")[0]) + 1 if older else 1
    partial.replace(partial.with_name(f"{number:06}-{_checksum(partial)}.h5"))
    sync(partial.parent)
    for path in older[KEPT - 1 :]:
        path.unlink()


class _Damaged(Exception):
    """Only a wrong checksum shows that."""


def _unreadable(path: Path, error: Exception) -> HaloclineError:
    cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
    return HaloclineError(
        f"{path}: cannot be read just now ({cause}). It may well be sound, and nothing was "
        "changed. Look at the file system, and run the same command again"
    )


def _read_record(path: Path) -> dict[str, Any]:
    name = _NAME.fullmatch(path.name)
    try:
        if name and name[2] != _checksum(path):
            raise _Damaged("its checksum is wrong")
        with h5py.File(path, "r", locking=False) as file:
            version = int(file["halocline"].attrs["format"])
            record = file["halocline/record"][()].tobytes() if version <= FORMAT else b""
    except (OSError, KeyError) as error:
        if name or getattr(error, "errno", None):
            raise _unreadable(path, error) from None
        raise InputError(f"{path}: is no checkpoint, or only part of one ({error})") from None
    if version > FORMAT:
        raise InputError(
            f"{path}: has checkpoint format {version}; this release reads up to {FORMAT}"
        )
    return dict(json.loads(record))


@dataclass
class Checkpoint:
    """A checkpoint file whose checksum is right, with its record."""

    path: Path
    record: dict[str, Any]
    passed_over: list[tuple[Path, str]]
    """Newer ones that are damaged, each with a warning."""

    @classmethod
    def newest(cls, place: Path) -> "Checkpoint | None":
        """Return the newest sound checkpoint in an output folder, or the one in a file.

        For one rank to call.
        """
        paths = [place] if place.is_file() else _numbered(place / "checkpoint") or _numbered(place)
        damaged: list[tuple[Path, str]] = []
        for path in paths:
            try:
                return cls(path, _read_record(path), damaged)
            except _Damaged as error:
                damaged.append((path, f"{path} is damaged or truncated ({error})"))
        if damaged:
            causes = "; ".join(cause for _, cause in damaged)
            raise InputError(
                f"no checkpoint can be read: {causes}. To start afresh, give another --output"
            )
        return None

    def set_damaged_aside(self) -> None:
        """Rename the damaged ones, so that they do not count among those kept."""
        for path, _ in self.passed_over:
            path.replace(path.with_suffix(".damaged"))

    @property
    def case(self) -> Case:
        """Return the case that it was written for."""
        return build_case(self.record["case"], origin=str(self.path))

    def load_domain(self, comm: MPI.Comm) -> tuple[Domain, dict[str, dict[str, fd.Function]]]:
        """Return the mesh, and for each stored vector its functions by the unknowns' names."""
        try:
            return self._load(comm)
        except (PETSc.Error, OSError) as error:
            raise _unreadable(self.path, error) from None

    def _load(self, comm: MPI.Comm) -> tuple[Domain, dict[str, dict[str, fd.Function]]]:
        parts = Parts.from_record(self.record["parts"])
        with (
            staged(self.path, comm, False) as path,
            fd.CheckpointFile(str(path), "r", comm=comm) as file,
        ):
            mesh = shaped = file.load_mesh(MESH_NAME)
            if is_curved := self.record.get("is_curved"):
                shaped = shaped_mesh(file.load_function(mesh, _CURVED))
            functions = {
                label: {
                    name: on_mesh(file.load_function(mesh, f"{label}_{index}"), shaped, name)
                    for index, name in enumerate(self.record["unknowns"])
                }
                for label in self.record["vectors"]
            }
            if labels := self.record.get("fields"):
                functions[_FIELDS] = {
                    label: on_mesh(file.load_function(mesh, f"field_{label}"), shaped, label)
                    for label in labels
                }
        return Domain(
            shaped, parts, self.record["mesh_digest"], mesh if is_curved else None
        ), functions

    def progress(self, problem: Problem, functions: dict[str, dict[str, fd.Function]]) -> Progress:
        """Return its state and history, from the functions that `load_domain` gave."""
        vectors = {label: state_from(problem, functions[label]) for label in self.record["vectors"]}
        rows, listed = (
            on_root(problem.comm, journal.restored, self.record)
            for journal in journals_in(self.path.parent)
        )
        frames = [(time, file) for time, file in listed]
        fields = functions.get(_FIELDS, {})
        return Progress(by_name(self.record["numbers"]), by_name(vectors), rows, frames, fields)


def state_from(problem: Problem, functions: dict[str, fd.Function]) -> PETSc.Vec:
    """Return a problem's state vector, from a function for each unknown."""
    for name, unknown in problem.unknowns.items():
        unknown.function.dat.data_wo[:] = functions[name].dat.data_ro
    return problem.system.vector()
