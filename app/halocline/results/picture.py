"""`fields.png`: each scalar and the flow, on a plane. For one rank to call."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from halocline.results.plots import save
from halocline.results.raster import Raster
from halocline.results.section import View

_ARROWS_PER_SIDE = 20
_BANDS = 24
SOLID_GREY = 0.75


def colours_of(view: View) -> dict[str, str]:
    """Return the name of each panel's colour map."""
    return dict.fromkeys(view.panels, "RdBu_r") | {list(view.panels)[-1]: "viridis"}


def colour_range(low: float, high: float) -> tuple[float, float]:
    """Return a range with a margin, so that a uniform field shows no round-off."""
    margin = 1e-9 * (max(abs(low), abs(high)) or 1)
    return low - margin, high + margin


def show(axes: Any, raster: Raster, image: np.ndarray, **style: Any) -> Any:
    """Draw an image in the domain's coordinates, and return it."""
    extents = np.ptp(raster.ends, axis=1)
    axes.set(xlabel="xyz"[raster.shown[0]], ylabel="xyz"[raster.shown[1]])
    aspect = raster.aspect * extents[0] / extents[1]
    frame = {"origin": "lower", "extent": raster.ends.ravel(), "aspect": aspect}
    return axes.imshow(image, **frame, **{"interpolation": "nearest"} | style)


class ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def draw_view(path: Path, view: View, raster: Raster, title: str) -> None:
    """Save the figure of a view."""
    save(figure_of_view(view, raster), path, title)


def figure_of_view(view: View, raster: Raster) -> Figure:
    """Return a figure with a panel for each image of a view, and arrows on the last."""
    aspect, count = float(np.clip(raster.aspect, 0.15, 2)), len(view.panels)
    rows, columns = (count, 1) if aspect < 0.5 else (1, count)
    width = 8 if aspect < 0.5 else 4.8
    height = 0.5 + (0.75 * width * aspect + 0.9) * rows
    figure = ShownFigure(figsize=(width * columns, height))
    margins = {"left": 0.8 / (width * columns), "bottom": 0.55 / height, "top": 1 - 0.75 / height}
    figure.subplots_adjust(right=0.96, hspace=0.9 / (0.75 * width * aspect), wspace=0.3, **margins)
    colours = colours_of(view)
    for axes, (name, field) in zip(
        figure.subplots(rows, columns), view.panels.items(), strict=True
    ):
        if (is_solid := view.is_inside & np.isnan(field)).any():
            show(axes, raster, np.where(is_solid, SOLID_GREY, np.nan), cmap="gray", clim=(0, 1))
        seen = field[np.isfinite(field)] if np.isfinite(field).any() else np.zeros(1)
        bands = colormaps[colours[name]].resampled(_BANDS)
        filled = show(axes, raster, field, cmap=bands, clim=colour_range(seen.min(), seen.max()))
        figure.colorbar(filled, ax=axes, ticks=MaxNLocator(6), format="%.6g", shrink=0.85)
        axes.set_title(name)
    _draw_arrows(axes, view, raster)
    return figure


def _draw_arrows(axes: Any, view: View, raster: Raster) -> None:
    counts = np.maximum(_ARROWS_PER_SIDE * raster.shape // raster.shape.max(), 6)
    shares = [(np.arange(count) + 0.5) / count for count in counts]
    columns, rows = (
        (share * size).astype(int) for share, size in zip(shares, raster.shape, strict=True)
    )
    arrows = view.arrows[np.ix_(rows, columns)]
    if longest := np.nan_to_num(np.linalg.norm(arrows, axis=2)).max():
        places = (
            low + (high - low) * share
            for (low, high), share in zip(raster.ends, shares, strict=True)
        )
        style = {"color": "white", "scale": 14 if raster.aspect > 0.5 else 28, "pivot": "middle"}
        axes.quiver(*places, *(arrows / longest).transpose(2, 0, 1), **style)


def draw_levels(
    path: Path,
    cells: np.ndarray,
    raster: Raster,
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
    show(left, raster, shades, cmap="gray", clim=(0, 1), interpolation="antialiased")
    left.set_title(f"level {rows[-1]['adapt.level']}")
    points = np.array([(row["adapt.unknowns"], row["adapt.error"]) for row in rows], dtype=float)
    right.loglog(*points.T, "o-", label="estimate")
    right.axhline(tolerance, color="black", linestyle=":", label="tolerance")
    right.set(xlabel="unknowns", ylabel="relative error")
    right.grid(alpha=0.3)
    right.legend()
    save(figure, path, title)
