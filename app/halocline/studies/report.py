"""The report of a study, with its plot. For one rank to call."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.planning.describe import describe_equations
from halocline.results.report.page import Section, versions, write_page
from halocline.results.report.tables import shown, unit_of

_RESULTS = re.compile(r"objective|integrals\..*|regions\..*\.max|flux\..*|velocity\.rms|probes\..*")
MOST_PANELS, MOST_COLUMNS = 6, 8
_WORDS = {"sweep": "A sweep", "optimise": "An optimisation", "calibrate": "A calibration"}


@dataclass
class Panel:
    """One plot: its labels, each curve's places and values, and which curves are only points."""

    across: str
    up: str
    curves: dict[str, tuple[Any, Any]]
    dotted: Collection[str] = ()


def _varying(rows: list[dict[str, Any]]) -> list[str]:
    """Return the results that differ between the runs, the most telling first."""
    kinds, found = ["objective", "integrals", "regions", "flux", "velocity", "probes"], []
    for key in filter(_RESULTS.fullmatch, rows[0] if rows else ()):
        values = [row[key] for row in rows if isinstance(row.get(key), float)]
        like = (
            max(
                abs(v)
                for k, v in rows[0].items()
                if k.split(".")[0] == key.split(".")[0] and isinstance(v, float)
            )
            if values
            else 0
        )
        if values and (max(values) - min(values) > 1e-7 * like or (len(rows) == 1 and values[0])):
            found.append(key)
    return sorted(found, key=lambda key: kinds.index(key.split(".")[0]))


def _panels(keys: list[str], rows: list[dict[str, Any]], is_grid: bool) -> list[Panel]:
    if not is_grid and len(keys) > 1:
        return [
            Panel(
                k, "objective", {"": ([r[k] for r in rows], [r["objective"] for r in rows])}, {""}
            )
            for k in keys
        ]
    across = max(keys, key=lambda key: len({str(row[key]) for row in rows}))
    is_number = all(isinstance(row[across], int | float) for row in rows)
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across]) if is_number else rows:
        groups.setdefault(
            ", ".join(f"{k} = {shown(row[k])}" for k in keys if k != across), []
        ).append(row)
    return [
        Panel(
            across,
            key,
            {
                label: (
                    [r[across] if is_number else str(r[across]) for r in group],
                    [r.get(key) for r in group],
                )
                for label, group in groups.items()
            },
        )
        for key in _varying(rows)
    ]


def _draw(path: Path, panels: list[Panel], units: dict[str, str], title: str) -> None:
    from matplotlib.figure import Figure

    from halocline.results.plots import save

    columns, lines = min(len(panels), 3), math.ceil(len(panels) / 3)
    figure = Figure(figsize=(max(4.2 * columns, 6), 0.5 + 3.3 * lines), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        unit = unit_of(panel.up, units)
        axes = figure.add_subplot(
            lines, columns, number, xlabel=panel.across, title=panel.up + f" ({unit})" * bool(unit)
        )
        for label, (places, values) in panel.curves.items():
            style = "." if label in panel.dotted else "-" if panel.dotted else "o-"
            axes.plot(places, values, style, label=label)
        is_number = not isinstance(places[0], str)
        if is_number and not panel.dotted and 0 < 30 * min(places) < max(places):
            axes.set_xscale("log")
        if 1 < len(panel.curves) < 9 and number == 1:
            axes.legend(fontsize="small")
        axes.grid(alpha=0.3)
    save(figure, path, title)


def _outcome(summary: dict[str, Any]) -> Section:
    errors, words = summary.get("uncertainty", {}), []
    rows = [
        [name, shown(value), *[shown(errors.get(name), 2)] * bool(errors)]
        for name, value in summary.get("best", {}).items()
    ]
    if "goal" in summary:
        least = "least" if summary["sense"] == "minimise" else "greatest"
        words.append(
            f"The {least} {summary['goal']} is {shown(summary['value'])}, in {summary['best_run']}."
        )
    for name, misfit in summary.get("misfit", {}).items():
        words.append(f"{name} misses the data by {shown(misfit, 3)}, as a root mean square.")
    return Section("Best values", words, ["Key", "Value", *["95% half-width"] * bool(errors)], rows)


def write_report(
    folder: Path,
    case: Case,
    keys: list[str],
    rows: list[dict[str, Any]],
    summary: dict[str, Any],
    panels: list[Panel] | None,
) -> None:
    """Write `report.html` and `study.png`."""
    good, title = (
        [row for row in rows if row["status"] == "converged"],
        case.spec.title or case.name,
    )
    units = {
        k.removeprefix("units."): v
        for row in good[:1]
        for k, v in row.items()
        if k.startswith("units.")
    }
    if panels is None and good and summary["study"] != "calibrate":
        panels = _panels(keys, good, summary["study"] == "sweep")
    if panels:
        _draw(folder / "study.png", panels[:MOST_PANELS], units, title)
    columns = _varying(good)[:MOST_COLUMNS]

    def cell(row: dict[str, Any], key: str) -> str:
        error = row.get(f"uncertainty.{key}") or row.get(f"estimate.{key}")
        return shown(row.get(key)) + f" ± {shown(error, 2)}" * bool(error)

    heads = [key + f" ({unit_of(key, units)})" * bool(unit_of(key, units)) for key in columns]
    table = [
        [r["run"], *(shown(r[k]) for k in keys), r["status"], *(cell(r, k) for k in columns)]
        for r in rows
    ]
    links = {
        r["run"]: f"{r['run']}/report.html"
        for r in rows
        if (folder / r["run"] / "report.html").exists()
    }
    opening = f"{_WORDS[summary['study']]} over {', '.join(keys)}: {len(good)} of its "
    opening += f"{len(rows)} runs converged, in {summary['seconds']['total']:.3g} s."
    sections = [
        _outcome(summary),
        Section(
            "Runs",
            [],
            ["Run", *keys, "Status", *heads],
            table,
            pictures=[folder / "study.png"] * bool(panels),
            links=links,
        ),
        Section("The problem", listing=list(describe_equations(case))),
        versions(),
    ]
    write_page(folder / "report.html", title, opening, summary, sections)
