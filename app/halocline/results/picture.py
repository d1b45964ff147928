"""`fields.png`: each scalar and the flow, on a plane. For one rank to call."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from halocline.results.plots import save

_ARROWS_PER_SIDE = 20


def draw_section(
    path: Path,
    corners: np.ndarray,
    d: int,
    shown: list[int],
    names: list[str],
    title: str,
    has_jumps: bool = False,
) -> None:
    """`corners` holds, for each corner of each triangle, its position, velocity and scalars."""
    values = corners.reshape(-1, corners.shape[2])
    points, velocity = values[:, shown], values[:, d : 2 * d]
    extents = np.ptp(points, axis=0)
    # Pieces of the cut share corners; joining them lets contours run on across cells.
    _, first, joined = np.unique(
        np.round(points / extents.max(), 9), axis=0, return_index=True, return_inverse=True
    )
    if has_jumps:
        first = joined = np.arange(len(points))
    triangles = joined.reshape(-1, 3)
    sides = points[first][triangles[:, 1:]] - points[first][triangles[:, :1]]
    mesh = Triangulation(
        points[first, 0], points[first, 1], triangles[np.abs(np.linalg.det(sides)) > 0]
    )
    panels = [(name, values[first, 2 * d + i], "RdBu_r") for i, name in enumerate(names)]
    panels.append(("speed", np.linalg.norm(velocity[first], axis=1), "viridis"))
    aspect = float(np.clip(extents[1] / extents[0], 0.15, 2))
    rows, columns = (len(panels), 1) if aspect < 0.5 else (1, len(panels))
    width = 8 if aspect < 0.5 else 4.8
    figure = Figure(figsize=(width * columns, 0.6 + (0.75 * width * aspect + 0.5) * rows))
    figure.subplots_adjust(
        left=0.2 / columns, right=0.96, bottom=0.13, top=0.84, hspace=0.5, wspace=0.3
    )
    for axes, (name, field, colours) in zip(figure.subplots(rows, columns), panels, strict=True):
        margin = 1e-9 * (np.abs(field).max() or 1)
        levels = np.linspace(field.min() - margin, field.max() + margin, 25)
        if has_jumps:
            filled = axes.tripcolor(
                mesh, field, shading="gouraud", cmap=colours, clim=levels[[0, -1]]
            )
            axes.margins(0)
        else:
            filled = axes.tricontourf(mesh, field, levels=levels, cmap=colours)
        figure.colorbar(filled, ax=axes, ticks=MaxNLocator(6), format="%.4g", shrink=0.85)
        axes.set(title=name, aspect="equal", xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])
    # One arrow per square of a grid, at the triangle nearest to the square's middle.
    centres = points.reshape(-1, 3, 2).mean(axis=1)
    counts = np.maximum(_ARROWS_PER_SIDE * extents / extents.max(), 6)
    squares, offsets = np.divmod((centres - points.min(axis=0)) / extents * counts, 1)
    by_distance = np.argsort(np.linalg.norm(offsets - 0.5, axis=1))
    nearest = by_distance[np.unique(squares[by_distance], axis=0, return_index=True)[1]]
    arrows = velocity[:, shown].reshape(-1, 3, 2).mean(axis=1)[nearest]
    if longest := np.linalg.norm(arrows, axis=1).max():
        axes.quiver(
            *centres[nearest].T,
            *(arrows / longest).T,
            color="white",
            scale=14 if aspect > 0.5 else 28,
            pivot="middle",
        )
    save(figure, path, title)
