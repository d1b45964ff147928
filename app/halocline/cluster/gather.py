"""One table from the output folders of a sweep or a scaling study."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from halocline.errors import InputError
from halocline.files.storage import as_columns, flatten, lock, write_csv


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"([0-9]+)", path.name)]


def summary_row(whole: dict[str, Any]) -> dict[str, Any]:
    """Return a run's summary as the cells of its row."""
    summary = flatten(whole) | as_columns({"force": whole.get("force", {})})
    row = {key: value for key, value in summary.items() if not isinstance(value, list)}
    return row | {"warnings": " ".join(warning["kind"] for warning in summary.get("warnings", ()))}


def _row(run: Path, keys: list[str]) -> dict[str, Any]:
    settings = flatten(tomllib.loads((run / "case.toml").read_text(encoding="utf-8")))
    row = {"run": run.name, **{key: settings.get(key) for key in keys}, "status": "unfinished"}
    if (run / "summary.json").exists():
        row |= summary_row(json.loads((run / "summary.json").read_text(encoding="utf-8")))
    return row


def _add_scaling(rows: list[dict[str, Any]]) -> None:
    """Add the speed-up in unknowns per second, which serves strong and weak scaling alike."""
    done = [row for row in rows if row["status"] == "converged"]
    for row in done:
        first = done[0]
        speeds = [entry["unknowns"] / entry["seconds.total"] for entry in (row, first)]
        row["speedup"] = speeds[0] / speeds[1]
        row["efficiency"] = row["speedup"] * first["ranks"] / row["ranks"]


def gather(folder: Path, keys: list[str], scaling: bool = False) -> Path:
    """Write `table.csv`, with a row for each run below `folder`, and return its path."""
    if not any(folder.glob("*/case.toml")):
        raise InputError(f"{folder}: holds no output folders of runs")
    # Array tasks finish at any time; the lock keeps an older table from replacing a newer one.
    with (folder / ".gather.lock").open("w") as guard:
        lock(guard.fileno(), waits=True)
        rows = []
        for run in sorted((path.parent for path in folder.glob("*/case.toml")), key=_natural_order):
            try:
                rows.append(_row(run, keys))
            except (ValueError, OSError):
                rows.append({"run": run.name, "status": "unreadable"})
        if scaling:
            _add_scaling(rows)
        write_csv(folder / "table.csv", rows)
    return folder / "table.csv"
