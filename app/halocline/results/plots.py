"""Plots of histories, spectra, branches and convergence. For one rank to call."""

import io
import itertools
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from halocline.files.storage import write_whole

MAKER = "Halocline"


def add_title(figure: Figure, title: str) -> None:
    """Give a finished figure its title."""
    figure.suptitle(title[:120])
    # Titles and names are the user's text, not formulas.
    for text in figure.findobj(Text):
        if "mathdefault" not in text.get_text() and "$" in text.get_text():
            text.set_parse_math(False)


def save(figure: Figure, path: Path, title: str) -> None:
    """Write a figure, with its title, as a PNG file."""
    add_title(figure, title)
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": MAKER})
    write_whole(path, buffer.getvalue())


def _one_plot(x_label: str, y_label: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return figure, axes


def _history_panels(rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the columns worth drawing, by panel. Those that stay at round-off are left out."""
    panels: dict[str, list[str]] = {}
    for key in rows[-1]:
        kind, *rest = key.split(".")
        if kind in ("flux", "scalars", "integrals"):
            panels.setdefault(f"{kind}.{rest[0]}", []).append(key)
        elif kind == "probes" and not rest[-1].startswith(("pressure", "velocity")):
            panels.setdefault(f"probes: {rest[-1]}", []).append(key)
        elif kind in ("velocity", "force") or (kind == "crossings" and rest[-1] == "distance"):
            panels.setdefault(kind, []).append(key)
    for name, keys in panels.items():
        sizes = {key: max(abs(row.get(key) or 0) for row in rows) for key in keys}
        largest = sorted(keys, key=sizes.__getitem__, reverse=True)[:8]
        least = 1e-8 * sizes[largest[0]]
        panels[name] = [key for key in keys if key in largest and sizes[key] > least]
    return dict([(name, keys) for name, keys in panels.items() if keys][:12])


def plot_history(path: Path, rows: list[dict[str, Any]], against: str, title: str) -> None:
    """Plot the measured columns against time or a parameter."""
    # At the start only the velocity and the scalars mean anything.
    rows = rows[against == "time" :]
    panels, places = _history_panels(rows), [row[against] for row in rows]
    columns = max(min(len(panels), 2 + (len(panels) > 4)), 1)
    lines = max(math.ceil(len(panels) / columns), 1)
    width, height = 4.6 * columns, 0.5 + 2.9 * lines
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(0.8 / width, 0.55 / height, 0.98, 1 - 0.75 / height, 0.28, 0.45)
    for number, (name, keys) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(lines, columns, number, title=name, xlabel=against)
        drawn = [axes.plot(places, np.array([r.get(key) for r in rows], float))[0] for key in keys]
        if keys != [name]:
            labels = [key.removeprefix(f"{name}.") for key in keys]
            axes.legend(drawn, labels, fontsize="small", loc="upper right", framealpha=0.6)
        if against != "time" and min(places) > 0 and max(places) > 20 * min(places):
            axes.set_xscale("log")
        axes.grid(alpha=0.3)
    save(figure, path, title)


def plot_spectrum(path: Path, eigenvalues: list[complex], title: str) -> None:
    """Plot eigenvalues in the complex plane, with the unstable ones in red."""
    figure, axes = _one_plot("growth rate", "angular frequency")
    axes.axvline(0, color="black", linewidth=1)
    colours = ["tab:red" if value.real > 0 else "tab:blue" for value in eigenvalues]
    axes.scatter([v.real for v in eigenvalues], [v.imag for v in eigenvalues], c=colours, zorder=3)
    save(figure, path, title)


def plot_branches(path: Path, rows: list[dict[str, Any]], parameter: str, title: str) -> None:
    """Plot the rms velocity against a parameter, with unstable stretches dashed."""
    figure, axes = _one_plot(parameter, "rms velocity")
    # The new branch starts at the onset, which is known better than two growth rates can tell.
    onset = next((row[parameter] for row in rows if row.get("branch")), None)
    for number, branch in itertools.groupby(rows, key=lambda row: row.get("branch")):
        points = [(row[parameter], row["velocity.rms"], row.get("growth_rate")) for row in branch]
        for (x0, y0, g0), (x1, y1, g1) in itertools.pairwise(points):
            if g0 is None or g1 is None:
                axes.plot([x0, x1], [y0, y1], color="grey")
                continue
            share = g0 / (g0 - g1) if g0 * g1 < 0 else 1.0
            if share < 1 and number == 0 and onset is not None:
                share = (onset - x0) / (x1 - x0)
            x, y = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            axes.plot([x0, x], [y0, y], **_style(g0 if share < 1 else g0 + g1))
            axes.plot([x, x1], [y, y1], **_style(g1))
        axes.plot(*list(zip(*points, strict=True))[:2], "k.", markersize=4)
    if any("growth_rate" in row for row in rows):
        for growth, label in ((-1, "stable"), (1, "unstable")):
            axes.plot([], [], label=label, **_style(growth))
        axes.legend()
    values = [row[parameter] for row in rows]
    if min(values) > 0 and max(values) > 20 * min(values):
        axes.set_xscale("log")
    save(figure, path, title)


def _style(growth: float) -> dict[str, Any]:
    return {"color": "tab:red", "linestyle": "--"} if growth > 0 else {"color": "tab:blue"}


def plot_errors(
    path: Path, rows: list[dict[str, Any]], names: list[str], order: int, title: str
) -> None:
    """Plot errors against the mesh size, with a line of the expected order."""
    figure, axes = _one_plot("h", "error")
    sizes = [row["h"] for row in rows]
    for name in names:
        if all(row[name] > 0 for row in rows):
            axes.loglog(sizes, [row[name] for row in rows], "o-", label=name)
    lowest = min((rows[-1][name] for name in names if rows[-1][name] > 0), default=1.0)
    slope = [0.5 * lowest * (size / sizes[-1]) ** order for size in sizes]
    axes.loglog(sizes, slope, "k:", label=f"order {order}")
    figure.legend(loc="outside right center", fontsize="small")
    save(figure, path, title)
