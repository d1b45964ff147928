"""Which files of an output folder a run wrote, and for which case file."""

import contextlib
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from halocline.case.case import Case
from halocline.case.load import is_resolved, load_case
from halocline.errors import InputError
from halocline.files.storage import write_whole

RECORD = ".written.json"
OF_STABILITY = ("modes", "modes.pvd", "spectrum.png")
OF_CONVERGENCE = ("case.toml", "convergence.csv", "convergence.png")
_OF_ANY_RUN = ("summary.json", "case.toml", "solver.opts", "history.csv", "run.log", "checkpoint")
_CONTENTS = {
    "checkpoint": r"\d+-[0-9a-f]{8}\.(h5|damaged)|partial-\w+\.tmp|(rows|frames)-\d+-\w+\.json",
    "animation": r"[-+.e\d]+\.npz",
    **{name: rf"{name}_\d+(_\d+)?\.p?vtu" for name in ("fields", "average", "modes")},
}
"""What a run puts into each of its folders."""


def files_of_run(case: Case, stability: bool = False) -> set[str]:
    """Return the names in its output folder that a run of this case may write."""
    spec, output = case.spec, case.spec.output
    is_averaged = spec.time and output.average
    wanted = {
        _OF_ANY_RUN: True,
        OF_STABILITY: stability,
        ("coarse",): not spec.time,
        ("fields", "fields.pvd"): output.paraview,
        ("fields.png",): output.picture,
        ("history.png",): output.picture and (spec.time or spec.continuation),
        ("adaptation.png",): output.picture and spec.adapt,
        ("bifurcation.png",): spec.continuation and not spec.time,
        ("animation", "animation.html"): spec.time and output.is_animated,
        ("average", "average.pvd"): is_averaged and output.paraview,
        ("profile.csv",): is_averaged and spec.mesh.periodic,
    }
    tables = [f"line-{name}.csv" for name in output.lines]
    tables += [f"wall-{name}.csv" for name in output.walls]
    return {name for names, holds in wanted.items() if holds for name in names} | {*tables}


def source_of(case: Case, folder: Path) -> str:
    """Return a case's file as seen from a folder, so that both may move; else the case's name."""
    path = Path(case.origin)
    return os.path.relpath(path.resolve(), folder.resolve()) if path.is_file() else case.origin


@dataclass(frozen=True)
class Ownership:
    """The names in a folder that are a run's, and the case file of that run if it is known."""

    folder: Path
    names: frozenset[str] = frozenset()
    source: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "Ownership":
        """Read a folder's record. With none, its stored case says what its run wrote."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
            names = frozenset(record["names"]) & set(os.listdir(folder))
            is_replaced = "case.toml" in names and not is_resolved(folder / "case.toml")
            return cls(folder, names - {"case.toml"} if is_replaced else names, record["source"])
        case = folder / "case.toml"
        if not is_resolved(case):
            has_lost_case = not case.exists() and any(folder.glob("checkpoint/*-*.h5"))
            left = [*_OF_ANY_RUN, "fields", "fields.pvd", "fields.png", "history.png", "coarse"]
            left += ["animation", "animation.html"]
            return cls(folder, frozenset(left if has_lost_case else ()))
        if not (folder / "run.log").exists() and (folder / "convergence.png").exists():
            return cls(folder, frozenset(OF_CONVERGENCE))
        try:
            written = files_of_run(load_case(case), (folder / "modes.pvd").exists())
        except InputError:
            written = {*_OF_ANY_RUN}
        return cls(folder, frozenset(written))

    def present(self, names: Iterable[str]) -> list[str]:
        """Return those of some names that the folder has."""
        return sorted(name for name in names if os.path.lexists(self.folder / name))

    def store(self) -> None:
        """Write the record."""
        record = {"source": self.source, "names": sorted(self.names)}
        write_whole(self.folder / RECORD, json.dumps(record) + "\n")

    def remove_results(self) -> None:
        """Remove the run's files. What others have put into its folders stays."""
        for name in self.present(self.names - {"case.toml"}):
            path = self.folder / name
            if path.is_symlink() or not path.is_dir():
                path.unlink()
                continue
            if name == "coarse":
                Ownership.of(path).remove_results()
            pattern = _CONTENTS.get(name, r"case\.toml|\.lock|\.written\.json")
            for entry in path.iterdir():
                if re.fullmatch(pattern, entry.name):
                    entry.unlink()
            with contextlib.suppress(OSError):
                path.rmdir()
