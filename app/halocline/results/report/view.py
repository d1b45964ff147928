"""The 3D view of a report, as a figure for Plotly: surfaces, slices and streamlines."""

import html
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib import colormaps
from scipy.ndimage import map_coordinates

from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.results.raster import Cut, Raster
from halocline.results.section import Section, focus_of, upright_axis
from halocline.results.skin import Skin, skin_of

SLICE_PIXELS, LAYERS, LAYER_PIXELS = 9000, 36, 1500
LINES, STEPS = 48, 220


def _listed(values: np.ndarray, unit: float) -> Any:
    """Return an array for JSON, to a thousandth of a unit, and with null for NaN."""
    digits = 3 - int(np.floor(np.log10(unit or 1.0)))
    return np.ma.masked_invalid(np.round(values, digits)).tolist()


def _places(points: np.ndarray, size: float) -> dict[str, Any]:
    return {name: _listed(points[..., axis], size / 10) for axis, name in enumerate("xyz")}


def _surface(skin: Skin, chosen: np.ndarray, size: float) -> dict[str, Any]:
    corners, values = skin.triangles[chosen].reshape(-1, 3), skin.values[chosen].ravel()
    _, once, numbers = np.unique(
        np.c_[corners, values], axis=0, return_index=True, return_inverse=True
    )
    found = {
        "type": "mesh3d",
        "flatshading": True,
        "showlegend": True,
        **_places(corners[once], size),
    }
    found["intensity"] = _listed(values[once], float(np.ptp(skin.values)))
    return found | dict(zip("ijk", numbers.reshape(-1, 3).T.tolist(), strict=True))


def _velocities(problem: Problem, velocity: fd.Function, ends: np.ndarray) -> np.ndarray:
    """Return the velocity on an even grid on rank 0, by z, y, x and component."""
    heights = ends[2, 0] + np.ptp(ends[2]) * (np.arange(LAYERS) + 0.5) / LAYERS
    layers = (Raster(problem.domain, Cut.across(2, z), LAYER_PIXELS, ends[:2]) for z in heights)
    return np.array([raster.image([velocity]) for raster in layers])


def _streamlines(grid: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return lines through points where the flow is fast, with a row of NaN after each."""
    grid, cell = np.nan_to_num(grid), np.ptp(ends, axis=1) / grid.shape[2::-1]
    if not (speeds := np.linalg.norm(grid, axis=3)).any():
        return np.empty((0, 3))
    count = min(LINES, int(np.count_nonzero(speeds)))
    seeds = np.random.default_rng(0).choice(
        speeds.size, count, False, speeds.ravel() / speeds.sum()
    )
    starts = ends[:, 0] + cell * (
        np.transpose(np.unravel_index(seeds, speeds.shape))[:, ::-1] + 0.5
    )

    def heading(points: np.ndarray) -> np.ndarray:
        at = np.nan_to_num((points - ends[:, 0]) / cell - 0.5).T[::-1]
        flow = np.transpose([map_coordinates(grid[..., i], at, order=1) for i in range(3)])
        size = np.linalg.norm(flow, axis=1, keepdims=True)
        return np.asarray(flow / np.where(size > 0.02 * speeds.max(), size, np.nan))

    halves = []
    for step in np.array([-0.5, 0.5]) * cell.prod() ** (1 / 3):
        line = [starts]
        for _ in range(STEPS // 2):
            line.append(line[-1] + step * heading(line[-1] + step / 2 * heading(line[-1])))
        halves.append(line)
    points = np.swapaxes([*halves[0][:0:-1], *halves[1], np.nan * starts], 0, 1).reshape(-1, 3)
    is_point = np.isfinite(points[:, 0])
    return np.asarray(points[is_point | np.roll(is_point, 1)])


def figure_of(problem: Problem, fields: dict[str, fd.Function]) -> dict[str, Any] | None:
    """Return the figure on rank 0. All ranks must call this."""
    ends = np.array([value_range(problem.comm, axis) for axis in problem.domain.vertices.T])
    size, name = float(np.ptp(ends, axis=1).max()), next(iter(problem.transports), "pressure")
    main, slices = Section(problem, fields["velocity"], SLICE_PIXELS), []
    for axis, place in enumerate(focus_of(problem)):
        cut = Cut.across(axis, place)
        section = Section(problem, fields["velocity"], SLICE_PIXELS, cut)
        slices.append((section.raster, *next(iter(section.view(fields).panels.items()))))
    skin, grid = skin_of(problem, fields[name]), _velocities(problem, fields["velocity"], ends)
    if skin is None:
        return None
    finite = np.concatenate(
        [skin.values.ravel(), *(image[np.isfinite(image)] for *_, image in slices)]
    )
    data = []
    if not skin.is_shell.all():
        data.append(
            _surface(skin, ~skin.is_shell, size) | {"name": "solids", "coloraxis": "coloraxis"}
        )
    walls = {"name": "walls", "coloraxis": "coloraxis", "opacity": 0.12, "hoverinfo": "skip"}
    data.append(_surface(skin, skin.is_shell, size) | walls)
    for raster, _, image in slices:
        points = np.where(np.isfinite(image)[..., None], raster.points(), np.nan)
        data.append(
            {
                "type": "surface",
                "name": f"slice{raster.frame.note}",
                "showlegend": True,
                "coloraxis": "coloraxis",
            }
            | {
                "surfacecolor": _listed(
                    np.nan_to_num(image, nan=finite.mean()), float(np.ptp(finite))
                ),
                "opacity": 0.7,
            }
            | {
                "visible": raster.frame.note == main.raster.frame.note or "legendonly",
                "lighting": {"ambient": 1, "diffuse": 0},
            }
            | _places(points, size)
        )
    lines = {"type": "scatter3d", "mode": "lines", "name": "streamlines", "hoverinfo": "skip"}
    data.append(
        lines | {"line": {"color": "#333", "width": 2}} | _places(_streamlines(grid, ends), size)
    )
    shares = np.linspace(0, 1, 11)
    scale = [
        [s, f"rgb{tuple(c[:3])}"]
        for s, c in zip(
            shares.tolist(), colormaps["RdBu_r"](shares, bytes=True).tolist(), strict=True
        )
    ]
    up = np.eye(3)[upright_axis(problem.case, 3)]
    camera = {
        k: dict(zip("xyz", v.tolist(), strict=True))
        for k, v in (("up", up), ("eye", 3.2 * skin.eye(up)))
    }
    bar = {"title": {"text": html.escape(slices[0][1])}, "len": 0.7}
    layout = {
        "scene": {
            "aspectmode": "data",
            "camera": camera,
            "dragmode": "turntable" if up[2] else "orbit",
        },
        "coloraxis": {
            "colorscale": scale,
            "cmin": finite.min(),
            "cmax": finite.max(),
            "colorbar": bar,
        },
        "legend": {"x": 0, "y": 1},
        "margin": dict.fromkeys("lrtb", 0),
    }
    # By default Plotly has a button that uploads the figure.
    config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
    return {"data": data, "layout": layout, "config": config}
