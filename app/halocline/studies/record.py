"""A study's folder: the points that it has begun, and what came of them. For one rank to use."""

import json
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.case.changes import measures_the_same
from halocline.errors import InputError
from halocline.files.storage import write_csv, write_whole
from halocline.mesh.identity import mesh_digest
from halocline.results.folder import Folder
from halocline.results.ownership import Ownership
from halocline.results.stored_run import StoredRun
from halocline.results.upgrade import changes_since
from halocline.studies.solving import Answer

FORMAT = 1
_NAMES = {"case.toml", "study.json", "table.csv", "summary.json", "report.html", "study.png"}
Point = dict[str, Any]


class Record:
    """The folder of a study. The same study goes on in it, and another must overwrite it."""

    def __init__(self, path: Path, case: Case, kind: str, overwrite: bool) -> None:
        self.path, self._folder = path, Folder(path)
        self._content: dict[str, Any] = {
            "format": FORMAT,
            "study": kind,
            "mesh_digest": mesh_digest(case),
        }
        self._content |= {"points": [], "failures": {}}
        self._folder.lock()
        try:
            names = _NAMES | {run.name for run in path.glob("run-*")}
            goes_on = not overwrite and "study.json" in Ownership.of(path).names
            self._folder.refuse_to_destroy(goes_on or overwrite, names)
            if goes_on:
                self._take_up(case)
            self._folder.begin(case, not goes_on, _NAMES)
            self._store()
        except BaseException:
            self.close()
            raise

    def _take_up(self, case: Case) -> None:
        if not (stored := self._folder.stored_case()) or not (self.path / "study.json").exists():
            return
        content = json.loads((self.path / "study.json").read_bytes())
        found = changes_since(stored, case)
        found += ["time.end"] * (stored.spec.time != case.spec.time and not found)
        found += ["[output]"] * (not measures_the_same(stored, case))
        found += ["mesh.file"] * (content["mesh_digest"] != self._content["mesh_digest"])
        found += [f"it was {content['study']}"] * (content["study"] != self._content["study"])
        if found:
            raise InputError(
                f"{self.path}: holds another study: {'; '.join(found)}. Use --overwrite to "
                "replace it, or another --output"
            )
        self._content = content

    def _store(self) -> None:
        write_whole(self.path / "study.json", json.dumps(self._content, indent=2) + "\n")

    @property
    def points(self) -> list[Point]:
        """Return the settings of each run, by its number."""
        return list(self._content["points"])

    def add(self, points: list[Point]) -> None:
        """Note all the points so far, and claim their folders."""
        owned = Ownership.of(self.path)
        runs = {f"run-{index}" for index in range(len(points))}
        Ownership(self.path, owned.names | runs | _NAMES, owned.source).store()
        self._content["points"] = points
        self._store()

    def answer(self, index: int) -> Answer | None:
        """Return what came of a point, if its run has ended."""
        if failure := self._content["failures"].get(str(index)):
            return Answer(failure)
        if (
            Folder(folder := self.path / f"run-{index}").stored_summary().get("status")
            != "converged"
        ):
            return None
        run = StoredRun(folder)
        return Answer(run.summary, run.history.to_dict("records"))

    def note(self, index: int, answer: Answer, rows: list[dict[str, Any]]) -> None:
        """Keep a failure, which may have left no folder, and write the table so far."""
        if not answer.has_converged:
            self._content["failures"][str(index)] = answer.summary
            self._store()
        write_csv(self.path / "table.csv", rows)

    def conclude(self, summary: dict[str, Any]) -> None:
        """Write the summary."""
        self._folder.write_summary(summary)

    def close(self) -> None:
        """Free the folder."""
        self._folder.unlock()
