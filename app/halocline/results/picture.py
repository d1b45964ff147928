"""`fields.png`: each scalar and the flow, on a plane. For one rank to call."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from halocline.results.perspective import Perspective
from halocline.results.plots import save
from halocline.results.raster import Frame
from halocline.results.section import View
from halocline.results.skin import Skin
from halocline.results.streamlines import streamlines

_ARROWS_PER_SIDE = 20
_LINES_PER_SIDE = 30
_BANDS, _MOST_COLUMNS, _SKIN_INCHES = 24, 3, 5.6
SOLID_GREY = 0.75


def colours_of(view: View) -> dict[str, str]:
    """Return the name of each panel's colour map."""
    return dict.fromkeys(view.panels, "RdBu_r") | {list(view.panels)[-1]: "viridis"}


def colour_range(low: float, high: float) -> tuple[float, float]:
    """Return a range with a margin, so that a uniform field shows no round-off."""
    margin = 1e-9 * (max(abs(low), abs(high)) or 1)
    return low - margin, high + margin


def show(axes: Any, frame: Frame, image: np.ndarray, **style: Any) -> Any:
    """Draw an image in the domain's coordinates, and return it."""
    extents = np.ptp(frame.ends, axis=1)
    axes.set(xlabel=frame.labels[0], ylabel=frame.labels[1])
    aspect = frame.aspect * extents[0] / extents[1]
    placing = {"origin": "lower", "extent": frame.ends.ravel(), "aspect": aspect}
    return axes.imshow(image, **placing, **{"interpolation": "nearest"} | style)


class ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def figure_of_view(view: View, frame: Frame, skin: Skin | None = None, upright: int = 2) -> Figure:
    """Return a figure with a panel for each image of a view, and the flow on the last.

    That is streamlines in 2D, and arrows on a slice, which streamlines would leave. A `skin` with
    the first image's field gets a panel after those.
    """
    aspect, count = frame.aspect, len(view.panels)
    is_long = aspect < 0.5
    rows = count if is_long else math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    # The image's size in inches, and the room round it for the labels and the colour bar.
    wide = min(3.5 / math.sqrt(aspect), 11) if is_long else min(3.5, 6.5 / aspect)
    size = (wide + 1.7) * columns, (wide * aspect + 1.0) * rows + 0.45
    beside = _SKIN_INCHES * bool(skin)
    figure = ShownFigure(figsize=(max(size[0] + beside, 6), max(size[1], beside)))
    colours = colours_of(view)
    inches = np.tile(figure.get_size_inches(), 2)
    corners = []
    for index in range(count):
        left = (inches[0] - size[0] - beside) / 2 + 0.7 + (wide + 1.7) * (index % columns)
        bottom = (
            (inches[1] - size[1]) / 2 + 0.55 + (wide * aspect + 1.0) * (rows - 1 - index // columns)
        )
        corners.append((left, bottom))
    # A caller finds the panels first among the figure's axes.
    panels = [figure.add_axes(np.array([*at, wide, wide * aspect]) / inches) for at in corners]
    for axes, (left, bottom), (name, field) in zip(
        panels, corners, view.panels.items(), strict=True
    ):
        bar = figure.add_axes(np.array([left + wide + 0.1, bottom, 0.12, wide * aspect]) / inches)
        axes.locator_params(axis="x", nbins=max(int(1.6 * wide), 1))
        if wide < 0.7:
            # There is room for one label.
            axes.set_xticks(frame.ends[0, 1:], [f"{frame.ends[0, 1]:.4g}"])
        if (is_solid := view.is_inside & np.isnan(field)).any():
            show(axes, frame, np.where(is_solid, SOLID_GREY, np.nan), cmap="gray", clim=(0, 1))
        seen = field[np.isfinite(field)] if np.isfinite(field).any() else np.zeros(1)
        bands = colormaps[colours[name]].resampled(_BANDS)
        filled = show(axes, frame, field, cmap=bands, clim=colour_range(seen.min(), seen.max()))
        figure.colorbar(
            filled, cax=bar, ticks=MaxNLocator(int(np.clip(3 * wide * aspect, 3, 6))), format="%.6g"
        )
        axes.set_title(name)
    (_draw_arrows if frame.note else _draw_streamlines)(axes, view, frame)
    if skin:
        axes = figure.add_axes(
            np.array([inches[0] - beside, 0.3, beside - 1.1, inches[1] - 1.1]) / inches
        )
        _draw_skin(axes, skin, np.eye(3)[upright], next(iter(view.panels)))
    return figure


def _draw_skin(axes: Any, skin: Skin, up: np.ndarray, name: str) -> None:
    seen = Perspective(skin.triangles, skin.normals, skin.eye(up), up)
    values = (seen.shares * skin.values[seen.owners]).sum(axis=1)
    scale = ScalarMappable(Normalize(*colour_range(skin.values.min(), skin.values.max())), "RdBu_r")
    seen.show(axes, scale.to_rgba(values))
    axes.set_title(f"{name} on the surfaces")
    axes.figure.colorbar(scale, cax=axes.inset_axes((1.04, 0.15, 0.04, 0.7)), format="%.5g")


def _draw_streamlines(axes: Any, view: View, frame: Frame) -> None:
    pixel = np.ptp(frame.ends, axis=1) / frame.shape
    gap = min(math.sqrt(frame.shape.prod()) / _LINES_PER_SIDE, frame.shape.min() / 10)
    lines = [frame.ends[:, 0] + pixel * line for line in streamlines(view.arrows / pixel, gap)]
    if not lines:
        return
    axes.add_collection(LineCollection(lines, colors="white", linewidths=0.6), autolim=False)
    middles, ahead = (np.array([line[len(line) // 2 + i] for line in lines]) for i in (0, 1))
    heads = (ahead - middles) / pixel
    heads /= np.linalg.norm(heads, axis=1, keepdims=True)
    size = {"units": "inches", "scale": 14, "width": 0.012, "headwidth": 5, "headlength": 6}
    axes.quiver(*middles.T, *heads.T, color="white", pivot="middle", headaxislength=5, **size)


def _draw_arrows(axes: Any, view: View, frame: Frame) -> None:
    counts = np.maximum(_ARROWS_PER_SIDE * frame.shape // frame.shape.max(), 6)
    shares = [(np.arange(count) + 0.5) / count for count in counts]
    columns, rows = (
        (share * size).astype(int) for share, size in zip(shares, frame.shape, strict=True)
    )
    arrows = view.arrows[np.ix_(rows, columns)]
    if longest := np.nan_to_num(np.linalg.norm(arrows, axis=2)).max():
        places = (
            low + (high - low) * share
            for (low, high), share in zip(frame.ends, shares, strict=True)
        )
        style = {"color": "white", "scale": 14 if frame.aspect > 0.5 else 28, "pivot": "middle"}
        axes.quiver(*places, *(arrows / longest).transpose(2, 0, 1), **style)


def write_view(path: Path, title: str, *shown: Any) -> None:
    """Write the figure that `figure_of_view` makes."""
    save(figure_of_view(*shown), path, title)


def load_fonts() -> None:
    """Draw a small figure for nothing, so that the next finds its fonts and backend loaded."""
    figure = Figure(figsize=(1, 1))
    figure.subplots().set(title="T", xlabel="0123456789")
    figure.savefig(io.BytesIO(), format="png")


def draw_levels(
    path: Path,
    cells: np.ndarray,
    frame: Frame,
    rows: list[dict[str, Any]],
    tolerance: float,
    title: str,
) -> None:
    """Draw the last mesh, from an image of its cells' numbers, and each level's estimate."""
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    known = np.nan_to_num(cells, nan=-1)
    is_edge = (np.diff(known, axis=0, append=-1) != 0) | (np.diff(known, axis=1, append=-1) != 0)
    shades = np.where(is_edge, 0, np.where(known < 0, 1, 0.95))
    show(left, frame, shades, cmap="gray", clim=(0, 1), interpolation="antialiased")
    left.set_title(f"level {rows[-1]['adapt.level']}")
    points = np.array([(row["adapt.unknowns"], row["adapt.error"]) for row in rows], dtype=float)
    right.loglog(*points.T, "o-", label="estimate")
    right.axhline(tolerance, color="black", linestyle=":", label="tolerance")
    right.set(xlabel="unknowns", ylabel="relative error")
    right.grid(alpha=0.3)
    right.legend()
    save(figure, path, title)
